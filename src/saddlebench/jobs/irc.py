"""Following the IRC down each side of a saddle to a checked minimum, and naming what it joins."""

from collections.abc import Iterator
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls import keys
from saddlebench.calls.cost import Cost
from saddlebench.calls.counted import CountedSurface
from saddlebench.calls.driver import stopped_by
from saddlebench.calls.progress import announce
from saddlebench.calls.surfaces import Snapshot
from saddlebench.errors import OutOfCalls, OutOfTime, PriorError
from saddlebench.jobs.attempts import Refinement
from saddlebench.jobs.hessians import Measurement, hessian_at
from saddlebench.jobs.minimise import MOST_ESCAPES, way_off
from saddlebench.jobs.problem import Problem
from saddlebench.jobs.verdict import kind_of_saddle
from saddlebench.methods.descent import descend, first_moves
from saddlebench.reactions.ends import ROLES, Ends
from saddlebench.reactions.stationary import SIDES, Branch, ElementaryStep, Stationary
from saddlebench.surrogate.levels import parameters_of
from saddlebench.surrogate.path import ModelPath, PathPoint

_SAME_MODE = 0.5  # overlap
_LEAST_BARRIER = 1e-4  # eV


def is_needed(problem: Problem, refined: Refinement, step: ElementaryStep) -> bool:
    """Unless the user has said, it runs where nothing else shows that the reaction is theirs."""
    if problem.settings.connect is not None:
        return problem.settings.connect
    if problem.bonds and kind_of_saddle(refined, step) != "fell_apart":
        return not problem.bonds.is_part_of(step.mode_change)
    return problem.ends is not None


def followed(
    problem: Problem, top: Snapshot, refined: Refinement, step: ElementaryStep, hessian_calls: int
) -> ElementaryStep:
    """Return the step with both of its branches. `hessian_calls` are those that gave its mode."""
    assert refined.last is not None
    # The method's own mode keeps the calls of an IRC valid when a Hessian is asked for later.
    mode = refined.forwards(refined.last.mode)
    is_paid = top.surfaces.store.has_journal(keys.irc(top.key, SIDES[0], hessian_calls))
    if is_paid or abs(np.vdot(mode, step.mode)) < _SAME_MODE:
        mode = step.mode
    else:
        hessian_calls = 0
    path, branches = _Path(problem, top, step.saddle, mode), []
    moves = first_moves(
        problem.structure.space, mode, refined.last.curvature, problem.settings.seed
    )
    for count, (side, move) in enumerate(zip(SIDES, moves, strict=True), 1):
        announce(f"IRC, side {count} of 2")
        branches.append(path.branch(keys.irc(top.key, side, hessian_calls), move))
    step = replace(
        step.turned() if np.vdot(mode, step.mode) < 0 else step, branches=tuple(branches)
    )
    return _from_reactant_to_product(problem.ends, step) if problem.ends else step


def _from_reactant_to_product(ends: Ends, step: ElementaryStep) -> ElementaryStep:
    def compared(step: ElementaryStep) -> ElementaryStep:
        branches = (
            replace(one, reached=ends.which_end(one.end.positions)) if one.has_minimum else one
            for one in step.branches
        )
        return replace(step, branches=tuple(branches))

    def count_ends(step: ElementaryStep) -> int:
        return len({branch.reached.role for branch in step.branches} & set(ROLES))

    found = compared(step)
    if ends.differ_in_bonds and ends.reactant.space.floating and count_ends(found) < 2:
        # From a reactant without a hand, a search finds either hand of the product.
        found = max(found, compared(step.mirrored()), key=count_ends)
    roles = [branch.reached.role for branch in found.branches]
    is_backwards = sum(map(str.__eq__, roles, ROLES[::-1])) > sum(map(str.__eq__, roles, ROLES))
    return found.turned() if is_backwards else found


