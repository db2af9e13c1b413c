"""The dual-level GP search."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Method, Start, Step, Surface
from saddlebench.errors import PriorError
from saddlebench.methods.dlgp_loop import Loop, is_in_a_basin
from saddlebench.methods.otgpd import OTGPD
from saddlebench.methods.revisions import REVISIONS
from saddlebench.methods.sella import Sella, SellaParameters
from saddlebench.surrogate.parameters import DLGPParameters
from saddlebench.surrogate.region import decline_if_too_large

_SAFE_STEPS = 100
_STRIDE, _MOST_STRIDES = 0.2, 10  # Å
_WALL = 10.0  # eV/Å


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
