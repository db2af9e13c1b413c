"""A reaction of several steps: on from each intermediate, and then the whole as one record."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from saddlebench.calls.progress import Progress, announce
from saddlebench.chemistry.bonds import piece_names
from saddlebench.errors import InputError
from saddlebench.reactions.ends import ROLES, Ends
from saddlebench.reactions.reaction import Reaction, is_molecular, onward
from saddlebench.results.record import SIDES, Descent, Record
from saddlebench.tasks.irc import turned
from saddlebench.tasks.store import part_of
from saddlebench.tasks.summary import joined
from saddlebench.tasks.task import Task
from saddlebench.tasks.verdict import path_change

_MOST_LEVELS = 3
_COSTS = ("pes_calls", "prior_calls", "wall_s", "pes_s")

OnStep = Callable[[Progress], None]
Legs = dict[int, Reaction]
"""From the minimum on a side of a saddle to the end that it still falls short of."""


def in_steps(task: Task, on_step: OnStep, level: int = 1) -> Record:
    """Return the task's saddle if it joins the ends, or else try to, by way of its minima."""
    record = task.checked()
    if record.matches_ends is not False or level > _MOST_LEVELS:
        return record
    ways = [
        (legs, attempt)
        for attempt in task.attempts.made
        if attempt.judged and attempt.problem.ends
        if (legs := _legs(attempt.problem.ends, attempt.judged))
    ]
    if not ways:
        return record
    legs, attempt = min(ways, key=lambda way: (len(way[0]), way[1].last.point.energy))
    record = task.checked(attempt)
    steps, parts = [record], [record]
    for side, leg in legs.items():
        parts.append(part := _searched(task, side, leg, parts, on_step, level))
        if not part.matches_ends:
            missed = f"no way on from there to the {ROLES[side]} was found"
            spent = record.verify_calls + sum(map(_check_calls, parts[1:]))
            reason = f"{record.reason}, and {missed}"
            return replace(record, **_summed(parts), verify_calls=spent, reason=reason)
        own = list(part.steps or [part])
        steps = [*steps, *own] if side else [*map(turned, own[::-1]), *steps]
    return _as_one(task, steps, parts, parts[1].descents[1].end, parts[-1].descents[1].end, legs)


def _legs(ends: Ends, record: Record) -> Legs:
    """Each must have fewer bonds to change than the whole, or the search could go in circles.

    Between conformers, one side must have reached its end.
    """
    sides = record.descents
    if record.matches_ends is not False or not sides or any(side.failure for side in sides):
        return {}
    reacts = bool(path_change(ends.reactant.space, record).changed)
    reached = [side.role for side in sides if side.role]
    is_next_conformer = is_molecular(ends.reactant) and len(reached) == 1
    if reacts != ends.differ_in_bonds or not (reacts or is_next_conformer):
        return {}
    legs = {}
    for index, (side, role) in enumerate(zip(sides, ROLES, strict=True)):
        if side.role != role:
            try:
                legs[index] = onward(ends, side.path[-1].positions, role)
            except InputError:
                return {}
    if not reacts:
        return legs
    left = (len(leg.mappings[0].change.changed) for leg in legs.values())
    return legs if all(0 < count < len(ends.change.changed) for count in left) else {}


def _searched(
    task: Task, side: int, leg: Reaction, before: list[Record], on_step: OnStep, level: int
) -> Record:
    first, settings = leg.mappings[0], task.problem.settings
    names = piece_names(first.reactant.space, first.reactant.positions)
    announce(f"The IRC stops at an intermediate, {names}. On from there to the {ROLES[side]}")
    calls = sum(record.pes_calls for record in before)
    strategy = "neb" if settings.strategy == "neb" else "auto"
    settings = replace(settings, max_calls=max(1, settings.max_calls - calls), strategy=strategy)
    problem = replace(
        task.problem, structure=first.reactant, ends=first, reaction=leg, settings=settings
    )

    def counting_on(progress: Progress) -> None:
        on_step(replace(progress, pes_calls=progress.pes_calls + calls))

    store = part_of(task.store, f"to-{ROLES[side]}")
    with closing(Task(problem, store, own_revision=task.own_revision)) as further:
        further.run(counting_on)
        return in_steps(further, counting_on, level + 1)


def _as_one(
    task: Task, steps: list[Record], parts: list[Record], first: str, last: str, legs: Legs
) -> Record:
    """The highest saddle, whose two descents lead over the other steps to the ends."""
    top = max(range(len(steps)), key=lambda index: steps[index].energy_saddle or 0.0)
    ways = (
        [
            steps[top].descents[0],
            *(side for one in steps[:top][::-1] for side in one.descents[::-1]),
        ],
        [steps[top].descents[1], *(side for one in steps[top + 1 :] for side in one.descents)],
    )
    descents = []
    for index, (way, role, reached) in enumerate(zip(ways, ROLES, (first, last), strict=True)):
        end = reached.replace("product", role) if index in legs else parts[0].descents[index].end
        descents.append(replace(_chained(way), side=SIDES[index], name=role, end=end))
    unfinished = [one.reason for one in parts[1:] if not one.solved]
    reason = f"the IRCs of {len(steps)} steps join your reactant and product"
    return replace(
        steps[top],
        **_summed(parts),
        verify_calls=sum(part.verify_calls for part in parts),
        descents=tuple(descents),
        steps=tuple(steps),
        guesses=parts[0].guesses,
        matches_ends=True,
        solved=not unfinished,
        outcome="incomplete" if unfinished else "solved",
        reason=joined(*unfinished) or f"{reason}, and step {top + 1} is the highest",
    )


def _chained(way: Sequence[Descent]) -> Descent:
    """Down the first, up the second, and so on."""
    path = list(way[0].path)
    for up, down in zip(way[1::2], way[2::2], strict=True):
        path += up.path[::-1] + down.path[1:]
    calls, hessians = sum(one.calls for one in way), sum(one.hessian_calls for one in way)
    return replace(way[-1], path=path, calls=calls, hessian_calls=hessians)


def _summed(parts: list[Record]) -> dict[str, Any]:
    return {name: round(sum(getattr(part, name) for part in parts), 4) for name in _COSTS}


def _check_calls(record: Record) -> int:
    return record.verify_calls + sum(side.calls + side.hessian_calls for side in record.descents)
