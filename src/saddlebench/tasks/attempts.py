"""The attempts of one task: where each starts, and which of them stands."""

from dataclasses import dataclass, replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls.driver import OUT_OF_STEPS, Ending, Search
from saddlebench.calls.progress import Progress, announce
from saddlebench.calls.surfaces import Surfaces
from saddlebench.contract import Start, Step
from saddlebench.methods.descent import move_down
from saddlebench.reactions.aim import checked_direction
from saddlebench.results.record import Record
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.proposal import Guess

_MOST_DESCENTS = 3  # of further negative modes, from one guess
# Steps in which the least force should halve: with a low-level method, and without.
_PATIENCE, _PATIENCE_ALONE = 20, 60


@dataclass(eq=False)
class Attempt:
    search: Search
    guess: Guess
    problem: Problem
    """In the mapping of its guess."""
    number: int
    """Of its guess, from 1."""
    parent: "Attempt | None" = None
    """The one whose second negative mode it went down."""
    ending: Ending = OUT_OF_STEPS
    strays: bool = False
    """Whether its mode or the surrogate shows that its saddle does not join the two ends."""
    solution: bytes | None = None
    """The SCF solution at its end, once a later attempt has the engine."""
    wrong_index: bool = False
    judged: Record | None = None
    """After its checks."""

    @property
    def root(self) -> "Attempt":
        return self.parent.root if self.parent else self

    @property
    def origin(self) -> Start:
        return self.root.search.start

    @property
    def depth(self) -> int:
        return self.parent.depth + 1 if self.parent else 0

    @property
    def converged(self) -> bool:
        return self.ending[0] == "converged"

    @property
    def last(self) -> Progress:
        return self.search.history[-1]

    @property
    def saddle(self) -> Step:
        return Step(self.last.point.positions, self.last.mode, self.last.curvature)

    @property
    def is_wanted(self) -> bool:
        """Also if it is known to join the ends, but another check did not finish."""
        return self.judged is not None and (self.judged.solved or bool(self.judged.matches_ends))

    @property
    def has_stalled(self) -> bool:
        forces = [step.point.force_norm for step in self.search.history]
        patience = _PATIENCE if self.search.surface.prior else _PATIENCE_ALONE
        before, since = forces[:-patience], forces[-patience:]
        return bool(before) and min(since) > min(before) / 2


class Attempts:
    """They share the surfaces, and so the calls, the journal and the limits. None is rewound."""

    def __init__(self, problem: Problem, surfaces: Surfaces, guess: Guess) -> None:
        self._problem, self._surfaces = problem, surfaces
        self._rng = np.random.default_rng(problem.settings.seed)
        self.made: list[Attempt] = []
        self.begin(guess)

    @property
    def current(self) -> Attempt:
        return self.made[-1]

    @property
    def best(self) -> Attempt:
        """The lowest wanted saddle; else the first that may be wanted; else the last try."""
        if wanted := [attempt for attempt in self.made if attempt.is_wanted]:
            return min(wanted, key=lambda one: one.last.point.energy)
        saddles = [attempt for attempt in self.made if attempt.converged]
        return min(saddles, key=lambda one: (one.wrong_index, one.strays), default=self.current)

    @property
    def steps(self) -> list[Progress]:
        return [step for attempt in self.made for step in attempt.search.history]

    def begin(self, guess: Guess) -> None:
        number = self.current.number + 1 if self.made else 1
        problem = replace(self._problem, ends=guess.ends)
        search = self._search(guess.positions, aim_of(problem, guess))
        if self.made:
            announce(f"Search from guess {number}")
            self._surfaces.forget_solution()
        self.made.append(Attempt(search, guess, problem, number))

    def goes_down(self, attempt: Attempt, negative: Floats, curvatures: Floats) -> bool:
        """Begin another attempt down one of the (k, N, 3) negative modes, if there are several."""
        attempt.wrong_index = len(negative) > 1
        if not attempt.wrong_index or attempt.depth == _MOST_DESCENTS:
            return False
        kept = np.abs(np.tensordot(negative, attempt.last.mode)).argmax()
        other, point = int(kept == 0), attempt.last.point
        mode = negative[kept] * np.copysign(1, np.vdot(negative[kept], attempt.last.mode))
        self._surfaces.target.warn("a second negative mode was found, and followed down")
        announce("Going down a second negative mode")
        move = move_down(attempt.origin.space, point, negative[other], curvatures[other])
        search = self._search(point.positions + move, mode, attempt)
        self.made.append(Attempt(search, attempt.guess, attempt.problem, attempt.number, attempt))
        return True

    def _search(
        self, positions: Floats, direction: Floats | None, parent: Attempt | None = None
    ) -> Search:
        if self.made:
            self.current.solution = self._surfaces.keep_solution()
            self.current.search.close()
        own = (step.point for step in parent.search.history) if parent else ()
        known = (*self._problem.known, *own)
        start = Start(positions, self._problem.structure.space, direction, self._rng, known)
        return Search(self._problem.method, start, self._surfaces, first_step=len(self.steps))


def aim_of(problem: Problem, guess: Guess) -> Floats | None:
    """The user's own direction has been checked already."""
    if guess.direction is None or guess.direction is problem.direction:
        return guess.direction
    return checked_direction(guess.direction, problem.structure.moved_to(guess.positions))
