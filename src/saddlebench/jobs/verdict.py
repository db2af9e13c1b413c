"""The one place that says whether the user got what they asked for. All outputs only show it."""

from collections.abc import Sequence
from dataclasses import replace

from saddlebench.calls.driver import Ending
from saddlebench.chemistry.bond_changes import BondChange, kind_of
from saddlebench.chemistry.bonds import has_parted
from saddlebench.chemistry.coordination import other_bonds
from saddlebench.contract import Step
from saddlebench.geometry.space import unit
from saddlebench.jobs import outcomes
from saddlebench.jobs.attempts import Refinement
from saddlebench.jobs.crossing import is_on_a_cusp
from saddlebench.jobs.outcomes import Outcome, Solved
from saddlebench.jobs.problem import Problem
from saddlebench.reactions.ends import ROLES, Ends
from saddlebench.reactions.stationary import ElementaryStep, Stationary
from saddlebench.structures.structure import Structure

_ALONG_THE_SCAN = 0.05  # overlap


def of_a_search(
    problem: Problem,
    refined: Refinement,
    step: ElementaryStep | None,
    hessian_failure: Ending | None,
    strays: bool,
) -> Outcome:
    """There is a `step` if it converged. `strays` says that, on the surrogate, it misses an end."""
    if step is None:
        return _of_the_unconverged(problem, refined)
    if miss := of_the_point(problem, refined, step.saddle, hessian_failure):
        return miss
    if not all(branch.falls for branch in step.branches):
        return outcomes.NoWayDown()
    outcome = _of_the_reaction(problem, refined, step, strays)
    is_undecided = isinstance(outcome, outcomes.OtherBonds) and step.branches and not outcome.by_irc
    if (outcome.is_solved or is_undecided) and (gap := _unfinished(problem, step, hessian_failure)):
        return replace(gap, matches_ends=outcome.matches_ends)
    return outcome


def of_the_point(
    problem: Problem, refined: Refinement, saddle: Stationary, hessian_failure: Ending | None
) -> Outcome | None:
    """Return why a point that has converged is no saddle, and so is not worth an IRC."""
    if is_on_a_cusp(problem, saddle.positions):
        is_apart = has_parted(refined.start.space, refined.start.positions, saddle.positions)
        return outcomes.FellApart(saddle.positions) if is_apart else outcomes.OnACusp()
    if hessian_failure and refined.is_unmoved:  # nothing else shows that this is a saddle
        cause = f"verification failed ({hessian_failure.cause})"
        return outcomes.NotConverged(hessian_failure._replace(cause=cause))
    if (hessian := saddle.hessian) and hessian.is_sure and hessian.verdict == "wrong_index":
        return outcomes.WrongIndex(hessian.negative_modes)
    return None


def of_a_route(steps: Sequence[Outcome], count: int, highest: int) -> Outcome:
    """Judge `count` steps whose IRCs join the two ends, from the outcomes of the further ones."""
    unfinished = (outcome for outcome in steps if not outcome.is_solved)
    return next(unfinished, Solved("ends", True, count, highest, matches_ends=True))


def of_a_minimum(
    start: Structure, minimum: Stationary, hessian_failure: Ending | None, keeps_bonds: bool
) -> Outcome:
    """`keeps_bonds` says that one species was asked for, and not whichever minimum is nearest."""
    change = other_bonds(start.space, start.positions, minimum.positions, BondChange(set(), set()))
    if keeps_bonds and change.changed:
        return outcomes.OtherMolecule(change)
    if hessian_failure:
        return outcomes.NoHessian("minimum")
    if minimum.hessian and minimum.hessian.negative_modes:
        return outcomes.WrongIndex(minimum.hessian.negative_modes)
    if minimum.hessian and not minimum.hessian.is_sure:
        return outcomes.IndexNotSure()
    return outcomes.AtAMinimum()


def kind_of_saddle(refined: Refinement, step: ElementaryStep) -> str:
    start = refined.start
    return kind_of(start.space, start.positions, step.saddle.positions, step.mode_change)


def _of_the_unconverged(problem: Problem, refined: Refinement) -> Outcome:
    """A search that has only met a limit can be resumed, so nothing is said of its pieces."""
    start, point = refined.start, refined.point
    if refined.only_falls:
        return outcomes.NoBarrier()
    is_final = refined.ending.status in ("not_a_saddle", "method_error")
    if is_final and point and has_parted(start.space, start.positions, point.positions):
        return outcomes.FellApart(point.positions)
    if point and is_on_a_cusp(problem, point.positions):
        return outcomes.OnACusp()
    return outcomes.NotConverged(refined.ending)


def _of_the_reaction(
    problem: Problem, refined: Refinement, step: ElementaryStep, strays: bool
) -> Outcome:
    """The IRC decides where it has reached both minima, and otherwise the mode."""
    ends, saddle = problem.ends, step.saddle
    if ends and step.has_minima:
        return _of_the_minima(ends, step)
    if kind_of_saddle(refined, step) == "fell_apart":
        return outcomes.FellApart(saddle.positions, matches_ends=False if ends else None)
    if ends and not ends.changed_by(Step(saddle.positions, step.mode, step.curvature)):
        return outcomes.OtherMode("bonds", matches_ends=False)
    if ends:
        return outcomes.OtherMode("ends", matches_ends=False) if strays else Solved("ends")
    if problem.scan:
        held = problem.structure.space.holding([problem.scan.now]).held
        if abs(unit(held.normals(saddle.positions)[0]) @ step.mode.ravel()) <= _ALONG_THE_SCAN:
            return outcomes.OtherMode("scan")
    if not (wanted := problem.bonds):
        return Solved()
    found = step.path_change if step.has_minima else step.mode_change
    if wanted.is_part_of(found) or wanted.is_part_of(found.reversed()):
        return Solved("bonds", step.has_minima)
    return outcomes.OtherBonds(found, wanted, step.has_minima)


def _of_the_minima(ends: Ends, step: ElementaryStep) -> Outcome:
    misses = [
        outcomes.Miss(reached)
        if reached
        else outcomes.Miss(role, ends.difference(role, end), ends.by_role[role].other_bonds(end))
        for branch, role in zip(step.branches, ROLES, strict=True)
        if (reached := branch.reached.role) != role
        for end in [branch.end.positions]
    ]
    if misses:
        return outcomes.OtherEnds(tuple(misses), matches_ends=False)
    return Solved("ends", by_irc=True, matches_ends=True)


def _unfinished(
    problem: Problem, step: ElementaryStep, hessian_failure: Ending | None
) -> Outcome | None:
    """Name a check that was asked for and has no result."""
    if hessian_failure:
        return outcomes.NoHessian("saddle")
    if (hessian := step.saddle.hessian) and not (hessian.is_sure or hessian.negative_modes):
        return outcomes.IndexNotSure()
    for branch, name in zip(step.branches, problem.side_names, strict=False):
        if not branch.has_minimum:
            return outcomes.IrcUnfinished(name, branch.failure)
        if problem.settings.verify_minima and branch.hessian_failure:
            return outcomes.NoHessian(f"{name} minimum")
    return None