class _Path:
    """Both sides share one surrogate. Each has its own journal, and the limits to itself."""

    def __init__(self, problem: Problem, top: Snapshot, saddle: Stationary, mode: Floats) -> None:
        self._problem, self._top, self._saddle, self._mode = problem, top, saddle.point, mode
        self._structure, self._settings = problem.structure, problem.settings
        self._surfaces = top.surfaces
        self._model: ModelPath | None = None

    def branch(self, key: keys.Key, first_move: Floats) -> Branch:
        journal, surfaces = self._surfaces.store.journal(key), self._surfaces
        steps, counted, stopped, falls = [PathPoint(self._saddle, True)], None, None, True
        check, hessian_calls = Measurement(), 0
        move: Floats | None = first_move
        with ExitStack() as stack:
            try:
                engine = stack.enter_context(self._top.engine(journal, new=True))
                counted = surfaces.along_a_path(engine, journal)
                counted.begin_at(self._saddle.positions, self._top.solution)
                for escapes in range(MOST_ESCAPES + 1):
                    assert move is not None
                    check, is_home = Measurement(), self._go_down(steps, move, counted)
                    end = steps[-1].point
                    falls = end.energy <= self._saddle.energy - _LEAST_BARRIER
                    if is_home or not falls:
                        break
                    with counted.paused():
                        check = hessian_at(
                            self._problem,
                            surfaces,
                            keys.point_reached(key, counted.calls),
                            [*counted.points(), end],
                            lambda _: nullcontext(engine),
                            full=self._settings.verify_minima,
                        )
                    hessian_calls += check.calls
                    may_go_on = self._settings.estimate and escapes < MOST_ESCAPES
                    if not may_go_on or (move := way_off(self._structure, end, check)) is None:
                        break
            except (OutOfCalls, OutOfTime, RuntimeError) as error:
                stopped = stopped_by(error, self._settings)
        path = self._as_now_known(steps)
        end = path[-1].point
        spin_squared = counted.spin_squared(end) if counted and falls and not stopped else None
        cost = Cost(irc=counted.calls if counted else 0, minimum_hessians=hessian_calls)
        minimum = Stationary(self._structure, end, check.hessian, spin_squared)
        minimum = minimum.on_solution(counted.engine.state() if counted else None)
        return Branch(path, minimum, cost, stopped, falls, check.failure)

    def _go_down(self, steps: list[PathPoint], move: Floats, counted: CountedSurface) -> bool:
        """Add the steps to a minimum. Say whether it is one that is known and checked already."""
        self._surfaces.check_time = counted.check_time
        for step in self._steps(steps[-1], move, counted):
            steps.append(step)
            counted.check_time()
            if step.is_true and self._problem.is_home(step.point):
                return True
        return False

    def _steps(
        self, origin: PathPoint, move: Floats, counted: CountedSurface
    ) -> Iterator[PathPoint]:
        """Where the surrogate does not reach the minimum, a plain minimiser goes on."""
        fmax = self._settings.fmax
        last: Floats = origin.point.positions + move
        with suppress(PriorError):
            if model := self._model or self._new_model():
                self._model = model
                for step in (
                    model.descend(move, counted, fmax)
                    if origin.point is self._saddle
                    else model.escape(origin.point, move, counted, fmax)
                ):
                    yield step
                    last = step.point.positions
                    if step.is_last:
                        return
        for point in descend(self._structure, last, counted, fmax):
            yield PathPoint(point, True)

    def _new_model(self) -> ModelPath | None:
        if (prior := self._surfaces.low_level_for_checks(self._problem.low_level)) is None:
            return None
        known = [*self._problem.known, *self._surfaces.target.points(), self._saddle]
        masses, parameters = self._structure.atoms.get_masses(), parameters_of(self._problem.method)
        return ModelPath(self._structure.space, masses, known, self._mode, prior, parameters)

    def _as_now_known(self, steps: list[PathPoint]) -> tuple[PathPoint, ...]:
        """Correct the surrogate's points by all later calls, and end on a calculated one.

        A point above the saddle is a trial that was given up, or the nudge off its symmetry.
        """
        model = self._model
        corrected = (replace(one, point=model.corrected(one)) if model else one for one in steps)
        path = [step for step in corrected if step.point.energy <= self._saddle.energy]
        while not path[-1].is_true:
            path.pop()
        return tuple(path)
