"""The search for one step: guess after guess is refined, checked and judged, until one is right."""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace

from saddlebench.calls import keys
from saddlebench.calls.cost import Cost
from saddlebench.calls.driver import Ending, run_to_end
from saddlebench.calls.progress import Progress, announce
from saddlebench.calls.store import Store
from saddlebench.calls.surfaces import Snapshot, Surfaces
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.contract import Step
from saddlebench.errors import OutOfTime
from saddlebench.guesses.low_level_saddle import strays
from saddlebench.jobs import irc, verdict
from saddlebench.jobs.attempts import NO_BARRIER, Attempt, Attempts, Refinement, Result, aim_of
from saddlebench.jobs.barrierless import falls_all_the_way
from saddlebench.jobs.crossing import OrbitalsCross, is_on_a_cusp, should_go_unrestricted
from saddlebench.jobs.guessing import Guesses
from saddlebench.jobs.hessians import Measurement, hessian_at
from saddlebench.jobs.minimise import energies_of
from saddlebench.jobs.problem import Problem
from saddlebench.jobs.proposals import Guess
from saddlebench.reactions.reaction import is_molecular
from saddlebench.reactions.stationary import ElementaryStep, Stationary
from saddlebench.surrogate.levels import parameters_of

_LOWER = 1e-3  # eV. A saddle that is no lower than a wanted one is not worth its checks.
_PROMISING = 0.15  # eV. A guess that lies so far below a wanted saddle is searched too.
_SLOW, _NEARLY_THERE = 6, 0.05  # steps; eV/Å
_GIVEN_UP = Ending("method_error", "the search made no progress")


