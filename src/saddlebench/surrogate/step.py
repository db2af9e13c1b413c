"""One Newton step on the surrogate: up along one mode, down along all the others."""

import math

import numpy as np
from scipy.linalg import null_space

from saddlebench.arrays import Floats
from saddlebench.surrogate.mode import SOFTEST, Stop

_LONGEST_IN_Q = 0.06  # weighted
_UPHILL_PUSH = 0.05  # eV/Å
_FOLLOWING = 0.3  # eV/Å². Softer modes follow a dragged one only in part.
_WAITING = 0.3  # Å⁻¹. Times the force, it is the least stiffness that a mode is given.
_DAMPINGS = np.append(0.0, np.geomspace(1e-5, 10, 60))  # eV²/Å⁴
_SHIFTS = np.append(0.0, np.geomspace(0.01, 1e5, 62))  # eV/Å²


def newton_step(here: Stop, longest: float, spared: float) -> Floats:
    """Shift all curvatures by one amount until the (3N,) step is short enough, in Å and in q.

    A force of norm `spared` is left in the softest modes.
    """
    shape = here.shape
    curvatures, split = _split(here)
    directions = shape.modes @ split
    pulls = -shape.gradient @ directions
    if here.course != "downhill":
        pulls[0] = _climb(-pulls[0], curvatures[0], here.course)
    # Under a large force the soft curvatures mean little, so those modes wait.
    stiffness = np.maximum(np.abs(curvatures), max(SOFTEST, _WAITING * shape.force_norm))
    pulls[1:] = _beyond(pulls[1:], stiffness[1:], shape.duals @ split[:, 1:], spared)
    steps = pulls / (stiffness + _SHIFTS[:, None]) @ directions.T
    short = np.linalg.norm(steps, axis=1) <= longest
    short &= here.shape.low.stretch(steps) <= _LONGEST_IN_Q
    return steps[short.argmax() if short.any() else -1]


def _climb(slope: float, curvature: float, course: str) -> float:
    """Return the pull along the mode, in eV/Å."""
    if curvature > 0 and course == "forwards":
        return max(abs(slope), _UPHILL_PUSH)
    if curvature > 0 and abs(slope) < _UPHILL_PUSH:
        return math.copysign(_UPHILL_PUSH, slope + 0.2 * _UPHILL_PUSH)  # off a minimum
    return slope


def _beyond(pulls: Floats, stiffness: Floats, duals: Floats, spared: float) -> Floats:
    """Return the part of the forces to remove, such that the step is as short as it can be.

    The model's error grows with the step, and the last of a soft mode's force takes a long one.
    """
    left = pulls * _DAMPINGS[:, None] / (_DAMPINGS[:, None] + stiffness**2)
    return pulls - left[np.flatnonzero(np.linalg.norm(left @ duals.T, axis=1) <= spared)[-1]]


def _split(here: Stop) -> tuple[Floats, Floats]:
    """Return curvatures and directions: the climbed one first, then the normal modes across it.

    A climbed direction that is no normal mode takes the others along, so that they stay relaxed.
    """
    shape, along = here.shape, here.along
    if not here.dragged:
        order = np.argsort(along == 0, kind="stable")
        return shape.curvatures[order], np.diag(np.where(along, along, 1.0))[:, order]
    across = null_space(along[None])
    curvatures, turned = np.linalg.eigh((across.T * shape.curvatures) @ across)
    across = across @ turned
    coupling = (along * shape.curvatures) @ across
    along = along - across @ (coupling / (np.abs(curvatures) + _FOLLOWING))
    return np.append(along**2 @ shape.curvatures, curvatures), np.column_stack([along, across])
