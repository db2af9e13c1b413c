"""The walk on the surrogate from one true call to the place of the next, in Newton steps.

It climbs along the half-formed bonds for as long as there are any.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.linalg import null_space

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import STEEP
from saddlebench.errors import SurfaceError
from saddlebench.geometry.space import unit
from saddlebench.surrogate.model import (
    DLGPParameters,
    LocalQuadratic,
    LowLevelPoint,
    Model,
)

RIDGE = -1.5  # eV/Å². A mode this steep is a reaction, whose sign the low-level method knows.
SOFTEST = 0.02  # eV/Å², the least curvature that counts
_LEAST_STIFFNESS = 1.0  # eV/Å². Softer modes count as this stiff in a bond's compliance.
_SAME_MODE, _GOING_ON = 0.3, 0.9  # overlaps
_REACTING = 0.3  # Å that the half-formed bonds change, per Å of a mode that belongs to them
_STRAINED = 0.1  # eV/Å on the half-formed bonds
_WHOLE = -0.33  # of `bond_progress`. Against its force, such a bond would be compressed.
_GONE = 0.6  # likewise: twice the bond's length
_FULL_STIFFNESS = 6.0  # eV/Å², of a bond that is only stretched
_BYSTANDER = 0.15  # what the curvature of a mode that changes no such bond counts for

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

Course = Literal["uphill", "forwards", "downhill"]


@dataclass(frozen=True, eq=False)
class Waypoint:
    """A place on the model, and the direction to climb there."""

    local: LocalQuadratic
    along: Floats
    """(d,) unit coefficients of the local quadratic's modes."""
    course: Course = "uphill"
    """`forwards` holds while the curvature is positive, and `downhill` climbs nothing."""
    is_gentle: bool = False
    """Whether the climb takes at most half of a step, and so leaves the rest room to relax."""

    @property
    def mode(self) -> Floats:
        """The (3N,) direction to climb, of unit length."""
        return unit(self.local.modes @ self.along)

    @property
    def curvature(self) -> float:
        """The curvature along that direction, in eV/Å²."""
        length = np.linalg.norm(self.local.modes @ self.along)
        return float(self.along**2 @ self.local.curvatures / length**2)

    @property
    def dragged(self) -> bool:
        """Whether the direction is no normal mode."""
        return bool(np.count_nonzero(self.along) > 1)

    @property
    def reacts(self) -> bool:
        """Whether the direction changes the half-formed bonds."""
        change = np.linalg.norm(self.local.bond_rates @ self.along)
        return bool(change > _REACTING * np.linalg.norm(self.local.modes @ self.along))


def free_choice(local: LocalQuadratic, last_mode: Floats, drags: bool = True) -> Waypoint:
    """Take a negative mode of the half-formed bonds; else go against their force; else the lowest.

    The second case is what keeps a reaction whose mode has faded beside the ridge.
    """
    lengths = np.linalg.norm(local.modes, axis=0)
    curvatures = local.curvatures / lengths**2
    changes = np.linalg.norm(local.bond_rates, axis=0) / lengths
    share = np.minimum(changes / _REACTING, 1.0) ** 2
    best = (curvatures * (_BYSTANDER + share)).argmin() if curvatures[0] < 0 else 0
    found = curvatures[best] < (-SOFTEST if share[best] == 1 else RIDGE)
    if drags and not found and (against := _against_the_bonds_force(local, last_mode)) is not None:
        return Waypoint(local, against)
    return Waypoint(local, np.eye(len(lengths))[best])


def aimed_choice(local: LocalQuadratic, aim: Floats, last_mode: Floats) -> Waypoint:
    """Take a ridge like the (3N,) aim; else keep to the bonds it changes; else drag along it."""
    along = unit(local.coefficients(aim))
    onwards = unit(local.coefficients(last_mode))
    if (ridge := _negative_mode_like(local, along, RIDGE, onwards)) is not None:
        return ridge
    if Waypoint(local, along).reacts and (free := free_choice(local, last_mode)).reacts:
        return free
    if (weak := _negative_mode_like(local, along, -SOFTEST, along)) is not None:
        return weak
    # Behind the reactant's minimum, uphill is the wrong way. Past the crest, forwards is.
    past = (local.bond_rates @ along) @ local.bond_progress > 0
    return Waypoint(local, along, "uphill" if past else "forwards")


