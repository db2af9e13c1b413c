"""DLGP's choice of true calls: where each walk begins, and when a mode is measured."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Prior, Start, Step, Surface
from saddlebench.geometry.space import unit
from saddlebench.methods.dual_level.cheap_hessian import CheapSurface
from saddlebench.methods.dual_level.dlgp_parameters import DLGPParameters
from saddlebench.methods.dual_level.model import DualLevelModel
from saddlebench.methods.dual_level.shoulder import Escape, Visit
from saddlebench.methods.dual_level.step import RIDGE, Course, uphill_mode
from saddlebench.methods.dual_level.walk import Reach, Stop, Walker
from saddlebench.methods.surrogate.region import Region

_RIVAL = 0.3  # a second mode with this share of the first one's curvature may be the real one
_PROBE = 0.04  # Å
_NEARLY_THERE = 0.1  # eV/Å
_STILL_MEASURED, _SAME_MODE = 0.3, 0.9  # Å, overlap
_BACKTRACKS = 2
_ON_A_RIDGE, _OFF_THE_RIDGE = -3.0, -2.0  # eV/Å²
_RETRACES = 3
_ROUGH_START, _ARRIVED = 1.0, 0.3  # eV/Å
_SAME_REACTION = 0.85  # overlap of two modes, as changes of q
_USUAL_FORCE = 10.0  # eV/Å, at which the trust radius has its nominal value


class Loop:
    def __init__(
        self, parameters: DLGPParameters, start: Start, surface: Surface, prior: Prior
    ) -> None:
        self._parameters, self._start = parameters, start
        self._surface, self._prior = surface, prior
        self._point = surface(start.positions)
        self._measured: Stop | None = None
        centre = self._point.gradient if start.direction is None else start.direction
        self._model = DualLevelModel(Region(start.space, start.positions, centre), parameters)
        self._cheap = CheapSurface(prior, start.space, self._model.features)
        course = Course.LOWEST if start.direction is None else Course.AIMED
        self._walker = Walker(self._model, self._cheap, course)
        self._escape = Escape()

    def run(self) -> Iterator[Step]:
        parameters = self._parameters
        here = anchor = first = self._first_stop()
        caution, backtracks = 1.0, _BACKTRACKS * parameters.backtrack
        retraces = _RETRACES * parameters.retrace * (self._point.force_norm > _ROUGH_START)
        point, may_escape = self._point, parameters.escape and self._start.direction is None
        diagnostics: dict[str, float] = {}
        for count in range(parameters.max_steps):
            here = self._with_sure_sign(here)
            diagnostics |= {"n_points": len(self._model), "prior_scale": self._model.scale}
            if count == 0 or not _in_a_basin(here):
                mode = here.mode.reshape(-1, 3)
                yield Step(here.shape.positions, mode, here.curvature, diagnostics)
            if may_escape:
                here = self._off_a_shoulder(here, point.energy)
            descending = self._walker.course is Course.DOWNHILL
            if backtracks and not descending and _lost_ridge(anchor, here):
                caution, backtracks = 0.5, backtracks - 1
                anchor = self._walker.revised(anchor)
            else:
                anchor, caution = here, min(1.0, 1.4 * caution)
            reach = self._reach(anchor, caution)
            end = self._walker.walk(anchor, reach)
            if 0 < count <= retraces and anchor is here:
                anchor = self._walker.revised(first)
                end = self._retraced(anchor, end, reach)
            point = self._surface.advance(here.shape.positions, end.shape.positions)
            diagnostics = {
                "trust_radius": reach.radius,
                "trust_distance": self._model.distance_to_data(point.positions),
                "escapes": self._escape.attempts,
            }
            cheap = self._cheap.at(point.positions, end.shape.cheap)
            self._model.add(point, cheap.point)
            here = self._walker.stop_on(cheap, end.mode)

    def _off_a_shoulder(self, here: Stop, energy: float) -> Stop:
        """Change course when an escape begins or ends, and return `here` with the mode to climb."""
        visit = Visit(energy, here.shape.force_norm, here.curvature)
        course = self._escape.course_after(visit, len(self._model))
        if course is self._walker.course:
            return here
        self._walker = replace(self._walker, course=course)
        return self._walker.stop_on(here.shape.cheap, unit(here.shape.gradient))

    def _reach(self, origin: Stop, caution: float) -> Reach:
        """A strained bond may relax far. Under a small force, a long move is the model's error."""
        by_force = float(np.clip((origin.shape.force_norm / _USUAL_FORCE) ** 0.25, 0.5, 2.0))
        parameters = self._parameters
        return Reach(caution * by_force * parameters.trust_radius, caution * parameters.max_travel)

    def _retraced(self, first: Stop, end: Stop, reach: Reach) -> Stop:
        """Return `end`, unless the model as it is now leads from the start to another reaction.

        The first walks rest mostly on the cheap surface, and may have taken a wrong turn.
        """
        if end.shape.force_norm < _ARRIVED and _same_reaction(first, end):
            return end
        other = self._walker.walk(first, reach)
        return end if _same_reaction(other, end) else other

    def _first_stop(self) -> Stop:
        start = self._start
        cheap = self._cheap.at(start.positions, None)
        self._model.add(self._point, cheap.point)
        shape = self._model.shape(cheap)
        here = Stop(
            shape, uphill_mode(shape, None if start.direction is None else start.direction.ravel())
        )
        if start.direction is not None or not self._parameters.probe_modes:
            return here
        if here.curvature > RIDGE and self._point.force_norm > _NEARLY_THERE:
            # The cheap surface may lack the true one's barrier, off which the force points.
            here = self._probed(here, unit(self._point.gradient.ravel()))
        mode = here.mode
        for _ in range(2):
            lowest = here.shape.curvatures[:2]
            if len(lowest) < 2 or lowest[1] >= min(0.0, _RIVAL * lowest[0]):
                break
            here = self._probed(here, mode)
            rivals = here.shape.modes[:, :2]
            mode = rivals[:, np.abs(mode @ rivals).argmin()]
        return here

    def _with_sure_sign(self, here: Stop) -> Stop:
        """Near the end, measure a curvature that is too weak to take from the cheap surface."""
        if not (RIDGE < here.curvature < 0 and here.shape.force_norm < _NEARLY_THERE):
            return here
        if self._measured is not None:
            moved = np.linalg.norm(here.shape.positions - self._measured.shape.positions)
            if moved < _STILL_MEASURED and abs(here.mode @ self._measured.mode) > _SAME_MODE:
                return here
        self._measured = here
        return self._probed(here, here.mode)

    def _probed(self, here: Stop, direction: Floats) -> Stop:
        """Return `here` as the model sees it after a true call just uphill along `direction`."""
        positions = here.shape.positions
        uphill = math.copysign(_PROBE, here.shape.gradient @ direction) * direction.reshape(-1, 3)
        probe = self._surface.advance(positions, positions + uphill)
        self._model.add(probe, self._prior(probe.positions))
        return self._walker.revised(here)


def _in_a_basin(here: Stop) -> bool:
    """Such a point is no estimate of a saddle, only on the way up a soft mode to one."""
    return here.curvature >= 0 and here.shape.force_norm < _NEARLY_THERE


def _lost_ridge(before: Stop, after: Stop) -> bool:
    flat = max(_OFF_THE_RIDGE, 0.2 * before.curvature)
    return before.curvature < _ON_A_RIDGE and after.curvature > flat


def _same_reaction(one: Stop, other: Stop) -> bool:
    """Compare modes by the distances that they change, which turning a group does not affect."""
    changes = [unit(stop.mode @ stop.shape.cheap.jacobian) for stop in (one, other)]
    return abs(float(changes[0] @ changes[1])) > _SAME_REACTION
