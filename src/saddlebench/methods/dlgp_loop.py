"""DLGP's choice of true calls: at the end of each walk, and where a mode's sign is in doubt."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import has_parted
from saddlebench.contract import Prior, Start, Step, Surface
from saddlebench.errors import MethodError
from saddlebench.surrogate.levels import two_levels
from saddlebench.surrogate.mode import RIDGE, Stop, doubtful_descent, doubtful_mode
from saddlebench.surrogate.parameters import DLGPParameters
from saddlebench.surrogate.walk import Walker, reach_at

_PROBE = 0.04  # Å
_NEARLY_THERE = 0.1  # eV/Å
_NEAR_THE_TOP = 0.4  # eV/Å
_STILL_MEASURED, _SAME_MODE = 0.3, 0.9  # Å, overlap
_PATIENCE = 8  # calls spent dragging, before the half-formed bonds are given up


class Loop:
    def __init__(
        self, parameters: DLGPParameters, start: Start, surface: Surface, prior: Prior
    ) -> None:
        self._parameters, self._start = parameters, start
        self._surface, self._prior = surface, prior
        self._first = surface(start.positions)
        self._measured: Stop | None = None
        self._aim = self._first.gradient if start.direction is None else start.direction
        self._model, self._cheap = two_levels(
            start.space, start.positions, start.direction, parameters, prior
        )
        self._walker = Walker(self._model, self._cheap, aim=start.direction)

    def run(self) -> Iterator[Step]:
        cheap = self._cheap.at(self._start.positions, None)
        self._model.add(self._first, cheap.point)
        here = self._walker.stop_on(cheap, self._aim.ravel())
        for doubt in (doubtful_mode, doubtful_descent) * self._parameters.probe_modes:
            if (direction := doubt(here)) is not None:
                here = self._probed(here, direction)
        diagnostics: dict[str, float] = {}
        dragged, travelled = 0, 0.0
        for count in range(self._parameters.max_steps):
            here = self._with_sure_sign(here)
            diagnostics |= {"n_points": len(self._model), "prior_scale": self._model.scale}
            if count == 0 or not _in_a_basin(here):
                mode = here.mode.reshape(-1, 3)
                yield Step(here.shape.positions, mode, here.curvature, diagnostics)
            if self._dragged_apart(here):
                raise MethodError("it fell apart, without a barrier along the aim")
            dragged += here.dragged
            if dragged >= _PATIENCE:
                self._walker = replace(self._walker, course="lowest")
            reach = reach_at(here, self._parameters, travelled)
            end = self._walker.walk(here, reach)
            travelled = self._model.travel_to_data(end.shape.positions)
            point = self._surface.advance(here.shape.positions, end.shape.positions)
            diagnostics = {
                "trust_radius": reach.radius,
                "trust_distance": self._model.distance_to_data(point.positions),
                "dragged": dragged,
            }
            cheap = self._cheap.at(point.positions, end.shape.cheap)
            self._model.add(point, cheap.point)
            here, before = self._walker.stop_on(cheap, end.mode), here
            if self._walker.aim is not None and _overshot(before, here):
                back = (before.shape.positions - point.positions).ravel()
                aim = math.copysign(1, back @ before.mode) * before.mode.reshape(-1, 3)
                self._walker = replace(self._walker, aim=aim)
                here = self._walker.stop_on(cheap, end.mode)
            if (
                self._parameters.probe_modes
                and end.reacts
                and (lost := doubtful_mode(here)) is not None
            ):
                here = self._probed(here, lost)

    def _with_sure_sign(self, here: Stop) -> Stop:
        """Near the end, measure a curvature that is too weak to take from the cheap surface."""
        if not (RIDGE < here.curvature < 0 and here.shape.force_norm < _NEARLY_THERE):
            return here
        positions, mode = here.shape.positions, here.mode
        if self._measured is not None:
            moved = np.linalg.norm(positions - self._measured.shape.positions)
            if moved < _STILL_MEASURED and abs(mode @ self._measured.mode) > _SAME_MODE:
                return here
        self._measured = here
        return self._probed(here, mode)

    def _probed(self, here: Stop, direction: Floats) -> Stop:
        """Return `here` as the model sees it after a true call just uphill along `direction`."""
        positions = here.shape.positions
        uphill = math.copysign(_PROBE, here.shape.gradient @ direction) * direction.reshape(-1, 3)
        probe = self._surface.advance(positions, positions + uphill)
        self._model.add(probe, self._prior(probe.positions))
        return self._walker.stop_on(here.shape.cheap, here.mode)

    def _dragged_apart(self, here: Stop) -> bool:
        """An aim would pull the pieces further apart for ever."""
        start = self._start
        if start.direction is None or not _in_a_basin(here):
            return False
        return has_parted(start.space, start.positions, here.shape.positions)


def _overshot(before: Stop, here: Stop) -> bool:
    """Whether a step has crossed a flat top, beyond which the aim would only drag further off."""
    return here.dragged and before.curvature < 0 and before.shape.force_norm < _NEAR_THE_TOP


def _in_a_basin(here: Stop) -> bool:
    """Such a point is no estimate of a saddle, only on the way up a soft mode to one."""
    return here.curvature >= 0 and here.shape.force_norm < _NEARLY_THERE
