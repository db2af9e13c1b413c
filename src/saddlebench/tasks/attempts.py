"""The attempts of one task: where each starts, and which of them stands."""

from dataclasses import dataclass

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Start, Step
from saddlebench.guesses.rehearsal import Rehearsal
from saddlebench.methods.descent import move_down
from saddlebench.search.convergence import OUT_OF_STEPS, Ending
from saddlebench.search.driver import Search
from saddlebench.search.progress import Progress, announce
from saddlebench.search.surfaces import Surfaces
from saddlebench.surrogate.levels import parameters_of
from saddlebench.tasks.problem import Problem

_MOST_ATTEMPTS = 2
_MOST_DESCENTS = 3  # of further negative modes
_WORTH_ANOTHER = ("converged", "not_a_saddle", "energy_limit")


@dataclass(eq=False)
class Attempt:
    search: Search
    ending: Ending = OUT_OF_STEPS
    strays: bool = False
    """Whether the surrogate shows that its saddle does not join the two ends."""
    solution: bytes | None = None
    """The SCF solution at its end, once a later attempt has the engine."""
    parent: "Attempt | None" = None
    """The one whose second negative mode it went down."""
    wrong_index: bool = False

    @property
    def origin(self) -> Start:
        return self.parent.origin if self.parent else self.search.start

    @property
    def converged(self) -> bool:
        return self.ending[0] == "converged"

    @property
    def last(self) -> Progress:
        return self.search.history[-1]


class Attempts:
    """They share the surfaces, and so the calls, the journal and the limits. None is rewound."""

    def __init__(
        self, problem: Problem, surfaces: Surfaces, positions: Floats, direction: Floats | None
    ) -> None:
        self._problem, self._surfaces = problem, surfaces
        self._rng = np.random.default_rng(problem.settings.seed)
        self._made: list[Attempt] = []
        self._begin(positions, direction)

    @property
    def current(self) -> Attempt:
        return self._made[-1]

    @property
    def best(self) -> Attempt:
        """The first saddle that may be the wanted one; else the first saddle; else the last try."""
        saddles = [attempt for attempt in self._made if attempt.converged]
        return min(saddles, key=lambda one: (one.strays, one.wrong_index), default=self.current)

    @property
    def steps(self) -> list[Progress]:
        return [step for attempt in self._made for step in attempt.search.history]

    def goes_on_after(self, ending: Ending) -> bool:
        """End the current attempt, and begin another if a better start is known."""
        attempt = self.current
        attempt.ending = ending
        if not (attempt.search.history and ending[0] in _WORTH_ANOTHER):
            return False
        if (rehearsal := self._rehearsal(attempt)) is None:
            return False
        attempt.strays = attempt.converged and rehearsal.strays()
        if len(self._made) >= _MOST_ATTEMPTS or (attempt.converged and not attempt.strays):
            return False
        announce("Looking for a better start on the surrogate")
        if (start := rehearsal.other_saddle()) is None:
            return False
        self._surfaces.target.warn("the first attempt ended elsewhere, so a second was made")
        announce("Second attempt")
        self._begin(start.positions, start.mode)
        return True

    def goes_down(self, attempt: Attempt, negative: Floats, curvatures: Floats) -> bool:
        """Begin another attempt down one of the (k, N, 3) negative modes, if there are several."""
        attempt.wrong_index = len(negative) > 1
        descents = sum(one.parent is not None for one in self._made)
        if not attempt.wrong_index or attempt is not self.current or descents == _MOST_DESCENTS:
            return False
        kept = np.abs(np.tensordot(negative, attempt.last.mode)).argmax()
        other, point = int(kept == 0), attempt.last.point
        mode = negative[kept] * np.copysign(1, np.vdot(negative[kept], attempt.last.mode))
        self._surfaces.target.warn("a second negative mode was found, and followed down")
        announce("Going down a second negative mode")
        self._begin(
            point.positions + move_down(point, negative[other], curvatures[other]), mode, attempt
        )
        return True

    def _begin(
        self, positions: Floats, direction: Floats | None, parent: Attempt | None = None
    ) -> None:
        if self._made:
            self.current.solution = self._surfaces.keep_solution()
            self.current.search.close()
        known = tuple(step.point for step in parent.search.history) if parent else ()
        start = Start(positions, self._problem.structure.space, direction, self._rng, known)
        search = Search(self._problem.method, start, self._surfaces, first_step=len(self.steps))
        self._made.append(Attempt(search, parent=parent))

    def _rehearsal(self, attempt: Attempt) -> Rehearsal | None:
        problem, last = self._problem, attempt.last
        if not problem.ends or not (prior := self._surfaces.low_level(problem.low_level)):
            return None
        here = Step(last.point.positions, last.mode, last.curvature)
        known = self._surfaces.target.points()
        return Rehearsal(problem.ends, known, here, prior, parameters_of(problem.method))
