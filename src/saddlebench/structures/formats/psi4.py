"""Psi4 input, which is a Python program: only what it states literally is read."""

import re
from functools import partial
from pathlib import Path

from ase import Atoms
from ase.units import Bohr

from saddlebench.errors import InputError
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.frame import Frame, read_rows

_MOLECULE = re.compile(
    r"""^[ \t]*molecule[ \t]*(\w*)[ \t]*\{([^}]*)\}|\bgeometry\(\s*("{3}|'{3})([\s\S]*?)\3""", re.M
)
_STATE = re.compile(r"([+-]?\d+)(?:\.0*)?[\s,]+(\d+)")
_UNITS = re.compile(r"units?[\s=]+(\S+)")
_ORIENTATION = re.compile(r"symmetry\b.*|no_?(com|reorient)")
_FROZEN = re.compile(r"""\bfrozen_(cartesian|distance|bend|dihedral)\b["'\s=:(]*([^"')]*)""")
_SIZES = {"cartesian": 2, "distance": 2, "bend": 3, "dihedral": 4}


def read_psi4(text: str, path: Path) -> list[Frame]:
    text = re.sub("#.*", "", text.lower())
    return [
        Frame(partial(_atoms, found[1], found[2] or found[4] or "", text))
        for found in _MOLECULE.finditer(text)
    ]


def _atoms(name: str | None, block: str, text: str) -> Atoms:
    unit, rows = 1.0, []
    fragments: list[tuple[list[int], list[str]]] = [([], [])]  # each one's state and rows
    for line in fields.nonblank_lines(block):
        if line == "--":
            fragments.append(([], []))
        elif state := _STATE.fullmatch(line):
            fragments[-1][0].extend(map(int, state.groups()))
        elif units := _UNITS.fullmatch(line):
            unit = fields.length_unit(units[1], Bohr)
        elif not _ORIENTATION.fullmatch(line):
            rows.append(line)
            fragments[-1][1].append(line)
    for variable in re.findall(r"(?m)^\s*(\w+)\s*=", "\n".join(rows)):
        if name and re.search(rf"\b{name}\.{variable}\s*=", text):
            raise InputError(
                f"The program changes {variable}, so the geometry is not the one listed."
            )
    atoms, constraints = read_rows(rows, unit)
    if any(len(state) > 2 for state, _ in fragments):
        raise InputError("A fragment has two lines of charge and multiplicity.")
    if fragments[0][0] and not fragments[0][1]:  # a first fragment without atoms states the totals
        del fragments[1:]
    states = [state or [0, 1 + _electrons(rows) % 2] for state, rows in fragments]
    multiplicity = 1 + sum(multiplicity - 1 for _, multiplicity in states)
    if multiplicity > 2 or any(state for state, _ in fragments):
        atoms.info = {"charge": sum(charge for charge, _ in states), "multiplicity": multiplicity}
    for kind, listed in _FROZEN.findall(text):
        cells, line = listed.replace(",", " ").split(), f"frozen_{kind} {listed}"
        if not cells or len(cells) % _SIZES[kind]:
            constraints.others.append(line)
            continue
        for group in zip(*[iter(cells)] * _SIZES[kind], strict=True):
            if kind == "cartesian":
                constraints.fix(group[:1], line, group[1])
            else:
                constraints.hold(group, line)
    return constraints.impose(atoms)


def _electrons(rows: list[str]) -> int:
    labels = (re.split(r"[\s,_@]", row)[0] for row in rows if "=" not in row)
    return sum(fields.element(label, label).number for label in labels)
