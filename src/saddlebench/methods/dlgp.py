"""The dual-level GP search."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.errors import SurfaceError
from saddlebench.geometry.space import unit
from saddlebench.methods.contract import Method, Point, Prior, Start, Step, Surface
from saddlebench.methods.dual_level.cheap_hessian import CheapSurface
from saddlebench.methods.dual_level.model import DualLevelModel
from saddlebench.methods.dual_level.parameters import DLGPParameters
from saddlebench.methods.dual_level.step import uphill_mode
from saddlebench.methods.dual_level.walk import RIDGE, Stop, Walker
from saddlebench.methods.otgpd import OTGPD
from saddlebench.methods.surrogate.region import Region, decline_if_too_large

_RIVAL = 0.3  # a second mode with this share of the first one's curvature may be the real one
_PROBE = 0.04  # Å
_NEARLY_THERE = 0.1  # eV/Å
_STILL_MEASURED, _SAME_MODE = 0.3, 0.9  # Å, overlap
_BACKTRACKS = 2
_ON_A_RIDGE, _OFF_THE_RIDGE = -3.0, -2.0  # eV/Å²


class DLGP(Method):
    """A Gaussian process learns only how the true surface differs from a cheap one, such as xTB."""

    name = "dlgp"
    Parameters = DLGPParameters

    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        decline_if_too_large(start.space)
        if surface.prior is not None:
            try:
                for step in _Loop(self.parameters, start, surface, _flagged(surface.prior)).run():
                    yield step
                    start = replace(start, positions=step.positions, direction=step.mode)
                return
            except _PriorFailed as error:
                surface.warn(
                    f"the cheap surface failed ({error}), and the search went on without it"
                )
        # With nothing to correct, the GP has to learn the whole surface, which OTGPD does.
        surface.prior = None
        yield from OTGPD().search(start, surface)


class _PriorFailed(SurfaceError):
    pass


def _flagged(prior: Prior) -> Prior:
    """Make the cheap surface's failures differ from the true one's."""

    def evaluate(positions: Floats) -> Point:
        try:
            return prior(positions)
        except SurfaceError as error:
            raise _PriorFailed(error) from error

    return evaluate


class _Loop:
    def __init__(
        self, parameters: DLGPParameters, start: Start, surface: Surface, prior: Prior
    ) -> None:
        self._parameters, self._start, self._surface, self._prior = (
            parameters,
            start,
            surface,
            prior,
        )
        self._point = surface(start.positions)
        self._measured: Stop | None = None
        centre = self._point.gradient if start.direction is None else start.direction
        self._model = DualLevelModel(Region(start.space, start.positions, centre), parameters)
        self._cheap = CheapSurface(prior, start.space, self._model.features)
        self._walker = Walker(self._model, self._cheap, parameters, start.direction is not None)

    def run(self) -> Iterator[Step]:
        here = anchor = self._first_stop()
        reach, backtracks = 1.0, _BACKTRACKS * self._parameters.backtrack
        diagnostics: dict[str, float] = {}
        for _ in range(self._parameters.max_steps):
            here = self._with_sure_sign(here)
            diagnostics |= {"n_points": len(self._model), "prior_scale": self._model.scale}
            yield Step(here.shape.positions, here.mode.reshape(-1, 3), here.curvature, diagnostics)
            if backtracks and _lost_ridge(anchor, here):
                reach, backtracks = 0.5, backtracks - 1
                anchor = self._walker.stop_at(anchor.shape.positions, anchor)
            else:
                anchor, reach = here, min(1.0, 1.4 * reach)
            end = self._walker.walk(anchor, reach)
            point = self._surface.advance(anchor.shape.positions, end.shape.positions)
            diagnostics = {
                "trust_radius": reach * self._parameters.trust_radius,
                "trust_distance": self._model.distance_to_data(point.positions),
            }
            here = self._learn(point, end)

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
        return self._walker.stop_at(positions, here)

    def _learn(self, point: Point, near: Stop) -> Stop:
        cheap = self._cheap.at(point.positions, near.shape.cheap)
        self._model.add(point, cheap.point)
        return self._walker.stop_at(
            point.positions, replace(near, shape=replace(near.shape, cheap=cheap))
        )


def _lost_ridge(before: Stop, after: Stop) -> bool:
    flat = max(_OFF_THE_RIDGE, 0.2 * before.curvature)
    return before.curvature < _ON_A_RIDGE and after.curvature > flat