class _Ended(Exception):
    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class SaddleSearch:
    """`run` drives it to the end, and an ASE optimizer a step at a time."""

    def __init__(self, problem: Problem, store: Store) -> None:
        self.problem, self.store = problem, store
        self.guesses = Guesses(problem, store)
        guess, method, settings = next(self.guesses), problem.method, problem.settings
        start = problem.structure.moved_to(guess.positions)
        revision = method.revision if problem.is_benchmarked else 1
        rest = settings.seed, aim_of(problem, guess), revision, problem.known
        key = keys.search(start, method, problem.surface, *rest)
        left = replace(settings, max_calls=max(1, settings.max_calls - self.guesses.cost.search))
        self.surfaces = Surfaces(start, problem.surface, left, store, key)
        self.attempts = Attempts(problem, self.surfaces, guess)
        self._first_energies: dict[Guess, float] = {}
        self._cost_of_falling: Cost | None = None
        """Of the one look for a path with no barrier, once that is made."""
        self._cost_of_legs = Cost()

    def close(self) -> None:
        with closing(self.surfaces):
            self.attempts.current.search.close()

    def run(self, on_step: Callable[[Progress], None]) -> None:
        if self.guesses.is_out_of_time:
            stage = "the NEB" if self.guesses.first_strategy.name == "neb" else "guessing"
            limit = f"the limit of {self.problem.settings.max_seconds:g} s was reached in {stage}"
            self.attempts.current.ending = Ending("timeout", limit)
            return
        if self.guesses.first.failure:
            self.attempts.current.ending = Ending("not_a_saddle", self.guesses.first.failure)
            return
        start = self.attempts.current.origin
        if start.direction is not None and should_go_unrestricted(self.problem, start.positions):
            raise self._crossing_at(Step(start.positions, start.direction, 0.0))
        rivals = self.guesses.rivals
        energies = energies_of(self.surfaces, [guess.positions for guess in rivals])
        self._first_energies = dict(zip(rivals, energies.tolist(), strict=True))
        if rivals != [self.attempts.current.guess]:
            first = self.guesses.reorder(self._first_energies)
            self.attempts = Attempts(self.problem, self.surfaces, first)
        announce(f"Search on {self.problem.surface.label}")
        self.run_attempts(on_step)

    def run_attempts(self, on_step: Callable[[Progress], None]) -> None:
        """Take the current attempt to its end, and any others that are needed."""

        def watched(progress: Progress) -> None:
            on_step(progress)
            attempt = self.attempts.current
            is_one_of_several = self.guesses.has_more or attempt.number > 1
            is_done = progress.point.force_norm < self.problem.settings.fmax
            if should_go_unrestricted(self.problem, attempt.saddle.positions):
                if self.guesses.has_more and not is_done:  # the saddle may lie far from here
                    raise _Ended(_GIVEN_UP)
                raise self._crossing_at(attempt.saddle)
            if is_one_of_several and attempt.has_stalled and not is_done:
                raise _Ended(_GIVEN_UP)
            is_slow = progress.step >= _SLOW and progress.point.force_norm > _NEARLY_THERE
            if is_slow and self._has_no_barrier():
                raise _Ended(NO_BARRIER)

        while True:
            try:
                ending = run_to_end(self.attempts.current.search, watched)
            except _Ended as ended:
                ending = ended.ending
            if not self.goes_on_after(ending):
                return

    def goes_on_after(self, ending: Ending) -> bool:
        """End the current attempt, and check and judge it. Say whether another has begun."""
        attempt = self.attempts.current
        attempt.ending, attempt.judged = ending, None
        if attempt.converged:
            attempt.snapshot, attempt.check = Snapshot(self.surfaces), None
            attempt.strays = self._strays(attempt)
            if self._is_worth_checking(attempt):
                if self._goes_down(attempt):
                    return True
                if self.guesses.has_more or attempt.number > 1:
                    self.judged(attempt)
        return self.begins_another()

    def begins_another(self) -> bool:
        attempt = self.attempts.current
        if attempt.ending is NO_BARRIER or not self._needs_another(attempt.ending):
            return False
        if self.attempts.energy_to_beat == math.inf and self._has_no_barrier():
            attempt.ending = NO_BARRIER
            return False
        with self.surfaces.target.paused():
            guess = next(self.guesses)
        if not self.guesses.is_out_of_time:
            self.attempts.begin(guess)
        return not self.guesses.is_out_of_time

    def charge(self, legs: Cost) -> None:
        """Count the searches on from an intermediate as its own, against its limit too."""
        self._cost_of_legs += legs
        self.surfaces.target.max_calls -= legs.search

    @property
    def cost(self) -> Cost:
        """Of all guesses, attempts, checks and further steps so far."""
        target, low_level = self.surfaces.target, sum(one.calls for one in self.surfaces.low_levels)
        own = Cost(
            search=target.calls, low_level=low_level, wall_s=target.wall_s, target_s=target.seconds
        )
        others = self.problem.spent + self.guesses.cost + (self._cost_of_falling or Cost())
        others += self._cost_of_legs
        return sum((attempt.cost_of_checks for attempt in self.attempts.made), own + others)

    def unchecked(self, attempt: Attempt) -> Result:
        return self._result(attempt, Measurement(), may_connect=False)

    def judged(self, attempt: Attempt) -> Result:
        """Run the checks that were asked for, or that it needs."""
        if not attempt.converged:
            return self.unchecked(attempt)
        attempt.judged = attempt.judged or self._result(attempt, self._check(attempt), True)
        return attempt.judged

    def _result(self, attempt: Attempt, check: Measurement, may_connect: bool) -> Result:
        problem, refined = attempt.problem, self.attempts.refinement(attempt)
        step = _step_of(problem, refined, check, attempt.snapshot) if attempt.converged else None
        is_saddle = step and not verdict.of_the_point(problem, refined, step.saddle, check.failure)
        if step and may_connect and is_saddle and irc.is_needed(problem, refined, step):
            assert attempt.snapshot is not None
            with self.surfaces.checking():
                step = irc.followed(problem, attempt.snapshot, refined, step, check.calls)
        outcome = verdict.of_a_search(problem, refined, step, check.failure, attempt.strays)
        return Result(problem, refined, step, check.failure, outcome)

    def _check(self, attempt: Attempt) -> Measurement:
        """Take its Hessian. Nothing else shows the index of a search that ends where it began."""
        if attempt.check is None and is_on_a_cusp(attempt.problem, attempt.last.point.positions):
            attempt.check = Measurement()
        if attempt.check is None:
            problem, top, last = attempt.problem, attempt.snapshot, attempt.last
            assert top is not None
            is_unproven = (
                self.attempts.refinement(attempt).is_unmoved and not problem.settings.estimate
            )
            full, known = (
                problem.settings.verify or is_unproven,
                [*self.surfaces.target.points(), last.point],
            )
            with self.surfaces.checking():
                attempt.check = hessian_at(
                    problem, self.surfaces, top.key, known, top.engine, full=full, mode=last.mode
                )
        return attempt.check

    def _crossing_at(self, step: Step) -> OrbitalsCross:
        return OrbitalsCross(step, self.attempts.current.problem.ends, self.cost)

    def _has_no_barrier(self) -> bool:
        problem, first = self.problem, self.attempts.made[0]
        ends = first.problem.ends
        is_reaction = ends and ends.differ_in_bonds and is_molecular(problem.structure)
        if not (ends and is_reaction and problem.is_watched) or self._cost_of_falling is not None:
            return False
        falls, self._cost_of_falling = False, Cost()
        with self.surfaces.checking(), suppress(OutOfTime):
            if low_level := self.surfaces.low_level(problem.low_level):
                given = ends, first.guess.positions, low_level, self.store
                falls, self._cost_of_falling = falls_all_the_way(problem, *given)
        return falls

    def _goes_down(self, attempt: Attempt) -> bool:
        if (hessian := self._check(attempt).hessian) is None:
            return False
        if not self.problem.settings.estimate:
            attempt.wrong_index = hessian.verdict == "wrong_index"
            return False
        return self.attempts.goes_down(attempt, hessian)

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
        lowest, energy = self.attempts.energy_to_beat, attempt.last.point.energy
        if lowest < math.inf:
            return energy < lowest - _LOWER and not attempt.strays
        is_repeat = any(
            one.judged and abs(one.last.point.energy - energy) < _LOWER / 10
            for one in self.attempts.made
        )
        return not is_repeat and not (attempt.strays and self.guesses.has_more)

    def _needs_another(self, ending: Ending) -> bool:
        settings, target = self.problem.settings, self.surfaces.target
        if ending.status in ("timeout", "declined") or target.calls >= target.max_calls:
            return False
        if (lowest := self.attempts.energy_to_beat) == math.inf:
            return self.guesses.has_more
        if (guess := self.guesses.upcoming) is None:
            return False
        is_below = self._first_energies.get(guess, math.inf) < lowest - _PROMISING
        return is_below or self.attempts.current.number < settings.refine


def _step_of(
    problem: Problem, refined: Refinement, check: Measurement, top: Snapshot | None
) -> ElementaryStep:
    """Its mode is the Hessian's, unless that has measured nothing that is sure or negative."""
    last, hessian = refined.last, check.hessian
    assert last is not None
    saddle = Stationary(problem.structure, last.point, hessian, refined.spin_squared)
    saddle = saddle.on_solution(top.solution if top else None)
    mode, curvature = last.mode, last.curvature
    if hessian and (hessian.is_sure or hessian.negative_modes):
        mode, curvature = saddle.vibrations[1], float(hessian.curvatures[0])
    return ElementaryStep(saddle, refined.forwards(mode), curvature)
