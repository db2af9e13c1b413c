"""How far the surrogate is believed. Each true call is a test of it."""

import math
from dataclasses import dataclass

import numpy as np

from saddlebench.contract import Point
from saddlebench.surrogate.mode import RIDGE, Stop

CAREFUL = 0.35
"""Å over all components: a step that the mode can follow, however wrong the surrogate is."""
_FAINT = -0.5  # eV/Å². A softer mode hardly belongs to a reaction.
_FAR_OFF = 0.5  # eV
_USUAL_ERROR = 2.5  # eV/Å, after a step as long as the trust radius
_MOST_DOUBT = 10


@dataclass
class Trust:
    aimed: bool
    leash: float = math.inf
    """The longest step from the last accepted point, in Å over all components."""
    doubt: int = 0
    least_force: float = math.inf
    has_seen_the_ridge: bool = False

    @property
    def is_spent(self) -> bool:
        return self.doubt >= _MOST_DOUBT

    def is_off_course(self, here: Stop) -> bool:
        """Whether the reaction that the search once followed has faded from its mode."""
        self.has_seen_the_ridge |= here.reacts and here.curvature < RIDGE
        return self.has_seen_the_ridge and not _reacts(here)

    def accepts(self, origin: Stop, expected: Point, found: Point, there: Stop | None) -> bool:
        """Judge a step. `there` is its end once that is learned, and None if it `contradicts`."""
        length = float(np.linalg.norm(found.positions - origin.shape.positions))
        miss, force = abs(found.energy - expected.energy), origin.shape.force_norm
        if there is None or (length > CAREFUL and _has_strayed(origin, there, miss)):
            self.leash, self.doubt = min(length / 2, CAREFUL), self.doubt + 2
            return False
        if miss < _FAR_OFF / 3:
            self.leash *= 2
        error = _error(expected, found)
        self.doubt += error > max(_USUAL_ERROR, 0.7 * force)
        if not self.aimed:  # a given direction may need a long climb
            # The surrogate was right, and yet the walk on it has got nowhere.
            dithers = length < CAREFUL / 2 and max(error, 0.2 * force) < 0.3 * found.force_norm
            self.doubt += 1 if there.dragged else 2 * (self.is_off_course(there) or dithers)
        if found.force_norm < self.least_force and _reacts(there):
            self.least_force, self.doubt = found.force_norm, max(0, self.doubt - 1)
        return True


def contradicts(origin: Stop, expected: Point, found: Point) -> bool:
    """Whether a call is beyond a cusp or on another SCF solution, and so would bend the fit."""
    error = max(_error(expected, found), found.force_norm)
    return bool(origin.curvature < RIDGE and error > 1 + 10 * origin.shape.force_norm)


def loses_the_ridge(before: Stop, after: Stop) -> bool:
    fades = after.curvature > max(RIDGE, 0.3 * before.curvature)
    return _reacts(before) and (fades or not after.reacts)


def _error(expected: Point, found: Point) -> float:
    return float(np.linalg.norm(found.gradient - expected.gradient))


def _reacts(here: Stop) -> bool:
    return here.reacts and here.curvature < _FAINT


def _has_strayed(origin: Stop, there: Stop, miss: float) -> bool:
    has_turned = float(abs(origin.mode @ there.mode)) < 0.5
    return loses_the_ridge(origin, there) or (miss > _FAR_OFF and has_turned)
