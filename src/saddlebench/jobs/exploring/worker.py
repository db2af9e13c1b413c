"""One worker's share of an exploration: it tries ways out, and searches the lowest new one."""

import itertools
import math
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass, fields, replace

from threadpoolctl import threadpool_limits

from saddlebench.calls.low_level import open_prior
from saddlebench.calls.settings import Settings
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError
from saddlebench.jobs.exploring.budget import Budget, BudgetSpent, PaidSurface
from saddlebench.jobs.exploring.checkpoint import Checkpoint, Finding, Try
from saddlebench.jobs.exploring.screening import Screening
from saddlebench.jobs.exploring.searching import searched
from saddlebench.jobs.exploring.surroundings import NoMinimum, Surroundings, surroundings_of
from saddlebench.jobs.problem import Problem

_FIRST_TRIES, _TRIES_PER_SEARCH = 12, 4
_RISE = 0.025  # eV for each try. A saddle so far above the lowest waits for lower ones to turn up.
PATIENCE = 40
"""Random tries in a row that may give no new saddle."""


@dataclass(frozen=True)
class Limits:
    max_calls: int = 1000
    max_seconds: float = Settings.max_seconds

    def __post_init__(self) -> None:
        Settings(max_calls=self.max_calls, max_seconds=self.max_seconds)  # which checks both


def check_explorable(problem: Problem) -> None:
    if problem.ends or problem.direction is not None or problem.scan or problem.structure.holds:
        raise InputError(
            f"{problem.name}: exploring takes one minimum, "
            "with no product, direction, scan or held coordinate."
        )


def work(
    problem: Problem, checkpoint: Checkpoint, limits: Limits, say: Callable[[str], None]
) -> str:
    """Return why it stopped."""
    budget = Budget(checkpoint, limits.max_calls, limits.max_seconds, say)
    stated = {field.name: getattr(problem.surface, field.name) for field in fields(SurfaceSpec)}
    checks = {"estimate": True, "connect": True, "verify": False, "verify_minima": False}
    problem = replace(
        problem,
        surface=PaidSurface(**stated, budget=budget),
        settings=replace(problem.settings, **checks),  # type: ignore[arg-type]
    )
    try:
        budget.say("Relaxing and checking the minimum")
        around = surroundings_of(problem, checkpoint)
        low_level = open_prior(problem.low_level, problem.surface, problem.structure, budget.say)
        with closing(low_level.engine) if low_level else nullcontext():
            if low_level:
                low_level.check_time = lambda: budget.check(f"trying ways out on {low_level.name}")
            return _Worker(around, Screening(around, low_level), budget, bool(low_level)).run()
    except BudgetSpent as spent:
        return str(spent)
    except NoMinimum as error:
        return f"the structure did not relax to a minimum ({error})"


@dataclass(frozen=True)
class _Worker:
    around: Surroundings
    screening: Screening
    budget: Budget
    looks_ahead: bool
    """Whether tries are ranked, so that more of them lead to lower saddles."""

    def run(self) -> str:
        checkpoint = self.around.checkpoint
        while True:
            begun = checkpoint.begun()
            is_short = len(checkpoint.tries()) < _FIRST_TRIES + _TRIES_PER_SEARCH * len(begun)
            if self._searches(begun) or (self.looks_ahead and is_short and self._tries()):
                continue
            if not (
                self._searches(self._waiting(_RISE))
                or self._tries()
                or self._searches(self._waiting(math.inf))
            ):
                if self.screening.exits.count < math.inf:
                    return "every way out on the list was tried"
                return f"{PATIENCE} tries in a row gave no new saddle"

    def _waiting(self, rise: float) -> list[int]:
        tries = self.around.checkpoint.tries()
        ranked = sorted((one.rank, at) for at, one in tries.items() if one.rank is not None)
        return [at for rank, at in ranked if rank <= ranked[0][0] + rise * len(tries)]

    def _tries(self) -> bool:
        """Make the first try that nobody has. Say whether there was one."""
        checkpoint, last = self.around.checkpoint, self.screening.exits.count
        if last == math.inf:
            new = (at for at, one in checkpoint.findings().items() if one.outcome == "leads back")
            last = max(new, default=0) + PATIENCE
        done = checkpoint.tries()
        for number in itertools.filterfalse(done.__contains__, range(1, int(last) + 1)):
            with checkpoint.claim(name := f"tries/{number}") as is_mine:
                if is_mine and not checkpoint.read(name, Try):
                    self.budget.check("trying ways out")
                    with threadpool_limits(1):
                        checkpoint.write(name, self.screening.tried(number))
                    return True
        return False

    def _searches(self, numbers: list[int]) -> bool:
        """Likewise, for the search from one of these tries."""
        checkpoint = self.around.checkpoint
        for number in itertools.filterfalse(checkpoint.findings().__contains__, numbers):
            with checkpoint.claim(name := f"findings/{number}") as is_mine:
                if is_mine and not checkpoint.read(name, Finding):
                    start = checkpoint.tries()[number]
                    found = searched(self.around, number, start)
                    checkpoint.write(name, replace(found, calls_so_far=self.budget.spent))
                    self.budget.say(f"Try {number} ({start.name}): {self._in_words(found)}")
                    return True
        return False

    def _in_words(self, found: Finding) -> str:
        if found.saddle is None:
            return found.reason or f"the saddle of try {found.same_as} again"
        height = found.saddle.energy - self.around.minimum.point.energy
        return f"a saddle at {height:.4f} eV, which {found.outcome}"
