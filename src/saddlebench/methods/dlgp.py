"""The dual-level GP search: a call at the end of each walk, and where a mode's sign is in doubt."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import has_parted
from saddlebench.contract import Method, Prior, Start, Step, Surface
from saddlebench.errors import MethodError, PriorError
from saddlebench.methods.gpdimer import OTGPD
from saddlebench.methods.revisions import REVISIONS
from saddlebench.methods.sella import Sella, SellaParameters
from saddlebench.surrogate.levels import learned_levels
from saddlebench.surrogate.mode import RIDGE, Stop, doubtful_mode
from saddlebench.surrogate.parameters import DLGPParameters
from saddlebench.surrogate.region import decline_if_too_large
from saddlebench.surrogate.trust import CAREFUL, Trust, contradicts, loses_the_ridge
from saddlebench.surrogate.walk import Walker, reach_at

_SAFE_STEPS = 100
_STRIDE, _MOST_STRIDES = 0.2, 10  # Å
_WALL = 10.0  # eV/Å

_PROBE = 0.04  # Å
_NEARLY_THERE = 0.1  # eV/Å
_NEAR_THE_TOP = 0.4  # eV/Å
_CARRIED = 1.0  # Å over all components, past which the low-level Hessian is measured again


class DLGP(Method):
    """A Gaussian process learns how the target level differs from a low level, such as xTB."""

    name = "dlgp"
    Parameters = DLGPParameters
    revision = REVISIONS[name]

    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        decline_if_too_large(start.space)
        for name in self.parameters.idle():
            surface.warn(f"the parameter {name} has no effect")
        if surface.prior is not None:
            try:
                loop = Loop(self.parameters, start, surface, surface.prior)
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
                    yield from Sella(SellaParameters(max_steps=_SAFE_STEPS)).search(
                        loop.safe_start, surface
                    )
                return
        surface.prior = None
        yield from _without_a_low_level(start, surface)


def _without_a_low_level(start: Start, surface: Surface) -> Iterator[Step]:
    """With nothing to correct, the GP has to learn the whole surface, which OTGPD does."""
    steps = OTGPD().search(start, surface)
    yield (first := next(steps))
    if start.direction is not None and is_in_a_basin(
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


class Loop:
    def __init__(
        self, parameters: DLGPParameters, start: Start, surface: Surface, prior: Prior
    ) -> None:
        self._parameters, self._start = parameters, start
        self._surface, self._prior = surface, prior
        self._first = surface(start.positions)
        self._model, self._low = learned_levels(
            start.space, [*start.known, self._first], start.direction, prior, parameters
        )
        self._walker = Walker(self._model, self._low, aim=start.direction)
        self._trust, self._travelled = Trust(aimed=start.direction is not None), 0.0
        self._probed_at = np.full_like(start.positions, np.inf)
        self._trace: dict[str, float] = {}
        self.safe_start: Start | None = None
        """Where a safer method should begin, once the surrogate has lost all trust."""

    def run(self) -> Iterator[Step]:
        start, trust = self._start, self._trust
        aim = np.zeros_like(start.positions) if start.direction is None else start.direction
        here = self._walker.stop_on(self._low.at(start.positions, None), aim.ravel())
        # A bond that only our own steps have stretched is not the reaction that was meant.
        self._walker = replace(self._walker, drags=bool(len(here.shape.bond_rates)))
        if self._parameters.probe_modes and (direction := doubtful_mode(here)) is not None:
            here = self._probed(here, direction)
        is_new, dragged, tops = True, 0, []
        for count in range(self._parameters.max_steps):
            is_off_course = trust.is_off_course(here)
            if is_new and (count == 0 or not _in_a_basin(here)):
                here = self._with_sure_sign(here)
                trace = {"n_points": len(self._model), "prior_scale": self._model.scale}
                trace |= self._trace | {"dragged": dragged, "doubt": trust.doubt}
                yield Step(here.shape.positions, here.mode.reshape(-1, 3), here.curvature, trace)
            tops += [here.shape] if _is_near_a_top(here) else []
            if trust.is_spent:
                if tops and not is_off_course:
                    start = replace(
                        start, positions=min(tops, key=lambda top: top.force_norm).positions
                    )
                self.safe_start = start
                return
            if self._dragged_apart(here):
                raise MethodError("it fell apart, without a barrier along the initial mode")
            dragged += here.dragged
            there = self._stepped(here)
            is_new = there is not None
            here = there or self._walker.stop_on(here.shape.low, here.mode)

    def _stepped(self, here: Stop) -> Stop | None:
        """Walk on the surrogate and test it where the walk ends. None if the step is refused."""
        reach = replace(reach_at(here, self._parameters, self._travelled), leash=self._trust.leash)
        end = self._walker.walk(here, reach)
        if loses_the_ridge(here, end) and reach.leash > CAREFUL:
            end = self._walker.walk(here, replace(reach, leash=CAREFUL))
        self._travelled = self._model.travel_to_data(end.shape.positions)
        point = self._surface.advance(here.shape.positions, end.shape.positions)
        distance = self._model.distance_to_data(point.positions)
        self._trace = {"trust_radius": reach.radius, "trust_distance": distance}
        near = end.shape.low if self._travelled < _CARRIED else None
        low = self._low.at(point.positions, near)
        expected, there = self._model.point(low.point), None
        if not contradicts(here, expected, point):
            self._model.add(point, low.point)
            there = self._walker.stop_on(low, end.mode)
        if not self._trust.accepts(here, expected, point, there) or there is None:
            return None
        if self._walker.aim is not None and _overshot(here, there):
            back = (here.shape.positions - point.positions).ravel()
            aim = math.copysign(1, back @ here.mode) * here.mode.reshape(-1, 3)
            self._walker = replace(self._walker, aim=aim)
            return self._walker.stop_on(low, end.mode)
        return there

    def _with_sure_sign(self, here: Stop) -> Stop:
        """Near the end, measure a curvature that is too weak to take from the low-level method."""
        is_weak = RIDGE < here.curvature < 0 and here.shape.force_norm < _NEARLY_THERE
        if not is_weak or np.linalg.norm(here.shape.positions - self._probed_at) < CAREFUL:
            return here
        self._probed_at = here.shape.positions
        return self._probed(here, here.mode)

    def _probed(self, here: Stop, direction: Floats) -> Stop:
        """Return `here` as the model sees it after a true call just uphill along `direction`."""
        positions = here.shape.positions
        uphill = math.copysign(_PROBE, here.shape.gradient @ direction) * direction.reshape(-1, 3)
        probe = self._surface.advance(positions, positions + uphill)
        self._model.add(probe, self._prior(probe.positions))
        return self._walker.stop_on(here.shape.low, here.mode)

    def _dragged_apart(self, here: Stop) -> bool:
        """An aim would pull the pieces further apart for ever."""
        start = self._start
        if start.direction is None or not _in_a_basin(here):
            return False
        return has_parted(start.space, start.positions, here.shape.positions)


def _overshot(before: Stop, here: Stop) -> bool:
    """Whether a step has crossed a flat top, beyond which the aim would only drag further off."""
    return here.dragged and _is_near_a_top(before)


def _is_near_a_top(here: Stop) -> bool:
    return here.curvature < 0 and here.shape.force_norm < _NEAR_THE_TOP


def _in_a_basin(here: Stop) -> bool:
    return is_in_a_basin(here.curvature, here.shape.force_norm)


def is_in_a_basin(curvature: float, force_norm: float) -> bool:
    """Such a point is no estimate of a saddle, only on the way up a soft mode to one."""
    return curvature >= 0 and force_norm < _NEARLY_THERE
