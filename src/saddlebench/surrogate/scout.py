"""Searches on a low-level surface alone, which look ahead at no cost at the target level."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Prior, Step
from saddlebench.geometry.space import Space, unit
from saddlebench.surrogate.levels import trained_model
from saddlebench.surrogate.model import DLGPParameters
from saddlebench.surrogate.walk import TrustRegion, Walker, Waypoint

_AT_REST = 0.05  # eV/Å
_MOST_WALKS, _TO_THE_RIDGE = 7, 3
_REACH = TrustRegion(math.inf, math.inf, leash=1.0)  # Å, after which the caller has a look


class Scout:
    """A search on a `surface` that is fast enough to be followed step by step."""

    def __init__(self, space: Space, start: Floats, aim: Floats, surface: Prior) -> None:
        model = trained_model(space, [surface(start)], aim, surface, DLGPParameters())
        self._uphill, self._start = Walker(model, aim=unit(aim)), start
        self._top: Waypoint | None = None

    def saddle_near(self, is_lost: Callable[[Step], bool]) -> Step | None:
        walker = self._uphill
        assert walker.aim is not None
        here = walker.waypoint_at(walker.model.low.at(self._start, None), walker.aim.ravel())
        for count in range(_MOST_WALKS):
            self._top = here = walker.walk(here, _REACH)
            step = Step(here.local.positions, here.mode.reshape(-1, 3), here.curvature)
            if is_lost(step) or (count >= _TO_THE_RIDGE and here.curvature >= 0):
                return None
            if here.curvature < 0 and here.local.force_norm < _AT_REST:
                return step
            if here.curvature < 0:  # on the ridge, the mode may turn away from the first aim
                walker = replace(walker, aim=step.mode * np.sign(np.vdot(step.mode, walker.aim)))
        return None

    def way_down(self, first_move: Floats) -> Iterator[Floats]:
        """Yield geometries on the way down from the saddle that it has found."""
        assert self._top is not None
        walker, top = replace(self._uphill, course="downhill", aim=None), self._top
        low = walker.model.low.at(top.local.positions + first_move, top.local.low)
        here = walker.waypoint_at(low, top.mode)
        for _ in range(_MOST_WALKS):
            here = walker.walk(here, _REACH)
            yield here.local.positions
            if here.local.force_norm < _AT_REST / 2:
                return
