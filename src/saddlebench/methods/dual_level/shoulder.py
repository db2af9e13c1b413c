"""Noticing that a search circles on a shoulder, and the way off it.

A shoulder is a slope that levels out without a crest. Climbing it flattens the mode until a torsion
is the lowest one. The slope is then walked down, which brings the mode back.
"""

from typing import NamedTuple

import numpy as np

from saddlebench.methods.dual_level.step import RIDGE, Course

_FIRST_CALLS = 25  # nearly every search that converges by itself has done so by then
_PATIENCE = 12  # steps in which the force has to halve
_LEVEL = 0.3  # eV
_SETTLED = 0.01  # eV/Å. A search below this force is at its saddle, whatever its tolerance.
_STEPS_UP, _STEPS_DOWN = 4, 3


class Visit(NamedTuple):
    energy: float
    force_norm: float
    curvature: float


class Escape:
    """Leave a shoulder uphill, where a barrier may lie, and the next time downhill."""

    def __init__(self) -> None:
        self.attempts = 0
        self._course = Course.LOWEST
        self._visits: list[Visit] = []

    def course_after(self, visit: Visit, calls: int) -> Course:
        self._visits.append(visit)
        if self._course is Course.LOWEST:
            if calls >= _FIRST_CALLS and _circling(self._visits):
                self._course = Course.DOWNHILL if self.attempts % 2 else Course.AIMED
                self._visits, self.attempts = [], self.attempts + 1
        elif self._is_clear():
            self._course = Course.LOWEST
        return self._course

    def _is_clear(self) -> bool:
        if self._course is Course.AIMED:
            return len(self._visits) >= _STEPS_UP  # dragged for longer, a molecule comes apart
        # From the steep flank below the shoulder, the search would climb straight back.
        return len(self._visits) >= _STEPS_DOWN and self._visits[-1].curvature > RIDGE


def _circling(visits: list[Visit]) -> bool:
    if len(visits) <= _PATIENCE:
        return False
    energies, forces, curvatures = np.array(visits[-_PATIENCE:]).T
    least_before = min(visit.force_norm for visit in visits[:-_PATIENCE])
    return bool(
        forces.min() > max(0.5 * least_before, _SETTLED)
        and np.ptp(energies) < _LEVEL
        and np.median(curvatures) > RIDGE
    )
