"""The attempts of one search: where each starts, and which of them stands."""

import math
from dataclasses import dataclass, replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls.cost import Cost
from saddlebench.calls.driver import OUT_OF_STEPS, Ending, Search
from saddlebench.calls.progress import Progress, announce
from saddlebench.calls.surfaces import Snapshot, Surfaces
from saddlebench.chemistry.vibrations import Hessian
from saddlebench.contract import Point, Start, Step
from saddlebench.jobs.hessians import Measurement
from saddlebench.jobs.outcomes import Outcome
from saddlebench.jobs.problem import Problem
from saddlebench.jobs.proposals import IN_STEPS, Guess
from saddlebench.methods.descent import move_down
from saddlebench.reactions.aim import checked_direction
from saddlebench.reactions.stationary import ElementaryStep

_MOST_DESCENTS = 3  # of further negative modes, from one guess
# Steps in which the least force should halve: with a low-level method, and without.
_PATIENCE, _PATIENCE_ALONE = 20, 60
NO_BARRIER = Ending("not_a_saddle")
_UNMOVED = 0.02  # Å, over all components


@dataclass(frozen=True, eq=False)
class Refinement:
    """Where the search from one guess has ended, before any check."""

    ending: Ending
    start: Start
    first: Point | None
    """Its first call. None if no call has succeeded."""
    last: Progress | None
    spin_squared: float | None
    held_forces: list[float]
    remarks: tuple[str, ...]
    only_falls: bool = False
    """Whether it was ended by a path between the two ends that has no barrier."""

    @property
    def point(self) -> Point | None:
        return self.last.point if self.last else self.first

    @property
    def is_unmoved(self) -> bool:
        """If so, the search has seen no other mode go downhill."""
        assert self.point is not None
        return bool(np.linalg.norm(self.point.positions - self.start.positions) < _UNMOVED)

    def forwards(self, mode: Floats) -> Floats:
        """Point a mode along the user's direction, or else away from the start."""
        assert self.point is not None
        away = self.point.positions - self.start.positions
        ahead = away if self.start.direction is None else self.start.direction
        return -mode if np.vdot(mode, ahead) < 0 else mode


@dataclass(frozen=True, eq=False)
class Result:
    """What one attempt has found, after its checks."""

    problem: Problem
    refined: Refinement
    step: ElementaryStep | None
    """None unless the search has converged."""
    hessian_failure: Ending | None
    outcome: Outcome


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
    wrong_index: bool = False
    snapshot: Snapshot | None = None
    check: Measurement | None = None
    judged: Result | None = None
    is_dead_end: bool = False
    """Whether no route has been found on from where its IRC stops."""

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
        return self.ending.status == "converged"

    @property
    def last(self) -> Progress:
        return self.search.history[-1]

    @property
    def saddle(self) -> Step:
        return Step(self.last.point.positions, self.last.mode, self.last.curvature)

    @property
    def is_wanted(self) -> bool:
        """Also if it is known to join the ends, but another check did not finish."""
        outcome = self.judged and self.judged.outcome
        return bool(outcome and (outcome.is_solved or outcome.matches_ends))

    @property
    def is_halfway(self) -> bool:
        """Whether it is one of two steps, as it was meant to be, and so as good as wanted."""
        step = self.judged.step if self.judged and self.guess.source == IN_STEPS else None
        reaches = step and step.has_minima and any(side.reached.role for side in step.branches)
        return bool(reaches and not self.is_dead_end)

    @property
    def cost_of_checks(self) -> Cost:
        branches = self.judged.step.branches if self.judged and self.judged.step else ()
        own = Cost(saddle_hessians=self.check.calls if self.check else 0)
        return sum((branch.cost for branch in branches), own)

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
        if self.current.ending is NO_BARRIER:
            return self.current
        if wanted := [attempt for attempt in self.made if attempt.is_wanted]:
            return min(wanted, key=lambda one: one.last.point.energy)
        saddles = [attempt for attempt in self.made if attempt.converged]
        return min(saddles, key=lambda one: (one.wrong_index, one.strays), default=self.current)

    @property
    def energy_to_beat(self) -> float:
        """That of the lowest saddle that joins the ends, or is one of two steps that should."""
        standing = (one for one in self.made if one.is_wanted or one.is_halfway)
        return min((one.last.point.energy for one in standing), default=math.inf)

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

    def refinement(self, attempt: Attempt) -> Refinement:
        counted, start, own = self._surfaces.target, attempt.origin, attempt.root.search.history
        is_first = np.array_equal(start.positions, self._surfaces.structure.positions)
        first = counted.first if is_first or not own else own[0].point
        last = attempt.last if attempt.search.history else None
        point = last.point if last else first
        spin_squared = counted.spin_squared(point) if point else None
        held_forces = counted.held_forces(point) if point else []
        remarks = *counted.warnings, attempt.guess.remark
        found = spin_squared, held_forces, remarks, attempt.ending is NO_BARRIER
        return Refinement(attempt.ending, start, first, last, *found)

    def goes_down(self, attempt: Attempt, hessian: Hessian) -> bool:
        """Begin another attempt down one of the negative modes, if there are several."""
        negative, curvatures = hessian.directions[: hessian.negative_modes], hessian.curvatures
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
            self._surfaces.keep_solution()  # for the checks of this attempt in a resumed run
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
