"""Down one side of a saddle: the mass-weighted path on the dual-level model, then the minimum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Point, Prior, Surface
from saddlebench.geometry.space import Space
from saddlebench.surrogate.levels import trained_model
from saddlebench.surrogate.model import KINK, DLGPParameters, LocalQuadratic, LowLevelPoint, Model
from saddlebench.surrogate.walk import Walker, trust_region_at

_STRIDES = np.minimum(0.06 * 1.1 ** np.arange(80), 0.3)  # Å √amu
_LONGEST_MOVE = 0.1  # Å
_UNSEEN = 0.25  # weighted q from the nearest true call, at which the path gets another
_OFF_THE_PATH = 0.5  # eV/Å. After so large an error of the model, the last leg is traced again.
_MAX_RETRACES = 3
_ABOVE_THE_SADDLE = 0.01  # eV. From there, a descent could end in any valley.
_VALLEY_FLOOR = 0.05  # eV/Å
# Updates along one soft, curved valley, as of a torsion, stiffen the Hessian without bound.
_MOST_GROWTH = 2.0  # of its norm since the last measurement
_MAX_WALKS = 40
_STIFFEST = 500.0  # eV/Å². A walk that moves as little as such a spring would is stuck.
_TIMES = np.geomspace(1e-4, 1e4, 240)  # amu Å²/eV


@dataclass(frozen=True, eq=False)
class PathPoint:
    point: Point
    is_true: bool
    is_last: bool = False
    """Whether it is the minimum."""


class ModelPath:
    """The IRC on the model. Both sides share one model, so the second learns from the first."""

    def __init__(
        self,
        space: Space,
        masses: Floats,
        known: Sequence[Point],
        mode: Floats,
        prior: Prior,
        parameters: DLGPParameters,
    ) -> None:
        """`known` holds the search's true points, with the saddle last."""
        self._trained_on = lambda points: trained_model(
            space, points, mode, prior, parameters, _MOST_GROWTH
        )
        self._model = self._trained_on(known)
        self._parameters, self._ceiling = parameters, known[-1].energy + _ABOVE_THE_SADDLE
        self._top = self._model.low_level_at(known[-1].positions, None)
        self._roots = np.repeat(np.sqrt(masses), 3)

    def descend(self, first_move: Floats, surface: Surface, fmax: float) -> Iterator[PathPoint]:
        """Yield the path, and then each try at the minimum. It stops early where it is stuck.

        A model's point holds the low-level energy and gradient, until it is `corrected`.
        """
        here = self._model.low_level_at(self._top.point.positions + first_move, self._top)
        yield PathPoint(here.point, False)
        strides, retraced, at_the_floor = _STRIDES, 0, False
        while not at_the_floor:
            leg, at_the_floor = self._leg(here, strides)
            if not leg:
                break
            expected = self._model.point(leg[-1].point)
            point, last = _called(self._model, surface, here, leg[-1])
            surprise = np.linalg.norm(point.gradient - expected.gradient)
            has_climbed = point.energy > self._ceiling
            if (has_climbed or surprise > _OFF_THE_PATH) and retraced < _MAX_RETRACES:
                retraced, at_the_floor = retraced + 1, False
                continue
            if has_climbed:
                break
            yield from (PathPoint(place.point, False) for place in leg[:-1])
            yield PathPoint(point, True, at_the_floor and point.force_norm < fmax)
            here, strides = last, strides[len(leg) :]
        yield from self._minimise(here, surface, fmax)

    def escape(
        self, origin: Point, move: Floats, surface: Surface, fmax: float
    ) -> Iterator[PathPoint]:
        """Go on to a minimum from a point that the surrogate took for one."""
        here = self._model.low_level_at(origin.positions, None)
        target = self._model.low_level_at(origin.positions + move, here)
        point, here = _called(self._model, surface, here, target)
        yield PathPoint(point, True)
        yield from self._minimise(here, surface, fmax)

    def _minimise(self, here: LowLevelPoint, surface: Surface, fmax: float) -> Iterator[PathPoint]:
        """After a kink, a new model goes on. The old one still serves the path."""
        model, climbs, renewals = self._model, 0, 0
        for _ in range(_MAX_WALKS):
            walker = Walker(model, "downhill")
            start = walker.waypoint_at(here, np.zeros(self._roots.size))
            end = walker.walk(start, trust_region_at(start, self._parameters, math.inf))
            point, reached = _called(model, surface, here, end.local.low)
            moved = np.linalg.norm(point.positions - start.local.positions)
            surprise = np.linalg.norm(point.gradient.ravel() - end.local.gradient)
            if point.energy <= self._ceiling:
                here = reached
                yield PathPoint(point, True, point.force_norm < fmax)
            elif (climbs := climbs + 1) > _MAX_RETRACES:
                return
            if moved < max(point.force_norm / _STIFFEST, surprise / KINK):
                if (renewals := renewals + 1) > _MAX_RETRACES:
                    return
                model = self._trained_on([surface(here.point.positions)])
                here = model.low_level_at(here.point.positions, None)

    def corrected(self, step: PathPoint) -> Point:
        """Return a point as the model sees it now, with all that it has learned since."""
        return step.point if step.is_true else self._model.point(step.point)

    def _leg(self, here: LowLevelPoint, strides: Floats) -> tuple[list[LowLevelPoint], bool]:
        """Go on until the model has seen nothing nearby. Say if the valley's floor came first."""
        leg: list[LowLevelPoint] = []
        strongest, height = 0.0, self._model.point(here.point).energy
        for stride in strides:
            local = self._model.quadratic(here)
            strongest = max(strongest, local.force_norm)
            if local.force_norm < min(_VALLEY_FLOOR, 0.5 * strongest):
                break
            for share in (1.0, 0.3, 0.1):
                target = here.curved(self._stride(local, share * stride))
                here = self._model.low_level_at(target, local.low)
                if (energy := self._model.point(here.point).energy) < height:
                    height = energy
                    break
            else:
                break
            leg.append(here)
            if self._model.distance_to_data(here.point.positions) > _UNSEEN:
                return leg, False
        return leg, True

    def _stride(self, local: LocalQuadratic, length: float) -> Floats:
        """Follow the steepest descent of the local quadratic (Page and McIver, 1988)."""
        basis, duals = np.linalg.qr(local.duals / self._roots[:, None])
        curvatures, modes = np.linalg.eigh((duals * local.curvatures) @ duals.T)
        modes = basis @ modes
        curvatures = np.where(np.abs(curvatures) < 1e-9, 1e-9, curvatures)
        travelled = np.expm1(np.minimum(-curvatures * _TIMES[:, None], 50)) / curvatures
        moves = travelled * (local.gradient / self._roots @ modes) @ modes.T
        too_far = np.linalg.norm(moves, axis=1) > length
        too_far |= np.linalg.norm(moves / self._roots, axis=1) > _LONGEST_MOVE
        return moves[too_far.argmax() if too_far.any() else -1] / self._roots


def _called(
    model: Model, surface: Surface, origin: LowLevelPoint, target: LowLevelPoint
) -> tuple[Point, LowLevelPoint]:
    point = surface.advance(origin.point.positions, target.point.positions)
    low = model.low_level_at(point.positions, target)
    model.add(point, low.point)
    return point, low
