"""Positions from rows that are Cartesian, internal or both."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from saddlebench.arrays import Floats
from saddlebench.errors import InputError
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.fields import quoted
from saddlebench.structures.formats.frame import Site, assemble


@dataclass(frozen=True)
class Placement:
    line: str
    references: list[int]
    """Earlier rows, counted from 1. None at all for a Cartesian row."""
    values: list[float]
    """x, y and z, or a distance and up to two angles in degrees."""


def atoms_of_rows(lines: list[str], site_of: Callable[[str, str], Site], unit: float) -> Atoms:
    """Read atoms among definitions such as `r = 1.1`. `site_of` takes a label and its line."""
    variables = {}
    for name, _, cell in (line.partition("=") for line in lines if "=" in line):
        variables[name.strip()] = fields.number(cell, f"{name}={cell}")
    labels: list[str] = []
    sites, rows = [], []
    for line in (line for line in lines if "=" not in line):
        label, *cells = line.replace(",", " ").split()
        sites.append(site_of(label, line))
        rows.append(placement(line, cells, labels, variables, 1.0))
        labels.append(label.partition("@")[0])
    return assemble(sites, list(place(rows, unit)))


def placement(
    line: str, cells: list[str], labels: list[str], variables: dict[str, float], degrees: float
) -> Placement:
    """Read the cells after an atom's label. `degrees` are those in the file's unit of angle."""

    def value(cell: str) -> float:
        if (name := cell.lstrip("+-")) in variables:
            return -variables[name] if cell.startswith("-") else variables[name]
        return fields.number(cell, line)

    if len(cells) == 3 or not (cells or labels):
        return Placement(line, [], [value(cell) for cell in cells] or [0.0, 0.0, 0.0])
    if len(cells) == 7 and cells.pop() != "0":
        raise InputError(f"{quoted(line)} places an atom by two angles. Use a dihedral.")
    if len(cells) not in (2, 4, 6):
        raise InputError(f"Expected x, y and z or a row of a Z-matrix, not {quoted(line)}.")
    references = [
        labels.index(cell) + 1
        if labels.count(cell) == 1 and not cell.isdigit()
        else fields.integer(cell, line)
        for cell in cells[::2]
    ]
    distance, *angles = map(value, cells[1::2])
    return Placement(line, references, [distance, *(angle * degrees for angle in angles)])


def place(rows: list[Placement], unit: float) -> Floats:
    """Return positions in Å, given the Å per unit of length."""
    if not any(row.references for row in rows):
        return np.array([row.values for row in rows]) * unit
    from ase.io.zmatrix import parse_zmatrix

    lines = [_ase_line(index, row, rows) for index, row in enumerate(rows)]
    with np.errstate(all="ignore"):
        positions = parse_zmatrix(lines).positions * unit
    for row, position in zip(rows, positions, strict=True):
        if not np.isfinite(position).all():
            raise InputError(f"{quoted(row.line)} gives no position: its atoms are in one line.")
    return positions


def _ase_line(index: int, row: Placement, rows: list[Placement]) -> str:
    if not row.references:
        return "X 0 {} {} {}".format(*row.values)
    earlier = {reference for reference in row.references if 0 < reference <= index}
    if not len(earlier) == len(row.references) == min(index, 3):
        raise InputError(f"{quoted(row.line)} must refer to {min(index, 3)} atoms above it.")
    if row.values[0] <= 0:
        raise InputError(f"{quoted(row.line)} has a distance that is not positive.")
    # ASE takes the first atom to be at the origin, and the second on the x axis.
    if index < 3 and (any(rows[0].values) or not rows[1].references):
        raise InputError(
            f"{quoted(row.line)} is internal, below Cartesian atoms. Give the first three atoms "
            "in one way."
        )
    return " ".join(["X", *(f"{r} {v}" for r, v in zip(row.references, row.values, strict=True))])
