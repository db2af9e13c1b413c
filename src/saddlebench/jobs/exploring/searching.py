"""One try at the target level: its search, the check of its index, and its IRC."""

from contextlib import closing
from dataclasses import replace

from saddlebench.arrays import Floats
from saddlebench.calls.cost import Cost
from saddlebench.calls.progress import Progress
from saddlebench.contract import Point
from saddlebench.errors import InputError
from saddlebench.jobs.attempts import Result
from saddlebench.jobs.exploring.checkpoint import SAME_PLACE, Finding, Try
from saddlebench.jobs.exploring.rates import with_frequencies
from saddlebench.jobs.exploring.surroundings import HEADS_FOR, SAME_ENERGY, Surroundings
from saddlebench.jobs.search import SaddleSearch
from saddlebench.reactions.aim import checked_direction

# Of one search with a low-level method. Not calls, since a step of a dimer takes several.
_MOST_STEPS = 40


class _Ended(Exception):
    def __init__(self, finding: Finding) -> None:
        self.finding = finding


def searched(around: Surroundings, number: int, start: Try) -> Finding:
    checkpoint = around.checkpoint
    if start.is_saddle and (same := _known_saddle(around, start.positions)):
        return Finding("repeat", same_as=same)
    structure = around.structure.moved_to(start.positions)
    try:
        direction = checked_direction(start.direction, structure)
    except InputError:
        return Finding("failed", "it only moves the whole structure")
    # What it has learned from is kept, so that it resumes along the same steps.
    if (kept := checkpoint.read(f"starts/{number}", dict)) is None:
        checkpoint.write(f"starts/{number}", kept := {"known": around.known_points()})
    problem = replace(
        around.problem,
        structure=structure,
        direction=direction,
        may_change_level=False,
        known=tuple(kept["known"]),
        is_home=lambda point: around.order_at_home(point) is not None,
    )
    with closing(SaddleSearch(problem, checkpoint)) as search:
        try:
            search.run(lambda step: _watch(around, search, step))
        except _Ended as ended:
            return replace(ended.finding, search_calls=search.cost.search)
        finding = _finding(around, search.judged(search.attempts.best), search.cost)
    finding = replace(finding, first=search.surfaces.target.first if finding.saddle else None)
    return with_frequencies(around, finding) if finding.outcome == "leads back" else finding


def _watch(around: Surroundings, search: SaddleSearch, step: Progress) -> None:
    point, attempt = step.point, search.attempts.current
    is_done = point.force_norm < around.problem.settings.fmax
    window = SAME_ENERGY if is_done else HEADS_FOR
    if step.curvature < 0 and (
        same := _known_saddle(around, point.positions, point.energy, window)
    ):
        raise _Ended(Finding("repeat", same_as=same))
    wanders = attempt.has_stalled or step.step >= _MOST_STEPS
    if wanders and attempt.search.surface.prior and not is_done:
        raise _Ended(Finding("failed", "the search made no progress"))


def _known_saddle(
    around: Surroundings, positions: Floats, energy: float | None = None, window: float = 0.0
) -> int | None:
    for number, one in around.checkpoint.findings().items():
        if one.saddle is None or (energy is not None and abs(one.saddle.energy - energy) > window):
            continue
        if around.symmetry.are_equal(positions, one.saddle.positions, SAME_PLACE):
            return number
    return None


def _finding(around: Surroundings, result: Result, cost: Cost) -> Finding:
    reason, step = result.outcome.in_words(around.structure.space), result.step
    found = Finding("failed", reason, search_calls=cost.search, check_calls=cost.after_the_search)
    if not (step and result.outcome.is_solved):
        return found
    if not ((hessian := step.saddle.hessian) and hessian.is_sure):
        return replace(found, reason="its index is not sure")
    saddle, mode, ends = step.saddle.point, step.mode, [side.end.point for side in step.branches]
    found = replace(found, reason="", verdict=hessian.verdict)
    if not (
        homes := [side for side, end in enumerate(ends) if around.order_at_home(end) is not None]
    ):
        return replace(found, outcome="leads elsewhere", saddle=saddle, mode=mode, ends=ends)
    # With like atoms exchanged, both sides may be the minimum. The nearer is then the reactant.
    home = min(
        homes, key=lambda side: abs(around.symmetry.displacements(ends[side].positions)).max()
    )
    order = around.order_at_home(ends[home])
    saddle, product = (
        Point(one.positions[order], one.energy, one.gradient[order])
        for one in (saddle, ends[1 - home])
    )
    return replace(
        found,
        outcome="leads back",
        saddle=saddle,
        mode=mode[order] * (-1 if home else 1),
        ends=[product],
        frequencies_cm=step.saddle.vibrations[0].tolist(),
        hessian=hessian.kind,
    )
