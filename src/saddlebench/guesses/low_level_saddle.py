"""Searches and IRCs on the low-level method or the surrogate, at no call to the target level."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Point, Prior, Start, Step
from saddlebench.errors import Declined, MethodError, OutOfTime, PriorError, SurfaceError
from saddlebench.geometry.space import Space, unit
from saddlebench.methods.descent import bottom_near, first_moves
from saddlebench.methods.dlgp import DLGP
from saddlebench.reactions.ends import ROLES, Ends
from saddlebench.surrogate.levels import trained_model
from saddlebench.surrogate.model import DLGPParameters
from saddlebench.surrogate.walk import TrustRegion, Walker, Waypoint

_MOST_STEPS, _DESCENT_STEPS = 10, 80
_AT_REST = 0.05  # eV/Å

_MOST_WALKS, _TO_THE_RIDGE = 7, 3
_REACH = TrustRegion(math.inf, math.inf, leash=1.0)  # Å, after which the caller has a look


def saddle_near(
    space: Space, positions: Floats, aim: Floats, surface: Prior, is_lost: Callable[[Step], bool]
) -> Step | None:
    start = Start(positions, space, unit(aim), np.random.default_rng(0))
    with (
        suppress(SurfaceError, MethodError, Declined, ValueError),
        closing(DLGP().search(start, _LowLevelAsTarget(surface))) as steps,  # type: ignore[type-var]
    ):
        for step in islice(steps, _MOST_STEPS):
            if is_lost(step):
                return None
            if step.curvature < 0 and surface(step.positions).force_norm < _AT_REST:
                return step
    return None


class _LowLevelAsTarget:
    """The low-level method as a method's `Surface`, and as its own prior."""

    def __init__(self, surface: Prior) -> None:
        self._surface = surface
        self.prior: Prior | None = surface

    def __call__(self, positions: Floats) -> Point:
        return self._surface(positions)

    def advance(self, origin: Floats, target: Floats) -> Point:
        return self._surface(target)

    def warn(self, text: str) -> None:
        raise MethodError(text)  # A method that has to fall back is not worth waiting for here.

    def check_time(self) -> None:
        """Do nothing, since each call checks the time."""


def strays(
    ends: Ends, known: Sequence[Point], saddle: Step, prior: Prior, parameters: DLGPParameters
) -> bool:
    """Whether a saddle is known not to join the ends. The `known` calls correct the `prior`."""
    if not (ends.changed_by(saddle) and ends.differ_in_bonds):
        return not ends.changed_by(saddle)
    space = ends.reactant.space
    try:
        model = trained_model(space, known, saddle.mode, prior, parameters)
        bottoms = [
            bottom_near(
                ends.reactant,
                saddle.positions + move,
                lambda at: model.point(prior(at)),
                _AT_REST,
                _DESCENT_STEPS,
            )
            for move in first_moves(space, saddle.mode, saddle.curvature, seed=0)
        ]
    except (PriorError, OutOfTime):
        return False
    return {ends.which_end(bottom).role for bottom in bottoms} != set(ROLES)


class Scout:
    """A search on a `surface` that is fast enough to be followed step by step."""

    def __init__(self, space: Space, start: Floats, aim: Floats, surface: Prior) -> None:
        model = trained_model(space, [surface(start)], aim, surface, DLGPParameters())
        self._uphill, self._start = Walker(model, aim=unit(aim)), start
        self._top: Waypoint | None = None

    def saddle_near(self, is_lost: Callable[[Step], bool]) -> Step | None:
        walker = self._uphill
        assert walker.aim is not None
        here = walker.waypoint_at(walker.model.low_level_at(self._start, None), walker.aim.ravel())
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
        low = walker.model.low_level_at(top.local.positions + first_move, top.local.low)
        here = walker.waypoint_at(low, top.mode)
        for _ in range(_MOST_WALKS):
            here = walker.walk(here, _REACH)
            yield here.local.positions
            if here.local.force_norm < _AT_REST / 2:
                return
