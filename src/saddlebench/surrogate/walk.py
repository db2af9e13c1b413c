"""The walk on the surrogate from one true call to the place of the next, in Newton steps."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import null_space

from saddlebench.arrays import Floats
from saddlebench.errors import SurfaceError
from saddlebench.geometry.space import unit
from saddlebench.surrogate.mode import SOFTEST, Stop, aimed_choice, free_choice
from saddlebench.surrogate.parameters import DLGPParameters
from saddlebench.surrogate.shape import LowLevelView, Model, Place, Shape

_MAX_STEPS = 25
_LONGEST_STEP, _SHORTEST_LIMIT = 0.3, 0.01  # Å
# eV/Å, weighted q. Above this force the mode is measured after each step that moves the bonds.
_ROUGH, _BONDS_MOVED = 0.5, 0.02
_SECOND_NEGATIVE = -0.03  # eV/Å²
_SIDESTEP, _SIDESTEPS = 0.1, 3  # Å, and how many in a walk
_LAST_CALLS = 0.06  # eV/Å. Below this force, the next call may be the last.
_SPARED = 0.75  # share of the tolerance that a step does not try to remove
_USUAL_FORCE = 10.0  # eV/Å, at which the trust radius has its nominal value
_LEAST_TRAVEL, _TRAVEL_BY_FORCE = 0.3, 0.5  # Å, and Å more for each eV/Å
_TRAVEL_GROWTH = 2.0  # on the last walk's
_GAIN = 50.0  # by which a walk lowers the force

_LONGEST_IN_Q = 0.06  # weighted
_UPHILL_PUSH = 0.05  # eV/Å
_FOLLOWING = 0.3  # eV/Å². Softer modes follow a dragged one only in part.
_WAITING = 0.3  # Å⁻¹. Times the force, it is the least stiffness that a mode is given.
_DAMPINGS = np.append(0.0, np.geomspace(1e-5, 10, 60))  # eV²/Å⁴
_SHIFTS = np.append(0.0, np.geomspace(0.01, 1e5, 62))  # eV/Å²


@dataclass(frozen=True)
class Reach:
    """How far a walk may stray from the nearest true call."""

    radius: float
    """In weighted q."""
    travel: float
    """Å over all components."""
    leash: float = math.inf
    """The same, but from the walk's own origin."""


def reach_at(origin: Stop, parameters: DLGPParameters, last_travel: float) -> Reach:
    """A strained bond may relax far. Under a small force, a long move is the model's error."""
    by_force = float(np.clip((origin.shape.force_norm / _USUAL_FORCE) ** 0.25, 0.5, 2.0))
    travel = max(
        _LEAST_TRAVEL + _TRAVEL_BY_FORCE * origin.shape.force_norm, _TRAVEL_GROWTH * last_travel
    )
    return Reach(by_force * parameters.trust_radius, min(travel, parameters.max_travel))


@dataclass(frozen=True, eq=False)
class Walker:
    model: Model
    low: LowLevelView
    course: Literal["uphill", "downhill"] = "uphill"
    aim: Floats | None = None
    """(N, 3). With one, the course is along it."""
    drags: bool = True
    """Whether it climbs along half-formed bonds where they have no negative mode."""

    def stop_on(self, low: Place, last_mode: Floats) -> Stop:
        shape = self.model.shape(low)
        if self.course == "downhill":
            return Stop(shape, np.eye(len(shape.curvatures))[0], "downhill")
        if self.aim is not None:
            return aimed_choice(shape, self.aim.ravel(), last_mode)
        return free_choice(shape, last_mode, self.drags)

    def walk(self, origin: Stop, reach: Reach) -> Stop:
        """Walk to the surrogate's saddle, or to the edge of the reach."""
        force = origin.shape.force_norm
        tolerance = min(0.008, 0.7 * force) if force < _LAST_CALLS else max(force / _GAIN, 0.004)
        here, longest, sidesteps = origin, min(_LONGEST_STEP, reach.leash), 0
        for count in range(_MAX_STEPS):
            try:
                settled = here.curvature < 0 or self.course == "downhill"
                if count and here.shape.force_norm < tolerance and settled:
                    downhill = self._second_negative_mode(here) if sidesteps < _SIDESTEPS else None
                    if downhill is None:
                        break
                    step, sidesteps = _SIDESTEP * downhill, sidesteps + 1
                else:
                    step = newton_step(here, longest, _SPARED * tolerance)
                target = self.low.curved(here.shape.low, step)
                if count and not self._within(reach, origin, target):
                    break
                rough = force > _ROUGH and here.shape.low.stretch(step) > _BONDS_MOVED
                there = self._stop_at(target, here, here.mode if rough else None)
            except SurfaceError:
                if here is origin:
                    raise
                break
            here, longest = there, _next_limit(here.shape, there.shape, step, longest)
        return here

    def _stop_at(self, positions: Floats, near: Stop, probe: Floats | None) -> Stop:
        return self.stop_on(self.low.at(positions, near.shape.low, probe), near.mode)

    def _within(self, reach: Reach, origin: Stop, target: Floats) -> bool:
        return (
            self.model.distance_to_data(target) <= reach.radius
            and self.model.travel_to_data(target) <= reach.travel
            and bool(np.linalg.norm(target - origin.shape.positions) <= reach.leash)
        )

    def _second_negative_mode(self, here: Stop) -> Floats | None:
        """Find a way down that no force points along, as out of a mirror plane."""
        for confirmed in (False, True):
            shape = here.shape
            others = np.flatnonzero((np.abs(here.along) < 0.5) | (self.course == "downhill"))
            if len(others) == 0 or shape.curvatures[others[0]] > _SECOND_NEGATIVE:
                return None
            second = unit(shape.modes[:, others[0]])
            if not confirmed:  # an updated Hessian often has such a mode by error
                here = self._stop_at(shape.positions, here, second)
        return -second if second @ shape.gradient > 0 else second


def _next_limit(before: Shape, after: Shape, step: Floats, limit: float) -> float:
    """Shorten the steps while the Hessian predicts them badly and the force grows."""
    error = np.linalg.norm(after.gradient - before.gradient - before.hessian_times(step))
    if after.force_norm < before.force_norm or error < 0.5 * before.force_norm:
        return min(_LONGEST_STEP, 1.5 * limit)
    if error > before.force_norm:
        return max(_SHORTEST_LIMIT, 0.5 * float(np.linalg.norm(step)))
    return limit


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
