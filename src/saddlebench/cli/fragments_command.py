"""`saddlebench fragments`: the molecular fragments of structures."""

import argparse
import sys
from pathlib import Path

from saddlebench.errors import InputError, SurfaceError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("--charge", type=int, help="default: the file's, else 0")
    parser.add_argument("--multiplicity", type=int, help="default: the file's, else the lowest")


def run(args: argparse.Namespace) -> int:
    """Print a line per file. One that cannot be read does not hide the others."""
    code = 0
    for path in args.files:
        try:
            formulas = _formulas(path, args.charge, args.multiplicity)
        except (InputError, SurfaceError) as problem:
            print(f"saddlebench: error: {problem}", file=sys.stderr)
            code = max(code, 2 if isinstance(problem, InputError) else 1)
            continue
        noun = "fragment" if len(formulas) == 1 else "fragments"
        print(f"{path}: {len(formulas)} {noun}: {' + '.join(formulas)}")
    return code


def _formulas(path: Path, charge: int | None, multiplicity: int | None) -> list[str]:
    from saddlebench.chemistry.bonds import fragment_labels
    from saddlebench.engines.xtb import wiberg_bond_orders
    from saddlebench.structures.reading import read_structure

    structure = read_structure(path, charge=charge, multiplicity=multiplicity).unboxed()
    try:
        labels = fragment_labels(structure.positions, wiberg_bond_orders(structure))
    except (InputError, SurfaceError) as problem:
        raise type(problem)(f"{path}: {problem}") from None
    symbols = structure.atoms.symbols
    return [symbols[labels == label].get_chemical_formula() for label in range(labels.max() + 1)]
