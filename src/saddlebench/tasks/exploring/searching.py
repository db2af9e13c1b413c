"""One try at the target level: its search, the check of its index, and its IRC."""

from contextlib import closing
from dataclasses import replace

from ase import Atoms

from saddlebench.arrays import Floats
from saddlebench.calls.progress import Progress
from saddlebench.contract import Point
from saddlebench.errors import InputError
from saddlebench.reactions.aim import checked_direction
from saddlebench.results.record import Record
from saddlebench.tasks.exploring.entries import SAME_PLACE, Finding, Try
from saddlebench.tasks.exploring.rates import with_frequencies
from saddlebench.tasks.exploring.surroundings import Surroundings
from saddlebench.tasks.folder import Folder
from saddlebench.tasks.task import Task

_HEADS_FOR, _SAME_ENERGY = 0.1, 0.01  # eV from a known point: on the way to it, and at rest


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
        known=tuple(kept["known"]),
        is_home=lambda point: _is_home(around, point),
    )
    with Folder(checkpoint.path / f"searches/{number}") as folder:
        with closing(task := Task(problem, folder)):
            try:
                task.run(lambda step: _watch(around, task, step))
                record = task.checked()
            except _Ended as ended:
                record = task.record()
                return replace(ended.finding, search_calls=record.pes_calls)
        finding = _finding(around, record)
        finding = replace(finding, first=task.surfaces.target.first if finding.saddle else None)
        if finding.outcome != "leads back":
            return finding
        return with_frequencies(around, finding, folder)


def _watch(around: Surroundings, task: Task, step: Progress) -> None:
    point, attempt = step.point, task.attempts.current
    is_done = point.force_norm < around.problem.settings.fmax
    window = _SAME_ENERGY if is_done else _HEADS_FOR
    if step.curvature < 0 and (
        same := _known_saddle(around, point.positions, point.energy, window)
    ):
        raise _Ended(Finding("repeat", same_as=same))
    if attempt.has_stalled and attempt.search.surface.prior and not is_done:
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


def _is_home(around: Surroundings, point: Point) -> bool:
    """Whether a descent can only end in the minimum."""
    is_level = -_SAME_ENERGY < point.energy - around.minimum.point.energy < _HEADS_FOR
    return (
        is_level and around.symmetry.order_of_the_minimum(point.positions, SAME_PLACE) is not None
    )


def _finding(around: Surroundings, record: Record) -> Finding:
    checks = record.verify_calls + sum(one.calls + one.hessian_calls for one in record.descents)
    found = Finding("failed", record.reason, search_calls=record.pes_calls, check_calls=checks)
    if not record.solved:
        return found
    if not record.verdict:
        return replace(found, reason="its index is not sure")
    assert record.atoms is not None and record.mode is not None
    saddle, mode = _point(record.atoms), record.mode
    ends = [_point(side.path[-1]) for side in record.descents]
    found = replace(found, reason="", verdict=record.verdict)
    if not (homes := [side for side, end in enumerate(ends) if _is_home(around, end)]):
        return replace(found, outcome="leads elsewhere", saddle=saddle, mode=mode, ends=ends)
    # With like atoms exchanged, both sides may be the minimum. The nearer is then the reactant.
    home = min(
        homes, key=lambda side: abs(around.symmetry.displacements(ends[side].positions)).max()
    )
    order = around.symmetry.order_of_the_minimum(ends[home].positions, SAME_PLACE)
    saddle, product = (
        Point(one.positions[order], one.energy, one.gradient[order])
        for one in (saddle, ends[1 - home])
    )
    frequencies = record.thermo.frequencies_cm.tolist() if record.thermo else []
    return replace(
        found,
        outcome="leads back",
        saddle=saddle,
        mode=mode[order] * (-1 if home else 1),
        ends=[product],
        frequencies_cm=frequencies,
        hessian=record.hessian,
    )


def _point(atoms: Atoms) -> Point:
    forces = atoms.get_forces(apply_constraint=False)
    return Point(atoms.positions, float(atoms.get_potential_energy()), -forces)
