"""Following a way out of the minimum on the low-level method, to see if it is new and how high."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import has_parted
from saddlebench.contract import Point, Prior, Step
from saddlebench.errors import Declined, SurfaceError
from saddlebench.geometry.space import Space, longest_move
from saddlebench.guesses.exits import Exit, Exits
from saddlebench.guesses.low_level_saddle import Scout, saddle_near
from saddlebench.guesses.relaxation import relaxing
from saddlebench.jobs.exploring.checkpoint import SAME_PLACE, Try
from saddlebench.jobs.exploring.surroundings import Surroundings
from saddlebench.methods.descent import first_moves
from saddlebench.reactions.reaction import is_molecular
from saddlebench.surrogate.fitted_potential import FittedPotential

_NO_SADDLE, _NO_WAY_BACK = 0.5, 1.5  # eV, added to a barrier for its rank
_HOME = 0.35  # Å that an atom may be off the minimum, on another level of theory
_DESCENT_CALLS = 40


class Screening:
    """It makes each try as far as the low-level method can."""

    def __init__(self, around: Surroundings, low_level: Prior | None) -> None:
        self._around, self._low_level, self._space = around, low_level, around.structure.space
        modes = [np.array(mode) for mode in around.minimum.soft_modes]
        self.exits = Exits(around.structure, around.symmetry, modes, around.problem.settings.seed)
        self._fitted: tuple[list[Point], Prior] | None = None

    def tried(self, number: int) -> Try:
        start = self.exits.start(number - 1, self._low_level)
        if (surface := self._low_level) is None:
            return Try(start.name, start.positions, start.direction)
        with suppress(SurfaceError, Declined, np.linalg.LinAlgError):
            if is_molecular(self._around.structure):
                return self._followed(start, _MoleculeScout(self._space, start, surface), surface)
            surface = self._corrected(surface)
            scout = Scout(self._space, start.positions, start.direction, surface)
            return self._followed(start, scout, surface)
        return Try(start.name, start.positions, start.direction, rank=None)

    def _corrected(self, low_level: Prior) -> Prior:
        """By all searches so far. A molecule's saddles are too unlike for that."""
        known = self._around.known_points()
        if self._fitted is None or self._fitted[0] != known:
            self._fitted = known, FittedPotential(self._space, known, low_level)
        return self._fitted[1]

    def _followed(self, start: Exit, scout: "Scout | _MoleculeScout", surface: Prior) -> Try:
        symmetry, earlier = self._around.symmetry, self._around.checkpoint.tries()
        repeated: list[int] = []

        def is_lost(step: Step) -> bool:
            repeated[:] = (
                number
                for number, one in earlier.items()
                if one.is_saddle and step.curvature < 0
                if symmetry.are_equal(step.positions, one.positions, SAME_PLACE)
            )
            return bool(repeated) or has_parted(self._space, start.positions, step.positions)

        found = Try(start.name, start.positions, start.direction, rank=None)
        saddle = scout.saddle_near(is_lost)
        if repeated or not (saddle or start.change):
            return replace(found, same_as=next(iter(repeated), None))
        floor = surface(self._around.minimum.point.positions).energy
        barrier = surface((saddle or start).positions).energy - floor
        if saddle is None:  # The low-level method lacks the barriers of many reactions.
            return replace(found, barrier=barrier, rank=barrier + _NO_SADDLE)
        outwards = self._space.without_rigid(saddle.positions, start.direction)
        mode = saddle.mode * np.copysign(1, np.vdot(saddle.mode, outwards))
        farthest = longest_move(symmetry.displacements(saddle.positions)) + _HOME
        moves = first_moves(self._space, mode, saddle.curvature, seed=0)
        leads_back = any(self._ends_at_home(scout.way_down(move), farthest) for move in moves)
        rank = barrier + (0.0 if leads_back else _NO_WAY_BACK)
        return Try(start.name, saddle.positions, mode, barrier, rank, is_saddle=True)

    def _ends_at_home(self, way: Iterator[Floats], farthest: float) -> bool:
        for positions in way:
            if self._around.symmetry.order_of_the_minimum(positions, _HOME) is not None:
                return True
            if longest_move(self._around.symmetry.displacements(positions)) > farthest:
                break
        return False


class _MoleculeScout:
    """It takes DLGP's own steps, which keep to the partial bonds."""

    def __init__(self, space: Space, start: Exit, low_level: Prior) -> None:
        self._space, self._start, self._low_level = space, start, low_level

    def saddle_near(self, is_lost: Callable[[Step], bool]) -> Step | None:
        start = self._start
        self._top = saddle_near(
            self._space, start.positions, start.direction, self._low_level, is_lost
        )
        return self._top

    def way_down(self, first_move: Floats) -> Iterator[Floats]:
        assert self._top is not None
        start = self._top.positions + first_move
        run = relaxing(self._low_level, self._space.numbers, start, reach=0.2)
        return (point.positions for point in islice(run, 4, _DESCENT_CALLS, 4))
