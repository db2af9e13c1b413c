"""`saddlebench search`: the saddle near one structure."""

import argparse
import json
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path

from saddlebench.arrays import Floats
from saddlebench.cli import search_files, search_summary
from saddlebench.cli.search_summary import UNITS
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError
from saddlebench.guesses.aim import direction_from_bonds, read_direction
from saddlebench.guesses.ends import Ends
from saddlebench.methods.registry import build_method
from saddlebench.search.progress import Progress
from saddlebench.search.settings import Settings
from saddlebench.structures.frame_names import short_name
from saddlebench.structures.reading import read_structure, two_ended_frames
from saddlebench.structures.structure import Structure
from saddlebench.tasks import folder
from saddlebench.tasks.api import run_search


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit code: 0 on a saddle, 1 if none or not the one asked for, 2 on bad input."
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a structure near the saddle; FILE@N is frame N")
    add("--product", type=Path, metavar="FILE", help="search between FILE, the reactant, and this")
    add("--method", default="dlgp", metavar="NAME", help="see `saddlebench methods` (%(default)s)")
    add(
        "--surface",
        default="hf/3-21g",
        metavar="SPEC",
        help="METHOD/BASIS, nwchem:METHOD/BASIS, gfn2, gfn1, gfnff, emt, or module:factory for an "
        "ASE calculator (%(default)s)",
    )
    add("--charge", type=int, metavar="Q", help="(the file's, else 0)")
    add("--multiplicity", type=int, metavar="M", help="2S+1 (the file's, else the lowest)")
    add("--verify", action="store_true", help="take the true Hessian: index and free energy")
    add("--connect", action="store_true", help="follow the path to the minimum on each side")
    add("--verify-minima", action="store_true", help="both, and the minima's Hessians too")
    add("--units", choices=UNITS, default="kcal/mol", help="of barriers, beside eV (%(default)s)")
    add("--out", type=Path, metavar="DIR", help="for the results, and to resume from (FILE-METHOD)")
    add("--json", action="store_true", help="print only the record; the rest goes to stderr")

    add = parser.add_argument_group("aim", "Bonds are written 0-3 or C0-H3, from 0.").add_argument
    for flag, name in (("--form", "forming"), ("--break", "breaking")):
        add(flag, dest=name, action="append", default=[], metavar="BOND", help="can be repeated")
    add("--direction", type=Path, metavar="FILE", help="three numbers per atom, or a saddle.xyz")

    add = parser.add_argument_group("settings").add_argument
    for name, kind, metavar, meaning in (
        ("fmax", float, "F", "force norm that counts as converged, eV/Å"),
        ("max_calls", int, "N", "limit on calls to the surface"),
        ("max_seconds", float, "T", "limit on time"),
        ("seed", int, "S", "of the random first displacement"),
        ("temperature", float, "K", "of the free energies"),
        ("threads", int, "N", "for the surface and the method"),
    ):
        flag, default = f"--{name.replace('_', '-')}", getattr(Settings, name)
        add(flag, type=kind, default=default, metavar=metavar, help=f"{meaning} ({default:g})")
    for flag, owner in (("--parameter", "method"), ("--surface-option", "surface")):
        add(flag, action="append", default=[], metavar="KEY=VALUE", help=f"of the {owner}")


def run(args: argparse.Namespace) -> int:
    with redirect_stdout(sys.stderr if args.json else sys.stdout):
        row, succeeded = _search(args)
    if args.json:
        print(json.dumps(row))
    return 0 if succeeded else 1


def _search(args: argparse.Namespace) -> tuple[dict[str, object], bool]:
    limits = args.seed, args.fmax, args.max_calls, args.max_seconds
    verify = args.verify or args.verify_minima
    settings = Settings(*limits, verify=verify, threads=args.threads, temperature=args.temperature)
    method = build_method(args.method, _assignments(args.parameter))
    options = _assignments(args.surface_option)
    files = [args.file, args.product] if args.product else two_ended_frames(args.file)
    stated = {"charge": args.charge, "multiplicity": args.multiplicity, "told": options}
    read = [read_structure(file, **stated) for file in files or [args.file]]
    surface = SurfaceSpec.of(args.surface, options)
    structure, *others = map(surface.adopt, read)
    ends = Ends.of(structure, *others) if others else None
    direction = _direction(args, structure)
    name = short_name(args.file)
    out = args.out or Path(re.sub(r"[^\w.+-]+", "_", f"{name}-{method.name}"))
    steps: list[Progress] = []

    def show(progress: Progress) -> None:
        steps.append(progress)
        print(progress, flush=True)

    print(search_summary.heading(structure, ends, method.name, args.surface), flush=True)
    record = run_search(
        ends or structure,
        method,
        surface,
        settings,
        direction=direction,
        out=out,
        name=name,
        on_step=show,
        connect="verified" if args.verify_minima else args.connect,
    )
    search_files.remove_old_files(out)
    search_files.write_animation(out, structure, record)
    search_files.write_convergence_plot(out, steps, record, settings.fmax)
    row = record.row()
    if record.descents:
        from saddlebench.cli.reaction_picture import write_picture

        write_picture(out / "reaction.png", structure, record, args.units)
        row["connect"] = folder.descent_rows(structure, record)
    if points := folder.thermo_by_point(record):
        row["thermo"] = {
            point: vars(thermo) | {"frequencies_cm": thermo.frequencies_cm.tolist()}
            for point, thermo in points.items()
        }
    print(f"\n{search_summary.summary(structure, ends, record, args.units, out)}")
    elsewhere = record.kind == "fell_apart" or search_summary.misses_the_ends(record)
    return row, record.success and not elsewhere


def _direction(args: argparse.Namespace, structure: Structure) -> Floats | None:
    by_bonds = args.forming or args.breaking
    if by_bonds and args.direction:
        raise InputError("Give either --direction, or --form and --break.")
    if by_bonds:
        return direction_from_bonds(structure, args.forming, args.breaking)
    return args.direction and read_direction(args.direction, len(structure))


def _assignments(texts: Sequence[str]) -> dict[str, object]:
    """Read KEY=VALUE pairs. A value is JSON where it can be, and otherwise text."""
    values: dict[str, object] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"Expected KEY=VALUE, not {text!r}.")
        try:
            values[key] = json.loads(value.lower() if value.lower() in ("true", "false") else value)
        except ValueError:
            values[key] = value
    return values
