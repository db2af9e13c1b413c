"""The dual-level GP search: a call at the end of each walk, and where a mode's sign is in doubt."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import has_parted
from saddlebench.contract import Method, Point, Prior, Start, Step, Surface
from saddlebench.errors import MethodError, PriorError
from saddlebench.methods.gpdimer.search import OTGPD
from saddlebench.methods.revisions import REVISIONS
from saddlebench.methods.sella import SellaXtb, SellaXtbParameters
from saddlebench.surrogate.levels import trained_model
from saddlebench.surrogate.model import KINK, DLGPParameters
from saddlebench.surrogate.training import decline_if_too_large
from saddlebench.surrogate.walk import RIDGE, Walker, Waypoint, doubtful_mode, trust_region_at

_SAFE_STEPS = 100
_STRIDE, _MOST_STRIDES = 0.2, 10  # Å
_WALL = 10.0  # eV/Å

_PROBE = 0.04  # Å
_NEARLY_THERE = 0.1  # eV/Å
_NEAR_THE_TOP = 0.4  # eV/Å
_CARRIED = 1.0  # Å over all components, past which the low-level Hessian is measured again

_CAREFUL = 0.35
"""Å over all components: a step that the mode can follow, however wrong the surrogate is."""
_FAINT = -0.5  # eV/Å². A softer mode hardly belongs to a reaction.
_FAR_OFF = 0.5  # eV
_USUAL_ERROR = 2.5  # eV/Å, after a step as long as the trust radius
_SHORTEST_LEASH = 0.2  # Å, after an accepted step
_LEAST_KINK = 1.0  # eV/Å
_NOWHERE = 0.15  # Å from an earlier call
_MOST_STEPS, _MOST_FADED, _MOST_IDLE = 40, 5, 3


class DLGP(Method):
    """A Gaussian process learns how the target level differs from a low level, such as xTB."""

    name = "dlgp"
    Parameters = DLGPParameters
    revision = REVISIONS[name]

    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        decline_if_too_large(start.space)
        if surface.prior is not None:
            try:
                loop = _Search(self.parameters, start, surface, surface.prior)
                for step in loop.run():
                    yield step
                    start = replace(start, positions=step.positions, direction=step.mode)
            except PriorError as error:
                surface.warn(
                    f"the low-level method failed ({error}), and the search went on without it"
                )
            else:
                if loop.safe_start is not None:
                    surface.warn("the surrogate was not to be trusted, so Sella's steps took over")
                    sella = SellaXtb(SellaXtbParameters(max_steps=_SAFE_STEPS))
                    yield from sella.search(loop.safe_start, surface)
                return
        surface.prior = None
        yield from _without_a_low_level(start, surface)


def _without_a_low_level(start: Start, surface: Surface) -> Iterator[Step]:
    """With nothing to correct, the GP has to learn the whole surface, which OTGPD does."""
    steps = OTGPD().search(start, surface)
    yield (first := next(steps))
    if start.direction is not None and _is_in_a_basin(
        first.curvature, surface(first.positions).force_norm
    ):
        # OTGPD would forget the direction, and climb the softest mode.
        rim = _rim(start.positions, start.direction, surface)
        steps = OTGPD().search(replace(start, positions=rim), surface)
    yield from steps


def _rim(positions: Floats, direction: Floats, surface: Surface) -> Floats:
    """Go straight along the direction, until the slope stops growing."""
    slope = 0.0
    for _ in range(_MOST_STRIDES):
        point = surface.advance(positions, positions + _STRIDE * direction)
        positions, slope, before = point.positions, float(np.vdot(point.gradient, direction)), slope
        if slope < before or slope > _WALL:
            break
    return positions


class _Search:
    """Walks on the surrogate, and makes a call where the walk ends, again and again."""

    def __init__(
        self, parameters: DLGPParameters, start: Start, surface: Surface, prior: Prior
    ) -> None:
        self._parameters, self._start = parameters, start
        self._surface, self._prior = surface, prior
        known = [*start.known, surface(start.positions)]
        self._model = trained_model(start.space, known, start.direction, prior, parameters)
        self._walker = Walker(self._model, aim=start.direction)
        self._trust, self._travelled = Trust(), 0.0
        self._probed_at = np.full_like(start.positions, np.inf)
        self._trace: dict[str, float] = {}
        self.safe_start: Start | None = None
        """Where a safer method should begin, once the surrogate has lost all trust."""

    def run(self) -> Iterator[Step]:
        start, trust = self._start, self._trust
        aim = np.zeros_like(start.positions) if start.direction is None else start.direction
        here = self._walker.waypoint_at(
            self._model.low_level_at(start.positions, None), aim.ravel()
        )
        # A bond that only our own steps have stretched is not the reaction that was meant.
        self._walker = replace(self._walker, drags=bool(len(here.local.bond_rates)))
        if self._parameters.probe_modes and (direction := doubtful_mode(here)) is not None:
            here = self._probed(here, direction)
        is_new, dragged, idle, tops = True, 0, 0, []
        for count in range(self._parameters.max_steps):
            if is_new and (count == 0 or not _in_a_basin(here)):
                here = self._with_sure_sign(here)
                trace = {"n_points": len(self._model), "prior_scale": self._model.scale}
                trace |= self._trace | {"dragged": dragged}
                yield Step(here.local.positions, here.mode.reshape(-1, 3), here.curvature, trace)
            tops += [here.local] if _is_near_a_top(here) else []
            if trust.has_lost_the_reaction(here):
                self.safe_start = start
                return
            if count == _MOST_STEPS or idle == _MOST_IDLE:
                best = min(tops, key=lambda top: top.force_norm) if tops else start
                self.safe_start = replace(start, positions=best.positions)
                return
            if self._dragged_apart(here):
                raise MethodError("it fell apart, without a barrier along the initial mode")
            dragged += here.dragged
            there = self._stepped(here)
            is_new = there is not None
            here = there or self._walker.waypoint_at(here.local.low, here.mode)
            is_circling = self._travelled < _NOWHERE and here.local.force_norm > _NEAR_THE_TOP
            idle += is_circling and self._model.is_aimed_at_an_adsorbate

    def _stepped(self, here: Waypoint) -> Waypoint | None:
        """Walk on the surrogate and test it where the walk ends. None if the step is refused."""
        region = replace(
            trust_region_at(here, self._parameters, self._travelled), leash=self._trust.leash
        )
        end = self._walker.walk(here, region)
        if _loses_the_ridge(here, end) and region.leash > _CAREFUL:
            end = self._walker.walk(here, replace(region, leash=_CAREFUL))
        self._travelled = self._model.travel_to_data(end.local.positions)
        point = self._surface.advance(here.local.positions, end.local.positions)
        distance = self._model.distance_to_data(point.positions)
        self._trace = {"trust_radius": region.radius, "trust_distance": distance}
        near = end.local.low if self._travelled < _CARRIED else None
        low = self._model.low_level_at(point.positions, near)
        expected, there = self._model.point(low.point), None
        if not _contradicts(here, expected, point):
            length = float(np.linalg.norm(point.positions - here.local.positions))
            if len(self._model) > 2 and _error(expected, point) > max(_LEAST_KINK, KINK * length):
                self._model.forget()
            self._model.add(point, low.point)
            there = self._walker.waypoint_at(low, end.mode)
        if not self._trust.accepts(here, expected, point, there) or there is None:
            return None
        if self._walker.aim is not None and _overshot(here, there):
            back = (here.local.positions - point.positions).ravel()
            aim = math.copysign(1, back @ here.mode) * here.mode.reshape(-1, 3)
            self._walker = replace(self._walker, aim=aim)
            return self._walker.waypoint_at(low, end.mode)
        return there

    def _with_sure_sign(self, here: Waypoint) -> Waypoint:
        """Near the end, measure a curvature that is too weak to take from the low-level method."""
        is_weak = RIDGE < here.curvature < 0 and here.local.force_norm < _NEARLY_THERE
        if not is_weak or np.linalg.norm(here.local.positions - self._probed_at) < _CAREFUL:
            return here
        self._probed_at = here.local.positions
        return self._probed(here, here.mode)

    def _probed(self, here: Waypoint, direction: Floats) -> Waypoint:
        """Return `here` as the model sees it after a true call just uphill along `direction`."""
        positions = here.local.positions
        uphill = math.copysign(_PROBE, here.local.gradient @ direction) * direction.reshape(-1, 3)
        probe = self._surface.advance(positions, positions + uphill)
        self._model.add(probe, self._prior(probe.positions))
        return self._walker.waypoint_at(here.local.low, here.mode)

    def _dragged_apart(self, here: Waypoint) -> bool:
        """Whether the pieces have parted, which an aim would pull further apart for ever."""
        start = self._start
        if start.direction is None or not _in_a_basin(here):
            return False
        return has_parted(start.space, start.positions, here.local.positions)


def _overshot(before: Waypoint, here: Waypoint) -> bool:
    """Whether a step has crossed a flat top, beyond which the aim would only drag further off."""
    return here.dragged and _is_near_a_top(before)


def _is_near_a_top(here: Waypoint) -> bool:
    return here.curvature < 0 and here.local.force_norm < _NEAR_THE_TOP


def _in_a_basin(here: Waypoint) -> bool:
    return _is_in_a_basin(here.curvature, here.local.force_norm)


def _is_in_a_basin(curvature: float, force_norm: float) -> bool:
    """Whether a point is no estimate of a saddle, but only on the way up a soft mode to one."""
    return curvature >= 0 and force_norm < _NEARLY_THERE


@dataclass
class Trust:
    """How far the surrogate is believed. Each true call is a test of it."""

    leash: float = math.inf
    """The longest step from the last accepted point, in Å over all components."""
    _faded: int | None = None

    def has_lost_the_reaction(self, here: Waypoint) -> bool:
        """Whether the steep mode that the search once followed has been gone for several steps."""
        if here.reacts and here.curvature < RIDGE:
            self._faded = 0
        elif self._faded is not None:
            self._faded = 0 if here.curvature < _FAINT else self._faded + 1
        return self._faded == _MOST_FADED

    def accepts(
        self, origin: Waypoint, expected: Point, found: Point, there: Waypoint | None
    ) -> bool:
        """Judge a step. `there` is its end once that is learned, and None if it `_contradicts`."""
        length = float(np.linalg.norm(found.positions - origin.local.positions))
        miss, force = abs(found.energy - expected.energy), origin.local.force_norm
        if there is None or (length > _CAREFUL and _has_strayed(origin, there, miss)):
            self.leash = min(length / 2, _CAREFUL)
            return False
        if _error(expected, found) > max(_USUAL_ERROR, 0.7 * force):
            self.leash = max(length / 2, _SHORTEST_LEASH)
        elif miss < _FAR_OFF / 3:
            self.leash *= 2
        return True


def _contradicts(origin: Waypoint, expected: Point, found: Point) -> bool:
    """Whether a call is beyond a cusp or on another SCF solution, and so would bend the fit."""
    error = max(_error(expected, found), found.force_norm)
    return bool(origin.curvature < RIDGE and error > 1 + 10 * origin.local.force_norm)


def _loses_the_ridge(before: Waypoint, after: Waypoint) -> bool:
    fades = after.curvature > max(RIDGE, 0.3 * before.curvature)
    return _reacts(before) and (fades or not after.reacts)


def _error(expected: Point, found: Point) -> float:
    return float(np.linalg.norm(found.gradient - expected.gradient))


def _reacts(here: Waypoint) -> bool:
    return here.reacts and here.curvature < _FAINT


def _has_strayed(origin: Waypoint, there: Waypoint, miss: float) -> bool:
    has_turned = float(abs(origin.mode @ there.mode)) < 0.5
    return _loses_the_ridge(origin, there) or (miss > _FAR_OFF and has_turned)
