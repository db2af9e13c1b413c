"""Turning part of a molecule about a bond."""

import numpy as np
from scipy.spatial.transform import Rotation

from saddlebench.arrays import Bools, Floats
from saddlebench.chemistry.bonds import Bond
from saddlebench.chemistry.graph import beyond, bonds_in


def rotors(bonded: Bools) -> dict[Bond, Bools]:
    """Give the atoms that turn about each bond that is in no ring, and ends in no lone atom."""
    inner = bonded.sum(axis=0) > 1
    sides = {
        bond: beyond(bonded, *bond) for bond in sorted(bonds_in(bonded & inner & inner[:, None]))
    }
    return {bond: moving for bond, moving in sides.items() if moving is not None}


def turned(positions: Floats, bond: Bond, moving: Bools, degrees: float) -> Floats:
    """The torsion about the bond grows by so much."""
    pivot, moved = positions[bond[1]], positions.copy()
    axis = (pivot - positions[bond[0]]) / np.linalg.norm(pivot - positions[bond[0]])
    turn = Rotation.from_rotvec(degrees * axis, degrees=True)
    moved[moving] = turn.apply(positions[moving] - pivot) + pivot
    return moved