def adsorbate_choice(local: LocalQuadratic, last_mode: Floats) -> Waypoint:
    """Take a negative mode of the one bond that reacts; else drag it towards a saddle's length.

    Once the bond is long, any other ridge is that of a fragment's hop.
    """
    free, (progress,) = free_choice(local, last_mode, drags=False), local.bond_progress
    steep = -SOFTEST if free.reacts else STEEP if progress < 0 else -math.inf
    if free.curvature < steep and progress < _GONE:
        return replace(free, is_gentle=True)
    towards = -math.copysign(1, progress) * unit(local.bond_rates[0])
    course: Course = "uphill" if 0 < progress < _GONE else "forwards"
    return Waypoint(local, towards, course, is_gentle=True)


def _negative_mode_like(
    local: LocalQuadratic, aim: Floats, below: float, last: Floats
) -> Waypoint | None:
    steep = local.curvatures < below * (local.modes**2).sum(axis=0)
    likeness = np.maximum(np.abs(aim), np.abs(last) - _SAME_MODE) * steep
    if likeness.max() < _SAME_MODE:
        return None
    return Waypoint(local, np.eye(len(aim))[likeness.argmax()])


def doubtful_mode(here: Waypoint) -> Floats | None:
    """Return the softest motion of the half-formed bonds, if `here` is about to pass them over.

    A low-level method often lacks a low barrier, and at its top no force gives it away.
    """
    local = here.local
    if not len(local.bond_rates) or here.reacts or here.curvature < RIDGE or here.dragged:
        return None
    stiffness = np.maximum(np.abs(local.curvatures), _LEAST_STIFFNESS)
    compliances, combinations = np.linalg.eigh(local.bond_rates / stiffness @ local.bond_rates.T)
    if compliances[-1] < 1 / _FULL_STIFFNESS:
        return None
    return unit(local.modes @ (combinations[:, -1] @ local.bond_rates / stiffness))


def _against_the_bonds_force(local: LocalQuadratic, last_mode: Floats) -> Floats | None:
    """Return None if the bonds are at rest, whole, or as stiff as whole ones at the outset.

    A climb that has begun goes on, since the walk would otherwise go up and down for ever.
    """
    forces = local.bond_forces
    if np.linalg.norm(forces) < _STRAINED or local.bond_progress.max() < _WHOLE:
        return None
    along = unit(forces) @ local.bond_rates
    compliance = (along**2 / np.maximum(np.abs(local.curvatures), SOFTEST)).sum()
    has_begun = abs(unit(local.modes @ along) @ last_mode) > _GOING_ON
    return unit(along) if has_begun or compliance > 1 / _FULL_STIFFNESS else None


@dataclass(frozen=True)
class TrustRegion:
    """How far a walk may stray from the nearest true call."""

    radius: float
    """In weighted q."""
    travel: float
    """Å over all components."""
    leash: float = math.inf
    """The same, but from the walk's own origin."""


def trust_region_at(
    origin: Waypoint, parameters: DLGPParameters, last_travel: float
) -> TrustRegion:
    """Size the region by the force. Under a small one, a long move is the model's error."""
    by_force = float(np.clip((origin.local.force_norm / _USUAL_FORCE) ** 0.25, 0.5, 2.0))
    travel = max(
        _LEAST_TRAVEL + _TRAVEL_BY_FORCE * origin.local.force_norm, _TRAVEL_GROWTH * last_travel
    )
    return TrustRegion(by_force * parameters.trust_radius, min(travel, parameters.max_travel))


