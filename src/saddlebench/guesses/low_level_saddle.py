"""A search on the low-level method alone, which costs no call at the target level."""

from collections.abc import Callable
from contextlib import closing, suppress
from itertools import islice

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Point, Prior, Start, Step
from saddlebench.errors import Declined, MethodError, SurfaceError
from saddlebench.geometry.space import Space, unit
from saddlebench.methods.dlgp import DLGP

_MOST_STEPS, _AT_REST = 10, 0.05  # eV/Å


def saddle_near(
    space: Space, positions: Floats, aim: Floats, surface: Prior, is_lost: Callable[[Step], bool]
) -> Step | None:
    start = Start(positions, space, unit(aim), np.random.default_rng(0))
    with (
        suppress(SurfaceError, MethodError, Declined, ValueError),
        closing(DLGP().search(start, _Itself(surface))) as steps,  # type: ignore[type-var]
    ):
        for step in islice(steps, _MOST_STEPS):
            if is_lost(step):
                return None
            if step.curvature < 0 and surface(step.positions).force_norm < _AT_REST:
                return step
    return None


class _Itself:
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
        """Each call does."""
