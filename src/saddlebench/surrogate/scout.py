"""Searches on a low-level surface alone, which look ahead at no cost at the target level."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Prior, Step
from saddlebench.geometry.space import Space, unit
from saddlebench.surrogate.levels import learned_levels
from saddlebench.surrogate.mode import Stop
from saddlebench.surrogate.parameters import DLGPParameters
from saddlebench.surrogate.walk import Reach, Walker

_AT_REST = 0.05  # eV/Å
_MOST_WALKS, _TO_THE_RIDGE = 7, 3
_REACH = Reach(math.inf, math.inf, leash=1.0)  # Å, after which the caller has a look


class Scout:
    """It walks on a `surface` that is fast enough to be followed step by step."""

    def __init__(self, space: Space, start: Floats, aim: Floats, surface: Prior) -> None:
        model, self._low = learned_levels(space, [surface(start)], aim, surface, DLGPParameters())
        self._uphill, self._start = Walker(model, self._low, aim=unit(aim)), start
        self._top: Stop | None = None

    def saddle_near(self, is_lost: Callable[[Step], bool]) -> Step | None:
        walker = self._uphill
        assert walker.aim is not None
        here = walker.stop_on(self._low.at(self._start, None), walker.aim.ravel())
        for count in range(_MOST_WALKS):
            self._top = here = walker.walk(here, _REACH)
            step = Step(here.shape.positions, here.mode.reshape(-1, 3), here.curvature)
            if is_lost(step) or (count >= _TO_THE_RIDGE and here.curvature >= 0):
                return None
            if here.curvature < 0 and here.shape.force_norm < _AT_REST:
                return step
            if here.curvature < 0:  # on the ridge, the mode may turn away from the first aim
                walker = replace(walker, aim=step.mode * np.sign(np.vdot(step.mode, walker.aim)))
        return None

    def way_down(self, first_move: Floats) -> Iterator[Floats]:
        """From the saddle that it has found."""
        assert self._top is not None
        walker, top = replace(self._uphill, course="downhill", aim=None), self._top
        here = walker.stop_on(
            self._low.at(top.shape.positions + first_move, top.shape.low), top.mode
        )
        for _ in range(_MOST_WALKS):
            here = walker.walk(here, _REACH)
            yield here.shape.positions
            if here.shape.force_norm < _AT_REST / 2:
                return
