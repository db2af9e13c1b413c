"""Positions from rows that are Cartesian, internal or both."""

from dataclasses import dataclass

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.errors import InputError
from saddlebench.structures.formats.fields import quoted


@dataclass(frozen=True)
class Placement:
    line: str
    references: list[int]
    """Earlier rows, counted from 1. None at all for a Cartesian row."""
    values: list[float]
    """x, y and z, or a distance and up to two angles in degrees."""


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