@dataclass(frozen=True, eq=False)
class Walker:
    """Takes Newton steps on a model: up to its saddle, or down to its minimum."""

    model: Model
    course: Literal["uphill", "downhill"] = "uphill"
    aim: Floats | None = None
    """(N, 3). With one, the course is along it."""
    drags: bool = True
    """Whether it climbs along half-formed bonds where they have no negative mode."""

    def waypoint_at(self, low: LowLevelPoint, last_mode: Floats) -> Waypoint:
        local = self.model.quadratic(low)
        if self.course == "downhill":
            return Waypoint(local, np.eye(len(local.curvatures))[0], "downhill")
        if self.model.is_aimed_at_an_adsorbate and len(local.bond_rates) == 1:
            return adsorbate_choice(local, last_mode)
        if self.aim is not None:
            return aimed_choice(local, self.aim.ravel(), last_mode)
        return free_choice(local, last_mode, self.drags)

    def walk(self, origin: Waypoint, region: TrustRegion) -> Waypoint:
        """Walk to the surrogate's saddle, or to the edge of the trust region."""
        force = origin.local.force_norm
        tolerance = min(0.008, 0.7 * force) if force < _LAST_CALLS else max(force / _GAIN, 0.004)
        here, longest, sidesteps = origin, min(_LONGEST_STEP, region.leash), 0
        for count in range(_MAX_STEPS):
            try:
                settled = here.curvature < 0 or self.course == "downhill"
                if count and here.local.force_norm < tolerance and settled:
                    downhill = self._second_negative_mode(here) if sidesteps < _SIDESTEPS else None
                    if downhill is None:
                        break
                    step, sidesteps = _SIDESTEP * downhill, sidesteps + 1
                else:
                    step = newton_step(here, longest, _SPARED * tolerance)
                target = here.local.low.curved(step)
                if count and not self._within(region, origin, target):
                    break
                rough = force > _ROUGH and here.local.low.stretch(step) > _BONDS_MOVED
                there = self._stop_at(target, here, here.mode if rough else None)
            except SurfaceError:
                if here is origin:
                    raise
                break
            here, longest = there, _next_limit(here.local, there.local, step, longest)
        return here

    def _stop_at(self, positions: Floats, near: Waypoint, probe: Floats | None) -> Waypoint:
        return self.waypoint_at(
            self.model.low_level_at(positions, near.local.low, probe), near.mode
        )

    def _within(self, region: TrustRegion, origin: Waypoint, target: Floats) -> bool:
        return (
            self.model.distance_to_data(target) <= region.radius
            and self.model.travel_to_data(target) <= region.travel
            and bool(np.linalg.norm(target - origin.local.positions) <= region.leash)
        )

    def _second_negative_mode(self, here: Waypoint) -> Floats | None:
        """Find a way down that no force points along, as out of a mirror plane."""
        for confirmed in (False, True):
            local = here.local
            others = np.flatnonzero((np.abs(here.along) < 0.5) | (self.course == "downhill"))
            if len(others) == 0 or local.curvatures[others[0]] > _SECOND_NEGATIVE:
                return None
            second = unit(local.modes[:, others[0]])
            if not confirmed:  # an updated Hessian often has such a mode by error
                here = self._stop_at(local.positions, here, second)
        return -second if second @ local.gradient > 0 else second


def _next_limit(before: LocalQuadratic, after: LocalQuadratic, step: Floats, limit: float) -> float:
    """Shorten the steps while the Hessian predicts them badly and the force grows."""
    error = np.linalg.norm(after.gradient - before.gradient - before.hessian_times(step))
    if after.force_norm < before.force_norm or error < 0.5 * before.force_norm:
        return min(_LONGEST_STEP, 1.5 * limit)
    if error > before.force_norm:
        return max(_SHORTEST_LIMIT, 0.5 * float(np.linalg.norm(step)))
    return limit


def newton_step(here: Waypoint, longest: float, spared: float) -> Floats:
    """Shift all curvatures by one amount until the (3N,) step is short enough, in Å and in q.

    A force of norm `spared` is left in the softest modes.
    """
    local = here.local
    curvatures, split = _split(here)
    directions = local.modes @ split
    pulls = -local.gradient @ directions
    if here.course != "downhill":
        pulls[0] = _climb(-pulls[0], curvatures[0], here.course)
    # Under a large force the soft curvatures mean little, so those modes wait.
    stiffness = np.maximum(np.abs(curvatures), max(SOFTEST, _WAITING * local.force_norm))
    pulls[1:] = _beyond(pulls[1:], stiffness[1:], local.duals @ split[:, 1:], spared)
    if here.is_gentle:
        way = directions[:, 0]
        most = min(longest / np.linalg.norm(way), _LONGEST_IN_Q / local.low.stretch(way)) / 2
        pulls[0] = np.clip(pulls[0], -most * stiffness[0], most * stiffness[0])
    steps = pulls / (stiffness + _SHIFTS[:, None]) @ directions.T
    short = np.linalg.norm(steps, axis=1) <= longest
    short &= here.local.low.stretch(steps) <= _LONGEST_IN_Q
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


def _split(here: Waypoint) -> tuple[Floats, Floats]:
    """Return curvatures and directions: the climbed one first, then the normal modes across it.

    A climbed direction that is no normal mode takes the others along, so that they stay relaxed.
    """
    local, along = here.local, here.along
    if not here.dragged:
        order = np.argsort(along == 0, kind="stable")
        return local.curvatures[order], np.diag(np.where(along, along, 1.0))[:, order]
    across = null_space(along[None])
    curvatures, turned = np.linalg.eigh((across.T * local.curvatures) @ across)
    across = across @ turned
    coupling = (along * local.curvatures) @ across
    along = along - across @ (coupling / (np.abs(curvatures) + _FOLLOWING))
    return np.append(along**2 @ local.curvatures, curvatures), np.column_stack([along, across])
