"""A stage that works out the frames of some guesses, on the low-level method, and keeps them."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass

from ase import Atoms
from threadpoolctl import threadpool_limits

from saddlebench.calls import keys
from saddlebench.calls.cost import Cost
from saddlebench.calls.counted import CountedSurface
from saddlebench.calls.low_level import open_prior
from saddlebench.calls.progress import announce
from saddlebench.calls.store import FORMAT, Store
from saddlebench.contract import Prior
from saddlebench.errors import OutOfCalls, OutOfTime
from saddlebench.jobs.problem import Problem

FAILURE = "failure"
"""In the `info` of a stage's first frame, why it was cut short. It is then tried again."""


@dataclass(frozen=True, eq=False)
class Work:
    frames: Sequence[Atoms] = ()
    cost: Cost = Cost()
    low_level: str = ""
    is_late: bool = False
    """Whether the time limit cut it short."""

    @classmethod
    def stored(cls, frames: list[Atoms]) -> "Work":
        facts = frames[0].info
        calls, on_target = int(facts["calls"]), int(facts.get("target_calls", 0))
        cost = Cost(search=on_target, low_level=calls, wall_s=float(facts["seconds"]))
        return cls(frames, cost, str(facts["prior"]) if calls else "")


def worked_out(
    problem: Problem,
    store: Store,
    key: keys.Key,
    title: str,
    make_frames: Callable[[Prior | None], list[Atoms]],
) -> Work:
    """Return the stored frames, or make them. Calls are journalled until they are done.

    `make_frames` gets None if there is no low-level method, or no time is left. If the key names
    the target level, that stands in for a missing low-level method.
    """
    with store.claim(key.name, wait=True):
        if frames := store.frames(key):
            return Work.stored(frames)
        with threadpool_limits(1):
            work = _made(problem, store, key, title, make_frames)
        cost, facts = work.cost, work.frames[0].info
        facts |= {"format": FORMAT, "prior": work.low_level or "none", "seconds": cost.wall_s}
        facts |= {"calls": cost.low_level, "target_calls": cost.search}
        if work.is_late or cost.search >= problem.settings.max_calls or FAILURE in facts:
            return work
        store.save_frames(key, work.frames)
        if work.low_level:
            store.discard(keys.calls_for_guesses(key, work.low_level))
        frames = store.frames(key)  # rounded, as a resumed search will find them
        return Work.stored(frames) if frames else work


def _made(
    problem: Problem,
    store: Store,
    key: keys.Key,
    title: str,
    make_frames: Callable[[Prior | None], list[Atoms]],
) -> Work:
    structure, settings, began = problem.structure, problem.settings, time.monotonic()
    prior, target = open_prior(problem.low_level, problem.surface, structure), key.inputs["target"]
    if not (prior or target):
        return Work(make_frames(None), Cost(wall_s=time.monotonic() - began))
    name = prior.name if prior else target.label
    engine = prior.engine if prior else target.open(structure, settings.threads, isolated=True)
    announce(f"{title} on {name}")
    with closing(engine):
        journal = store.journal(keys.calls_for_guesses(key, name), durable=not prior)
        if journal and (state := journal.engine_state()):
            engine.restore(state)
        most = math.inf if prior else settings.max_calls
        counted = CountedSurface(
            engine,
            structure.space,
            journal=journal,
            max_calls=most,
            max_seconds=settings.max_seconds,
        )
        try:
            frames, is_late = make_frames(counted), False
        except (OutOfCalls, OutOfTime) as error:
            frames, is_late = make_frames(None), isinstance(error, OutOfTime)
    if prior is None:
        return Work(frames, Cost(search=counted.calls, wall_s=counted.wall_s), "", is_late)
    cost = Cost(low_level=prior.calls + counted.calls, wall_s=counted.wall_s)
    return Work(frames, cost, name, is_late)
