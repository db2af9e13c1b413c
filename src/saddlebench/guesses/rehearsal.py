"""A search between two ends and its descents, played through on the model at no true call."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice

from saddlebench.arrays import Floats
from saddlebench.contract import Point, Prior, Step
from saddlebench.errors import OutOfTime, PriorError
from saddlebench.geometry.rmsd import rmsd
from saddlebench.guesses.band import first_bands, relaxed
from saddlebench.guesses.concerted import concerted
from saddlebench.guesses.ends import ROLES, Ends
from saddlebench.methods.descent import descend, first_moves
from saddlebench.surrogate.levels import learned_levels
from saddlebench.surrogate.parameters import DLGPParameters
from saddlebench.surrogate.shape import Cheap, Model
from saddlebench.surrogate.walk import Reach, Walker

_WALKS, _DESCENT_STEPS = 4, 80
_AT_REST = 0.05  # eV/Å
_SAME_SADDLE = 0.05  # Å, RMSD
_ANYWHERE = Reach(math.inf, math.inf)


class Rehearsal:
    """The model is the cheap surface, corrected by the `known` calls of a search now at `last`."""

    def __init__(
        self,
        ends: Ends,
        known: Sequence[Point],
        last: Step,
        prior: Prior,
        parameters: DLGPParameters,
    ) -> None:
        self._ends, self._known, self._last, self._prior = ends, known, last, prior
        self._space, self._parameters = ends.reactant.space, parameters

    def strays(self) -> bool:
        """Whether the search's saddle is known not to join the ends."""
        try:
            return not self._joins(self._last)
        except (PriorError, OutOfTime):
            return False

    def other_saddle(self) -> Step | None:
        """Return another saddle of the model, which does join the ends, facing the product."""
        here = self._last.positions
        with suppress(PriorError, OutOfTime):
            for positions, direction in self._guesses():
                saddle = self._saddle_from(positions, direction)
                is_new = saddle and rmsd(self._space, saddle.positions, here) > _SAME_SADDLE
                if saddle and is_new and self._joins(saddle):
                    return saddle
        return None

    @cached_property
    def _levels(self) -> tuple[Model, Cheap]:
        return learned_levels(
            self._space, self._known, self._last.mode, self._prior, self._parameters
        )

    def _surface(self, positions: Floats) -> Point:
        return self._levels[0].point(self._prior(positions))

    def _guesses(self) -> Iterator[tuple[Floats, Floats]]:
        ends = self._ends
        for band in first_bands(ends):
            if ends.differ_in_bonds:
                positions = concerted(ends, band.halfway(ends), self._surface)
                yield positions, ends.aim(positions)
            else:
                band = relaxed(ends.reactant, band, self._surface)
                yield band.images[band.top], band.tangent(ends)

    def _saddle_from(self, positions: Floats, direction: Floats) -> Step | None:
        model, cheap = self._levels
        walker = Walker(model, cheap, aim=direction)
        here = walker.stop_on(cheap.at(positions, None), direction.ravel())
        for _ in range(_WALKS):
            here = walker.walk(here, _ANYWHERE)
            if here.shape.force_norm < _AT_REST and here.curvature < 0:
                mode = math.copysign(1.0, here.mode @ direction.ravel()) * here.mode
                return Step(here.shape.positions, mode.reshape(-1, 3), here.curvature)
        return None

    def _joins(self, saddle: Step) -> bool:
        if not self._ends.changed_by(saddle):
            return False
        if not self._ends.differ_in_bonds:
            return True
        moves = first_moves(self._space, saddle.mode, saddle.curvature, seed=0)
        reached = (self._ends.which_end(self._bottom(saddle.positions + move)) for move in moves)
        return {end.partition(",")[0] for end in reached} == set(ROLES)

    def _bottom(self, positions: Floats) -> Floats:
        steps = descend(self._ends.reactant, positions, self._surface, _AT_REST)
        try:
            for point in islice(steps, _DESCENT_STEPS):
                positions = point.positions
        except PriorError:
            raise
        except RuntimeError:  # ASE's line search has stalled, so the bottom is near
            pass
        return positions
