"""One problem in, one verdict out: a guess, the attempts, and then the checks."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from saddlebench.guesses.aim import checked_direction
from saddlebench.search.convergence import Ending, run_to_end
from saddlebench.search.fingerprint import fingerprint
from saddlebench.search.journal import Journal
from saddlebench.search.progress import Progress, announce
from saddlebench.search.record import Record
from saddlebench.search.surfaces import Surfaces
from saddlebench.tasks import irc, results, verification
from saddlebench.tasks.attempts import Attempt, Attempts
from saddlebench.tasks.folder import Folder
from saddlebench.tasks.neb import Guess, guess_between
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.saddle import Saddle, Store
from saddlebench.tasks.summary import record_of
from saddlebench.tasks.verdict import with_verdict


class Task:
    """`solve` drives it to the end, and an ASE optimizer a step at a time.

    shared_band: an NEB that a benchmark has made for all its methods.
    own_revision: whether calls that an earlier revision of the method made are set aside.
    """

    def __init__(
        self,
        problem: Problem,
        store: Store | None,
        *,
        shared_band: Path | None = None,
        own_revision: bool = False,
    ) -> None:
        self.problem, self._store = problem, store
        start, direction = problem.structure, problem.direction
        self.guess: Guess | None = None
        if problem.ends:
            self.guess = guess_between(problem, store.band if store else None, shared_band)
            start = start.moved_to(self.guess.positions)
            direction = checked_direction(self.guess.direction, start)
        self.out_of_time = bool(self.guess and self.guess.out_of_time)
        """Whether the NEB took all of its time, so that no attempt can begin."""
        revision = [problem.method.revision] if own_revision and problem.method.revision > 1 else []
        rest = problem.settings.seed, direction, *revision
        self._key = fingerprint(start, problem.method, problem.surface, *rest)
        has_journal = store and not self.out_of_time
        journal = Journal(store.journal("journal"), self._key) if store and has_journal else None
        self.surfaces = Surfaces(start, problem.surface, problem.settings, journal)
        self.attempts = Attempts(problem, self.surfaces, start.positions, direction)
        self.checks: dict[Attempt, tuple[Saddle, verification.Measured | None]] = {}
        """Of each attempt that stood for a while."""

    def close(self) -> None:
        with closing(self.surfaces):
            self.attempts.current.search.close()

    def record(self) -> Record:
        """Return the best attempt so far, unchecked."""
        best = self.attempts.best
        record = record_of(self.problem, self.surfaces, best, self.guess)
        return with_verdict(self.problem, record, best.strays)

    def goes_on_after(self, ending: Ending) -> bool:
        """End the current attempt and check its index. Say whether another has begun."""
        if self.attempts.goes_on_after(ending):
            return True
        best = self.attempts.best
        if not best.converged or (best in self.checks and best is not self.attempts.current):
            return False
        is_live = best is self.attempts.current
        saddle = Saddle(self.problem, self.surfaces, best, self._store, self._key, is_live)
        with self.surfaces.checking():
            check = verification.at_saddle(saddle, len(self.checks.keys() | {best}))
        self.checks[best] = saddle, check
        if not (self.problem.settings.estimate and check and check.vibrations):
            return False
        return self.attempts.goes_down(best, check.negative_directions, check.vibrations.curvatures)

    def checked(self) -> Record:
        """Return the best attempt, after the checks that were asked for or that it needs."""
        record, best = self.record(), self.attempts.best
        if not record.success:
            return record
        saddle, check = self.checks[best]
        if check:
            record = verification.with_index(record, saddle, check)
            spent = sum(one.calls for _, one in self.checks.values() if one)
            record = replace(record, verify_calls=spent)
        if record.success and irc.is_needed(self.problem, record):
            with self.surfaces.checking():
                record = irc.connected(saddle, record)
        return with_verdict(self.problem, record, best.strays)


def solve(
    problem: Problem,
    folder: Folder | None = None,
    on_step: Callable[[Progress], None] = lambda _: None,
    *,
    benchmarked: bool = False,
    shared_band: Path | None = None,
) -> Record:
    """Only an error in the input, in `on_step` or in saving is raised."""
    task = Task(problem, folder, shared_band=shared_band, own_revision=benchmarked)
    with closing(task):
        attempts, journal = task.attempts, task.surfaces.journal
        if folder:
            folder.clear(superseded=journal.superseded if journal else None, band=bool(task.guess))
        if task.out_of_time:
            limit = f"the limit of {problem.settings.max_seconds:g} s was reached in the NEB"
            attempts.current.ending = ("timeout", limit)
        else:
            announce(f"Search on {problem.surface.label}")
            while task.goes_on_after(run_to_end(attempts.current.search, on_step)):
                pass
        details = task.surfaces.engine.details()
        if folder:
            results.write_steps(folder, task.surfaces.structure, attempts.steps)
            results.write_saddle(folder, problem.structure, task.record())
        record = task.checked()
        if folder:
            results.write_results(folder, problem, record, details)
    return record
