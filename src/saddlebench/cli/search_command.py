"""`saddlebench search`: the saddle near one structure, or of a reaction."""

import argparse
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

from saddlebench.api.search import solve
from saddlebench.calls.progress import Printer
from saddlebench.calls.settings import Settings
from saddlebench.cli import options, pictures, summary
from saddlebench.errors import InputError
from saddlebench.jobs.problem import Problem
from saddlebench.reactions.profile import STANDARD_STATES, UNITS
from saddlebench.reactions.reaction import CHOICES
from saddlebench.results.files import as_json
from saddlebench.results.folder import Folder
from saddlebench.results.record import Record


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit code: 0 if you got what you asked for, 1 if not, and 2 on bad input "
        "or a folder that cannot be used."
    )
    add = parser.add_argument
    add(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="a structure near the saddle, or the reactant's molecules; FILE@N is frame N",
    )
    options.add_level_and_state(parser)
    add(
        "--estimate",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="check the index and estimate the free energy, with about ten more calls (yes)",
    )
    add("--verify", action="store_true", help="take the full Hessian at the saddle instead")
    add(
        "--connect",
        action=argparse.BooleanOptionalAction,
        help="follow the IRC to both minima (yes from two ends, or if a named bond is in doubt)",
    )
    add(
        "--verify-minima",
        action="store_true",
        help="--verify and --connect, with the minima's full Hessians too",
    )
    add("--units", choices=UNITS, default="kcal/mol", help="of barriers, beside eV (%(default)s)")
    add("--out", type=Path, metavar="DIR", help="for the results, and to resume from (FILE-METHOD)")
    add("--json", action="store_true", help="print only the record; the rest goes to stderr")

    add = parser.add_argument_group("from two ends").add_argument
    add("--smiles", metavar="REACTION", help="as in 'C=COCC=C>>O=CCCC=C', with map numbers or not")
    add(
        "--product",
        nargs="+",
        action="extend",
        type=Path,
        metavar="FILE",
        help="the product's molecules, with their atoms in any order",
    )
    add(
        "--mapping",
        choices=CHOICES,
        default=Settings.mapping,
        help="keep the given order of atoms, or take the fewest bond changes (%(default)s)",
    )
    add("--guess", type=Path, metavar="FILE", help="start from this guess of your own")
    add("--strategy", default="auto", metavar="NAME", help="guess only by graph, or only by neb")
    add("--refine", type=int, default=1, metavar="N", help="search the N best guesses (1)")
    add("--band-surface", metavar="SPEC", help="low-level method of the guesses (the method's)")
    add(
        "--separate",
        action=argparse.BooleanOptionalAction,
        help="also give barriers from the separated molecules, each in its lowest conformer (yes)",
    )
    add(
        "--standard-state",
        choices=STANDARD_STATES,
        default=Settings.standard_state,
        help="of their free energies: 1 atm or 1 mol/L (%(default)s)",
    )

    add = parser.add_argument_group(
        "initial mode", "Bonds are written 0-3 or C0-H3, from 0."
    ).add_argument
    for verb, name in (("form", "form"), ("break", "break_")):
        meaning = f"a bond that must {verb}; can be repeated"
        add(f"--{verb}", dest=name, action="append", default=[], metavar="BOND", help=meaning)
    add(
        "--direction",
        type=Path,
        metavar="FILE",
        help="an initial mode: three numbers per atom, or a saddle.xyz",
    )

    add = parser.add_argument_group(
        "coordinates", "A bond is written 0-3, an angle 0-3-1 and a torsion 0-3-1-2, from 0."
    ).add_argument
    add(
        "--hold",
        action="append",
        metavar="ATOMS[=VALUE]",
        help="hold a coordinate at a value in Å or degrees, or as in the start; can be repeated",
    )
    add("--scan", metavar="ATOMS=[FROM:]TO[:POINTS]", help="search from the top of a relaxed scan")

    options.add_single_point(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    if len(args.files) == 1 and ">>" in str(args.files[0]) and not args.files[0].exists():
        raise InputError("Give a reaction SMILES with --smiles.")
    with redirect_stdout(sys.stderr if args.json else sys.stdout):
        problem = Problem.asked_for(args.files, options.arguments(args))
        record = _search(problem, args.out, args.units)
    if args.json:
        print(json.dumps(as_json(problem.structure, record)))
    return 0 if record.solved else 1


def _search(problem: Problem, out: Path | None, unit: str) -> Record:
    out = out or options.folder_named(f"{problem.name}-{problem.label}")
    with Folder(out, problem.files) as folder:
        print(summary.heading(problem), flush=True)
        with Printer() as printer:
            record = solve(problem, folder, printer.show)
        pictures.write_animation(out, problem.structure, record)
        pictures.write_convergence_plot(out, printer.steps, record, problem.settings.fmax)
        pictures.write_scan_plot(out, record, unit)
        if record.descents:
            pictures.write_reaction_picture(out / "reaction.png", problem.structure, record, unit)
        print(f"\n{summary.summary(problem, record, unit, folder)}")
    return record
