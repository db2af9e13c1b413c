"""The one place that says whether the user got what they asked for. All outputs only show it."""

import re
from dataclasses import dataclass, replace

from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import piece_names
from saddlebench.contract import Step
from saddlebench.geometry.space import Space, unit
from saddlebench.reactions.ends import ROLES, Ends
from saddlebench.results.record import Descent, Outcome, Record
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.summary import FELL_APART, NO_NEGATIVE_CURVATURE

NO_WAY_DOWN = "the energy does not fall"
_ALONG_THE_SCAN = 0.05  # overlap


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    reason: str = ""
    matches_ends: bool | None = None


def with_verdict(problem: Problem, record: Record, strays: bool) -> Record:
    """`strays` says that, on the surrogate, the saddle does not join the two ends."""
    verdict = _of_the_search(record) or _of_the_reaction(problem, record, strays)
    if verdict.outcome == "solved" and (missing := _missing(problem, record)):
        verdict = replace(verdict, outcome="incomplete", reason=missing)
    if verdict.outcome == "solved" and problem.structure.holds:
        held = "this is a constrained saddle, and no stationary point of the free structure"
        verdict = replace(verdict, reason="; ".join(filter(None, (held, verdict.reason))))
    return replace(record, solved=verdict.outcome == "solved", **vars(verdict))


def mode_change(record: Record) -> BondChange:
    formed, broken = (
        {(int(first), int(second)) for first, second in re.findall(r"(\d+)-\D+(\d+)", names)}
        for names in (record.bonds_formed, record.bonds_broken)
    )
    return BondChange(formed, broken)


def path_change(space: Space, record: Record) -> BondChange:
    """From the reverse minimum to the forward one."""
    return BondChange.between(space, *(side.path[-1].positions for side in record.descents))


def _of_the_search(record: Record) -> Verdict | None:
    if record.verdict == "wrong_index":
        return Verdict("wrong_index", _wrong_index(record.negative_modes or 0))
    if not record.success:
        reason = record.message.partition("; ")[0] or record.status
        return Verdict("fell_apart" if reason == FELL_APART else "no_saddle", reason)
    if any(side.failure == NO_WAY_DOWN for side in record.descents):
        return Verdict("no_saddle", "the energy does not fall on both sides of this point")
    return None


def _wrong_index(count: int) -> str:
    return f"the Hessian has {count} negative modes" if count else "this point is a minimum"


def _of_the_reaction(problem: Problem, record: Record, strays: bool) -> Verdict:
    """The IRC decides where it has reached both minima, and otherwise the mode."""
    has_minima = bool(record.descents) and not any(side.failure for side in record.descents)
    space = problem.structure.space
    if problem.ends and has_minima:
        return _of_the_minima(problem.ends, record.descents)
    if record.kind == "fell_apart":
        assert record.atoms is not None
        reason = f"it only fell apart into {piece_names(space, record.atoms.positions)}"
        return Verdict("fell_apart", reason, False if problem.ends else None)
    if problem.ends:
        return _of_the_mode(problem.ends, record, strays)
    if problem.scan and not _changes_the_scanned(problem, record):
        return Verdict("other_reaction", "the mode does not change the coordinate that was scanned")
    if not (wanted := problem.bonds):
        return Verdict("solved")
    what, found = (
        ("IRC", path_change(space, record)) if has_minima else ("mode", mode_change(record))
    )
    if wanted.is_part_of(found) or wanted.is_part_of(found.reversed()):
        return Verdict("solved", f"the {what} changes the bonds that you named")
    reason = f"along the {what}, {found.in_words(space)}; you asked: {wanted.in_words(space)}"
    return Verdict("incomplete" if record.descents and not has_minima else "other_reaction", reason)


def _changes_the_scanned(problem: Problem, record: Record) -> bool:
    assert problem.scan and record.atoms is not None and record.mode is not None
    held = problem.structure.space.holding([problem.scan.now]).held
    (normal,) = held.normals(record.atoms.positions)
    return bool(abs(unit(normal) @ record.mode.ravel()) > _ALONG_THE_SCAN)


def _of_the_minima(ends: Ends, sides: tuple[Descent, ...]) -> Verdict:
    misses = []
    for side, role in zip(sides, ROLES, strict=True):
        if side.role and side.role != role:
            misses.append(f"both sides lead to your {side.role}")
        elif not side.role:
            difference = ends.difference(role, side.path[-1].positions)
            misses.append(f"one side differs from your {role} in its {difference}")
    if misses:
        reason = f"the IRC does not join your reactant and product: {' and '.join(misses)}"
        return Verdict("other_reaction", reason, False)
    return Verdict("solved", "the IRC joins your reactant and product", True)


def _of_the_mode(ends: Ends, record: Record, strays: bool) -> Verdict:
    assert record.atoms is not None and record.mode is not None and record.curvature is not None
    if not ends.changed_by(Step(record.atoms.positions, record.mode, record.curvature)):
        reason = "the mode does not change the bonds in which the two ends differ"
        return Verdict("other_reaction", reason, False)
    if strays:
        reason = "on the surrogate, this saddle does not join the two ends in one step"
        return Verdict("other_reaction", reason, False)
    return Verdict("solved", "the mode fits your two ends, but no IRC has shown what it joins")


def _missing(problem: Problem, record: Record) -> str:
    """Name a check that was asked for and has no result."""
    asked = problem.settings.verify or problem.settings.estimate
    if asked and record.verify_calls and not record.hessian:
        return "the Hessian at the saddle could not be computed"
    if NO_NEGATIVE_CURVATURE in record.message:
        return NO_NEGATIVE_CURVATURE
    for side in record.descents:
        if side.failure:
            return f"the IRC reached no minimum on the {side.name} side ({side.failure})"
        if problem.settings.verify_minima and not side.thermo:
            return f"the Hessian of the {side.name} minimum could not be computed"
    return ""
