"""Distances, angles and torsions of (..., k, 3) places, in Å and radians, and their derivatives."""

from collections.abc import Callable

import numpy as np

from saddlebench.arrays import Floats

Function = Callable[[Floats], Floats]
_DIFFERENCE = 1e-3  # Å


def derivatives(function: Function, places: Floats) -> tuple[Floats, Floats]:
    """By central differences, of a function of (..., k, 3) places that may jump by 2π."""
    moves = _DIFFERENCE / 2 * np.eye(places.size).reshape(-1, *places.shape)
    sums, gaps = moves[:, None] + moves, moves[:, None] - moves
    changes = function(places + np.array([sums, -sums, gaps, -gaps])) - function(places)
    changes = (changes + np.pi) % (2 * np.pi) - np.pi
    slope = (changes[0] - changes[1]).diagonal() / (2 * _DIFFERENCE)
    return slope, (changes[0] + changes[1] - changes[2] - changes[3]) / _DIFFERENCE**2


def arm_of(places: Floats, start: int, end: int) -> Floats:
    vector = places[..., end, :] - places[..., start, :]
    return vector / np.sqrt(np.vecdot(vector, vector))[..., None]


def distance(places: Floats) -> Floats:
    return np.linalg.norm(places[..., 1, :] - places[..., 0, :], axis=-1)


def cosine_of(places: Floats) -> Floats:
    return np.vecdot(arm_of(places, 1, 0), arm_of(places, 1, 2))


def torsion(places: Floats) -> Floats:
    first, axis, last = arm_of(places, 1, 0), arm_of(places, 1, 2), arm_of(places, 2, 3)
    along = np.vecdot(first, last) - np.vecdot(first, axis) * np.vecdot(last, axis)
    return np.arctan2(np.vecdot(np.cross(axis, first), last), along)


def angle(places: Floats) -> Floats:
    return np.arccos(np.clip(cosine_of(places), -1, 1))
