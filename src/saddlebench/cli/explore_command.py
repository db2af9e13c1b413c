"""`saddlebench explore`: the saddles around a minimum."""

import argparse
import textwrap
from pathlib import Path

from saddlebench.api.exploration import exploration_asked_for, explored
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.cli import options
from saddlebench.cli.pictures import in_words, write_exploration_picture
from saddlebench.jobs.exploring.checkpoint import RESULTS
from saddlebench.jobs.exploring.worker import Limits
from saddlebench.jobs.problem import Problem
from saddlebench.reactions.profile import UNITS
from saddlebench.results.exploration import Exploration
from saddlebench.structures.description import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit code: 0 if a saddle leads back to the minimum, 1 if none does, and 2 on bad input "
        "or a folder that cannot be used."
    )
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the minimum, which is relaxed first")
    options.add_level_and_state(parser)
    add(
        "--max-calls",
        type=int,
        default=Limits.max_calls,
        metavar="N",
        help="limit on gradient evaluations, with all checks and restarts (%(default)s)",
    )
    add(
        "--max-seconds",
        type=float,
        default=Limits.max_seconds,
        metavar="T",
        help="limit on the time of this start, s (%(default)g)",
    )
    add("--cores", type=int, default=1, metavar="N", help="searches that run at once (1)")
    add("--units", choices=UNITS, default="kcal/mol", help="of barriers, beside eV (%(default)s)")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="for the results, and to resume from (FILE-METHOD-explore)",
    )
    options.add_settings(parser, ("temperature", "fmax", "seed", "threads"))


def run(args: argparse.Namespace) -> int:
    problem, limits = exploration_asked_for(args.file, options.arguments(args))
    out = args.out or options.folder_named(f"{problem.name}-{problem.label}-explore")
    print(f"{describe(problem.structure)}: {problem.label} on {problem.surface.label}", flush=True)
    found = explored(problem, out, limits, args.cores, lambda line: print(line, flush=True))
    write_exploration_picture(out / "saddles.png", problem, found)
    print("", *_summary(problem, found, args.units), "", f"In {out}:", sep="\n")
    print(
        *(f"  {name:18} {what}" for name, what in RESULTS.items() if (out / name).exists()),
        sep="\n",
    )
    return 0 if found.saddles else 1


def _summary(problem: Problem, found: Exploration, unit: str) -> list[str]:
    count, structure = len(found.saddles), problem.structure
    lines = [f"It stopped after {found.calls} calls: {found.reason}."]
    if found.minimum is None:
        return lines
    change = BondChange.between(structure.space, structure.positions, found.minimum.positions)
    if change.changed:
        lines.append(f"Warning: relaxing your structure {change.in_words(structure.space)}.")
    lines.append(f"The minimum has an energy of {found.minimum.get_potential_energy():.5f} eV.")
    lines.append(f"Saddles found that lead back to it: {count}. The list may not be complete.")
    if found.others:
        lines.append(f"Saddles found that join other minima: {len(found.others)}.")
    if count:
        rate = f"Rate at {problem.settings.temperature:g} K, 1/s"
        lines += [
            "",
            f"    Barrier, eV  {unit:>8}  Product, eV  Copies  Found  {rate}  What happens",
        ]
    for way in found.saddles:
        lines.append(
            f"{way.saddle:3d} {way.barrier:11.4f}  {way.barrier * UNITS[unit]:8.2f}  "
            f"{way.product_energy:z11.4f}  {way.copies:6d}  {way.times_found:5d}  "
            f"{'' if way.rate is None else format(way.rate, '.1e'):>{len(rate)}}  "
            + textwrap.shorten(in_words(way), 70, placeholder=" …")
        )
    return lines
