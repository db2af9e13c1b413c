"""One Newton step on the surrogate: up along one mode, down along all the others."""

import math
from enum import Enum, auto

import numpy as np
from scipy.linalg import null_space

from saddlebench.arrays import Floats
from saddlebench.geometry.space import unit
from saddlebench.methods.dual_level.model import Shape

RIDGE = -1.5  # eV/Å². A mode this steep is a reaction, whose sign the cheap surface knows.
_SOFTEST = 0.02  # eV/Å², the least curvature that a step is divided by
_LONGEST_IN_Q = 0.03  # short enough that bonds relax in the order that they would under a dimer
_SAME_MODE = 0.3  # overlap
_UPHILL_PUSH = 0.05  # eV/Å
_DAMPINGS = np.append(0.0, np.geomspace(1e-5, 10, 60))  # eV²/Å⁴


class Course(Enum):
    LOWEST = auto()
    """Climb the lowest mode."""
    AIMED = auto()
    """Keep to a chosen mode, even when another is lower."""
    DOWNHILL = auto()
    """Climb none."""


def uphill_mode(shape: Shape, aim: Floats | None) -> Floats:
    """Return the lowest mode; or, given an aim, the negative mode like it, else the aim itself."""
    if aim is None:
        return shape.modes[:, 0]
    overlaps = aim @ shape.modes
    candidates = np.abs(overlaps) * (shape.curvatures < -_SOFTEST)
    if candidates.max() > _SAME_MODE * np.linalg.norm(overlaps):
        best = candidates.argmax()
        return math.copysign(1.0, overlaps[best]) * shape.modes[:, best]
    return unit(shape.modes @ overlaps)


def curvature_along(shape: Shape, mode: Floats) -> float:
    return float(mode @ shape.hessian_times(mode))


def newton_step(
    shape: Shape, mode: Floats, longest: float, spared: float, course: Course
) -> Floats:
    """Shift all curvatures by one amount until the (3N,) step is short enough, in Å and in q.

    A force of norm `spared` is left in the softest modes.
    """
    curvatures, directions = _split(shape, mode)
    pulls = -shape.gradient @ directions
    if course is not Course.DOWNHILL:
        pulls[0] = _climb(-pulls[0], curvatures[0], course)
    stiffness = np.maximum(np.abs(curvatures), _SOFTEST)
    pulls[1:] = _beyond(pulls[1:], stiffness[1:], spared)
    shift = 0.0
    while True:
        step = directions @ (pulls / (stiffness + shift))
        if np.linalg.norm(step) <= longest and shape.cheap.stretch(step) <= _LONGEST_IN_Q:
            return step
        shift = max(1.3 * shift, 0.01)


def _climb(slope: float, curvature: float, course: Course) -> float:
    """Return the pull along the mode, in eV/Å."""
    if curvature > 0 and course is Course.AIMED:
        return max(abs(slope), _UPHILL_PUSH)  # behind a minimum, uphill is the wrong way
    if curvature > 0 and abs(slope) < _UPHILL_PUSH:
        return math.copysign(_UPHILL_PUSH, slope + 0.2 * _UPHILL_PUSH)  # off a minimum
    return slope


def _beyond(pulls: Floats, stiffness: Floats, spared: float) -> Floats:
    """Return the part of the forces to remove, such that the step is as short as it can be.

    The model's error grows with the step, and the last of a soft mode's force takes a long one.
    """
    left = pulls * _DAMPINGS[:, None] / (_DAMPINGS[:, None] + stiffness**2)
    return pulls - left[np.flatnonzero(np.linalg.norm(left, axis=1) <= spared)[-1]]


def _split(shape: Shape, mode: Floats) -> tuple[Floats, Floats]:
    """Return curvatures and directions: `mode` first, then the normal modes across it."""
    along = mode @ shape.modes
    if along[0] > 1 - 1e-9:
        return shape.curvatures, shape.modes
    across = null_space(along[None])
    curvatures, turned = np.linalg.eigh((across.T * shape.curvatures) @ across)
    directions = shape.modes @ np.column_stack([along, across @ turned])
    return np.append(along**2 @ shape.curvatures, curvatures), directions
