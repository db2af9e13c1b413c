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
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError
from saddlebench.methods.registry import build_method
from saddlebench.reaction.aim import direction_from_bonds, read_direction
from saddlebench.search.api import run_search
from saddlebench.search.progress import Progress
from saddlebench.search.settings import Settings
from saddlebench.structures.frame_names import short_name
from saddlebench.structures.reading import read_structure
from saddlebench.structures.structure import Structure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit code: 0 on a saddle, 1 if the search failed, 2 on bad input."
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a structure near the saddle; FILE@N is frame N")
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
    add("--verify", action="store_true", help="count the negative modes of the true Hessian")
    add("--connect", action="store_true", help="descend to the minimum on each side")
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
    settings = Settings(*limits, verify=args.verify, threads=args.threads)
    method = build_method(args.method, _assignments(args.parameter))
    options = _assignments(args.surface_option)
    structure = read_structure(
        args.file, charge=args.charge, multiplicity=args.multiplicity, told=options
    )
    surface = SurfaceSpec.of(args.surface, options)
    structure = surface.adopt(structure)
    direction = _direction(args, structure)
    name = short_name(args.file)
    out = args.out or Path(re.sub(r"[^\w.+-]+", "_", f"{name}-{method.name}"))
    steps: list[Progress] = []

    def show(progress: Progress) -> None:
        steps.append(progress)
        print(progress, flush=True)

    print(search_summary.heading(structure, method.name, args.surface), flush=True)
    record = run_search(
        structure, method, surface, settings, direction=direction, out=out, name=name, on_step=show
    )
    search_files.remove_old_files(out)
    search_files.write_animation(out, structure, record)
    search_files.write_convergence_plot(out, steps, record, settings.fmax)
    row, descents = record.row(), []
    if args.connect and record.success:
        from saddlebench.search.connect import descend_both_sides

        print("Descending on both sides of the saddle", flush=True)
        descents = list(descend_both_sides(record, structure, surface, settings, out))
        search_files.write_descents(out, structure, descents)
        row["connect"] = [search_files.descent_row(structure, descent) for descent in descents]
    print(f"\n{search_summary.summary(structure, record, descents, out)}")
    return row, record.success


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
