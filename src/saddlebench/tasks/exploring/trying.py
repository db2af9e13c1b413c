"""Following a way out of the minimum on the low-level method, to see if it is new and how high."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import has_parted
from saddlebench.contract import Point, Prior, Step
from saddlebench.errors import Declined, MethodError, SurfaceError
from saddlebench.geometry.space import longest_move
from saddlebench.guesses.exits import Exit, Exits
from saddlebench.guesses.low_level_saddle import AsTheTarget, saddle_near
from saddlebench.guesses.reaction import is_molecular
from saddlebench.methods.descent import first_moves
from saddlebench.surrogate.levels import learned_levels, parameters_of
from saddlebench.surrogate.path import ModelPath
from saddlebench.tasks.exploring.entries import SAME_PLACE, Try
from saddlebench.tasks.exploring.surroundings import Surroundings

_NO_SADDLE, _NO_WAY_BACK = 0.5, 1.5  # eV, added to a barrier for its rank
_HOME = 0.35  # Å that an atom may be off the minimum, on another level of theory
_AT_REST = 0.05  # eV/Å


class Trier:
    def __init__(self, around: Surroundings, low_level: Prior | None) -> None:
        self._around, self._low_level, self._space = around, low_level, around.structure.space
        self._parameters = parameters_of(around.problem.method)
        modes = [np.array(mode) for mode in around.minimum.soft_modes]
        self.exits = Exits(around.structure, around.symmetry, modes, around.problem.settings.seed)
        self._learned: tuple[Point, Prior] | None = None

    def tried(self, number: int) -> Try:
        if self._low_level is None:
            start = self.exits.start(number - 1, None)
            return Try(start.name, start.positions, start.direction)
        start = self.exits.start(number - 1, self._low_level)
        with suppress(SurfaceError, Declined):
            return self._followed(start, self._surface(self._low_level))
        return Try(start.name, start.positions, start.direction, rank=None)

    def _surface(self, low_level: Prior) -> Prior:
        """Return the low-level method, as all searches so far have corrected it.

        A molecule's saddles are too unlike each other for that.
        """
        known = self._around.known_points()
        if is_molecular(self._around.structure):
            return low_level
        newest = known[-2:][0]
        if self._learned is None or self._learned[0] is not newest:
            model, _ = learned_levels(self._space, known, None, low_level, self._parameters)
            self._learned = newest, lambda positions: model.point(low_level(positions))
        return self._learned[1]

    def _followed(self, start: Exit, surface: Prior) -> Try:
        origin, symmetry = self._around.minimum.point.positions, self._around.symmetry
        earlier = self._around.checkpoint.tries()
        saddles = {at: one for at, one in earlier.items() if one.is_saddle}
        repeated: list[int] = []

        def is_lost(step: Step) -> bool:
            repeated[:] = (
                number
                for number, one in saddles.items()
                if step.curvature < 0
                and symmetry.are_equal(step.positions, one.positions, SAME_PLACE)
            )
            return bool(repeated) or has_parted(self._space, start.positions, step.positions)

        found = Try(start.name, start.positions, start.direction, rank=None)
        saddle = saddle_near(self._space, start.positions, start.direction, surface, is_lost)
        if repeated:
            return replace(found, same_as=repeated[0])
        floor = surface(origin).energy
        if saddle is None:  # The low-level method lacks many barriers of reactions.
            barrier = surface(start.positions).energy - floor
            return (
                replace(found, barrier=barrier, rank=barrier + _NO_SADDLE)
                if start.change
                else found
            )
        top = surface(saddle.positions)
        outwards = self._space.without_rigid(top.positions, start.direction)
        mode, barrier = (
            saddle.mode * np.copysign(1, np.vdot(saddle.mode, outwards)),
            top.energy - floor,
        )
        moves = first_moves(self._space, mode, saddle.curvature, seed=0)
        leads_back = any(self._leads_back(top, mode, move, surface) for move in moves)
        rank = barrier + (0.0 if leads_back else _NO_WAY_BACK)
        return Try(start.name, top.positions, mode, barrier, rank, is_saddle=True)

    def _leads_back(self, top: Point, mode: Floats, move: Floats, surface: Prior) -> bool:
        symmetry, masses = self._around.symmetry, self._around.structure.atoms.get_masses()
        farthest = longest_move(symmetry.displacements(top.positions)) + _HOME
        with suppress(MethodError):
            path = ModelPath(self._space, masses, [top], mode, surface, self._parameters)
            for step in path.descend(move, AsTheTarget(surface), _AT_REST):
                if symmetry.order_of_the_minimum(step.point.positions, _HOME) is not None:
                    return True
                if longest_move(symmetry.displacements(step.point.positions)) > farthest:
                    break
        return False
