"""One step of a reaction: guess after guess is searched, checked and judged, until one is right."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from saddlebench.calls.driver import Ending, run_to_end
from saddlebench.calls.journal import Journal
from saddlebench.calls.keys import fingerprint
from saddlebench.calls.progress import Progress, announce
from saddlebench.calls.surfaces import Surfaces
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.guesses.low_level_saddle import strays
from saddlebench.results.record import Record
from saddlebench.surrogate.levels import parameters_of
from saddlebench.tasks import irc, verification
from saddlebench.tasks.attempts import Attempt, Attempts, aim_of
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.saddle import Saddle
from saddlebench.tasks.screening import lowest_of
from saddlebench.tasks.store import Store
from saddlebench.tasks.strategies import Guesses
from saddlebench.tasks.summary import guess_rows, joined, record_of
from saddlebench.tasks.verdict import with_verdict

_LOWER = 1e-3  # eV. A saddle that is no lower than a wanted one is not worth its checks.
_GIVEN_UP: Ending = ("method_error", "the search made no progress")


class _Stalled(Exception):
    pass


class Task:
    """`run` drives it to the end, and an ASE optimizer a step at a time.

    shared: the first strategy's file, if a benchmark has made one for all its methods.
    own_revision: whether calls that an earlier revision of the method made are set aside.
    """

    def __init__(
        self,
        problem: Problem,
        store: Store | None,
        *,
        shared: Path | None = None,
        own_revision: bool = False,
    ) -> None:
        self.problem, self.store, self.own_revision = problem, store, own_revision
        self.guesses = Guesses(problem, store, shared)
        guess = next(self.guesses)
        start = problem.structure.moved_to(guess.positions)
        self.out_of_time = self.guesses.cost.out_of_time
        """Whether guessing took all of its time, so that no attempt can begin."""
        revision = [problem.method.revision] if own_revision and problem.method.revision > 1 else []
        rest = problem.settings.seed, aim_of(problem, guess), *revision
        self._key = fingerprint(start, problem.method, problem.surface, *rest)
        has_journal = store and not self.out_of_time
        journal = Journal(store.journal("journal"), self._key) if store and has_journal else None
        left = max(1, problem.settings.max_calls - self.guesses.cost.target_calls)
        settings = replace(problem.settings, max_calls=left)
        self.surfaces = Surfaces(start, problem.surface, settings, journal)
        self.attempts = Attempts(problem, self.surfaces, guess)
        self._saddles: dict[Attempt, Saddle] = {}
        self._checks: dict[Attempt, verification.Measured | None] = {}

    def close(self) -> None:
        with closing(self.surfaces):
            self.attempts.current.search.close()

    def run(self, on_step: Callable[[Progress], None]) -> None:
        def watched(progress: Progress) -> None:
            on_step(progress)
            attempt = self.attempts.current
            is_one_of_several = self.guesses.has_more or attempt.number > 1
            is_done = progress.point.force_norm < self.problem.settings.fmax
            if is_one_of_several and attempt.has_stalled and not is_done:
                raise _Stalled

        if self.out_of_time:
            stage = "the NEB" if self.attempts.current.guess.source == "NEB" else "guessing"
            limit = f"the limit of {self.problem.settings.max_seconds:g} s was reached in {stage}"
            self.attempts.current.ending = ("timeout", limit)
            return
        if self.guesses.first.failure:
            self.attempts.current.ending = ("not_a_saddle", self.guesses.first.failure)
            return
        rivals = self.guesses.rivals
        if best := lowest_of(self.surfaces, [guess.positions for guess in rivals]):
            self.guesses.prefer(rivals[best])
            self.attempts = Attempts(self.problem, self.surfaces, rivals[best])
        announce(f"Search on {self.problem.surface.label}")
        while True:
            try:
                ending = run_to_end(self.attempts.current.search, watched)
            except _Stalled:
                ending = _GIVEN_UP
            if not self.goes_on_after(ending):
                return

    def goes_on_after(self, ending: Ending) -> bool:
        """End the current attempt, and check and judge it. Say whether another has begun."""
        attempt = self.attempts.current
        attempt.ending, attempt.judged = ending, None
        if attempt.converged:
            self._saddles[attempt] = Saddle(attempt, self.surfaces, self.store, self._key)
            self._checks.pop(attempt, None)
            attempt.strays = self._strays(attempt)
            if self._is_worth_checking(attempt):
                if self._goes_down(attempt):
                    return True
                if self.guesses.has_more:
                    self._judged(attempt)
        if not self._needs_another(ending):
            return False
        with self.surfaces.target.paused():
            guess = next(self.guesses)
        if not self.guesses.cost.out_of_time:
            self.attempts.begin(guess)
        return not self.guesses.cost.out_of_time

    def record(self) -> Record:
        """Return the best attempt so far, unchecked."""
        return self._unchecked(self.attempts.best)

    def checked(self, attempt: Attempt | None = None) -> Record:
        """Return an attempt, by default the best, with the costs of all the others."""
        attempt = attempt or self.attempts.best
        record, now = self._judged(attempt), self._unchecked(attempt)
        others = [one.judged for one in self.attempts.made if one.judged and one is not attempt]
        spent = sum(check.calls for check in self._checks.values() if check)
        spent += sum(side.calls + side.hessian_calls for one in others for side in one.descents)
        tried = self.attempts.current.number
        remark = f"this is from guess {attempt.number} of the {tried} that were searched"
        return replace(
            record,
            **{
                name: getattr(now, name) for name in ("pes_calls", "prior_calls", "wall_s", "pes_s")
            },
            verify_calls=spent,
            scan=self.guesses.first.scan,
            message=joined(record.message, remark * (tried > 1)),
            guesses=guess_rows(self.guesses, self.attempts.made, attempt),
        )

    def _unchecked(self, attempt: Attempt) -> Record:
        record = record_of(self.surfaces, attempt, self.guesses.cost)
        return with_verdict(attempt.problem, record, attempt.strays)

    def _judged(self, attempt: Attempt) -> Record:
        """Run the checks that were asked for, or that it needs."""
        if attempt.judged:
            return attempt.judged
        record = self._unchecked(attempt)
        if not record.success:
            return record
        saddle = self._saddles[attempt]
        if check := self._index(attempt):
            record = verification.with_index(record, saddle, check)
        if record.success and irc.is_needed(attempt.problem, record):
            with self.surfaces.checking():
                record = irc.connected(saddle, record)
        attempt.judged = with_verdict(attempt.problem, record, attempt.strays)
        return attempt.judged

    def _index(self, attempt: Attempt) -> verification.Measured | None:
        if attempt not in self._checks:
            with self.surfaces.checking():
                check = verification.at_saddle(self._saddles[attempt], attempt.depth + 1)
            self._checks[attempt] = check
        return self._checks[attempt]

    def _goes_down(self, attempt: Attempt) -> bool:
        check = self._index(attempt)
        if not (check and check.vibrations):
            return False
        if not self.problem.settings.estimate:
            attempt.wrong_index = check.vibrations.verdict == "wrong_index"
            return False
        negative, curvatures = check.negative_directions, check.vibrations.curvatures
        return self.attempts.goes_down(attempt, negative, curvatures)

    def _strays(self, attempt: Attempt) -> bool:
        """Where an IRC will decide, only a mode that changes no bond at all is ruled out here."""
        problem, saddle = attempt.problem, attempt.saddle
        if not problem.ends:
            return False
        if problem.settings.connect is not False:
            space = problem.structure.space
            change = BondChange.along(space, saddle.positions, saddle.mode, saddle.curvature)
            return not (change.changed or problem.ends.changed_by(saddle))
        if not (prior := self.surfaces.low_level(problem.low_level)):
            return False
        known = [*self.surfaces.target.points(), attempt.last.point]
        return strays(problem.ends, known, saddle, prior, parameters_of(problem.method))

    def _is_worth_checking(self, attempt: Attempt) -> bool:
        best, energy = self.attempts.best, attempt.last.point.energy
        if best.is_wanted:
            return energy < best.last.point.energy - _LOWER and not attempt.strays
        is_repeat = any(
            one.judged and abs(one.last.point.energy - energy) < _LOWER / 10
            for one in self.attempts.made
        )
        return not is_repeat and not (attempt.strays and self.guesses.has_more)

    def _needs_another(self, ending: Ending) -> bool:
        settings, target = self.problem.settings, self.surfaces.target
        if ending[0] in ("timeout", "declined") or target.calls >= settings.max_calls:
            return False
        if self.attempts.best.is_wanted:
            return self.guesses.has_more_alike and self.attempts.current.number < settings.refine
        return self.guesses.has_more
