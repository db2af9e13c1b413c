"""Turning part of a molecule about a bond."""

import numpy as np
from scipy.spatial.transform import Rotation

from saddlebench.arrays import Bools, Floats
from saddlebench.chemistry.bonds import Bond
from saddlebench.chemistry.graph import beyond, bonds_in
from saddlebench.chemistry.stereo import Skeleton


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


def turned_towards(start: Skeleton, goal: Floats, share: float) -> Floats:
    """Turn every rotor by a share of the short way to its torsion in another conformer."""
    positions = start.positions
    for bond, moving in rotors(start.bonded).items():
        for _, twist in start.twists(goal, [bond]):
            positions = turned(positions, bond, moving, share * np.degrees(twist))
    return positions
