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
from saddlebench.geometry.space import longest_move
from saddlebench.guesses.exits import Exit, Exits
from saddlebench.guesses.low_level_saddle import saddle_near
from saddlebench.guesses.reaction import is_molecular
from saddlebench.guesses.relaxation import relaxing
from saddlebench.methods.descent import first_moves
from saddlebench.structures.structure import Structure
from saddlebench.surrogate.levels import parameters_of
from saddlebench.surrogate.scout import Scout
from saddlebench.tasks.exploring.entries import SAME_PLACE, Try
from saddlebench.tasks.exploring.surroundings import Surroundings

_NO_SADDLE, _NO_WAY_BACK = 0.5, 1.5  # eV, added to a barrier for its rank
_HOME = 0.35  # Å that an atom may be off the minimum, on another level of theory
_DESCENT_CALLS = 40


class Trier:
    def __init__(self, around: Surroundings, low_level: Prior | None) -> None:
        self._around, self._low_level, self._space = around, low_level, around.structure.space
        modes = [np.array(mode) for mode in around.minimum.soft_modes]
        self.exits = Exits(around.structure, around.symmetry, modes, around.problem.settings.seed)
        self._at_known_points: dict[bytes, Point] = {}

    def tried(self, number: int) -> Try:
        start = self.exits.start(number - 1, self._low_level)
        if self._low_level is None:
            return Try(start.name, start.positions, start.direction)
        with suppress(SurfaceError, Declined, np.linalg.LinAlgError):
            return self._followed(start, self._scout(start, self._low_level))
        return Try(start.name, start.positions, start.direction, rank=None)

    def _scout(self, start: Exit, low_level: Prior) -> "Scout | _Uncorrected":
        if is_molecular(self._around.structure):
            return _Uncorrected(self._around.structure, start.direction, low_level)
        known = self._around.known_points()
        for point in known:
            if point.positions.tobytes() not in self._at_known_points:
                self._at_known_points[point.positions.tobytes()] = low_level(point.positions)

        def remembering(positions: Floats) -> Point:
            return self._at_known_points.get(positions.tobytes()) or low_level(positions)

        parameters = parameters_of(self._around.problem.method)
        return Scout(self._space, known, start.direction, remembering, parameters)

    def _followed(self, start: Exit, scout: "Scout | _Uncorrected") -> Try:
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
        saddle = scout.saddle_near(start.positions, is_lost)
        if repeated or not (saddle or start.change):
            return replace(found, same_as=next(iter(repeated), None))
        floor = scout(self._around.minimum.point.positions).energy
        barrier = scout((saddle or start).positions).energy - floor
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


class _Uncorrected:
    """A scout for a molecule, whose saddles are too unlike for one to correct the next."""

    def __init__(self, structure: Structure, aim: Floats, low_level: Prior) -> None:
        self._space, self._aim, self._low_level = structure.space, aim, low_level

    def __call__(self, positions: Floats) -> Point:
        return self._low_level(positions)

    def saddle_near(self, start: Floats, is_lost: Callable[[Step], bool]) -> Step | None:
        self._top = saddle_near(self._space, start, self._aim, self._low_level, is_lost)
        return self._top

    def way_down(self, first_move: Floats) -> Iterator[Floats]:
        assert self._top is not None
        start = self._top.positions + first_move
        run = relaxing(self._low_level, self._space.numbers, start, reach=0.2)
        return (point.positions for point in islice(run, 4, _DESCENT_CALLS, 4))
