"""What a strategy proposes, and how the work of one on the low-level method is kept."""

import hashlib
import math
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from ase import Atoms
from threadpoolctl import threadpool_limits

from saddlebench.arrays import Floats
from saddlebench.calls.counted import CountedSurface
from saddlebench.calls.journal import Journal
from saddlebench.calls.keys import to_json
from saddlebench.calls.low_level import open_prior, prior_candidates
from saddlebench.calls.progress import announce
from saddlebench.contract import Prior
from saddlebench.errors import OutOfCalls, OutOfTime
from saddlebench.files.writing import write_frames
from saddlebench.reactions.ends import Ends
from saddlebench.results.record import FORMAT, ScanPoint
from saddlebench.tasks.problem import Problem

FAILURE = "failure"
"""In the `info` of a stage's first frame, why it was cut short. It is then tried again."""


@dataclass(frozen=True, eq=False)
class Guess:
    positions: Floats
    direction: Floats | None
    """Towards the product, if there is one."""
    ends: Ends | None = None
    """In the mapping that it is for."""
    source: str = "your start"
    remark: str = ""
    barrier: float | None = None
    """On the low-level method, in eV."""

    def is_like(self, other: "Guess") -> bool:
        """Whether they differ only in their conformation."""
        return self.source == other.source and self.ends is other.ends


@dataclass(frozen=True)
class Cost:
    """Of guessing."""

    prior: str = ""
    calls: int = 0
    seconds: float = 0.0
    out_of_time: bool = False
    target_calls: int = 0
    """Where there is no low-level method to make them."""


@dataclass(frozen=True, eq=False)
class Proposal:
    guesses: Sequence[Guess]
    """The likeliest first."""
    cost: Cost = Cost()
    scan: tuple[ScanPoint, ...] = ()
    failure: str = ""
    """Why its guess is not worth a search."""


@dataclass(frozen=True, eq=False)
class LowLevelStage:
    """Its frames are saved with a key of its input, and its calls are journalled until then."""

    problem: Problem
    title: str
    inputs: Sequence[object]
    work: Callable[[Prior | None], list[Atoms]]
    """It gets None if there is no low-level method, or no time is left."""
    or_on_the_target: bool = False
    """Whether the target level stands in for a missing low-level method."""

    def frames(self, file: Path | None, shared: Path | None = None) -> tuple[list[Atoms], Cost]:
        """Do the work and save it as `file`, unless that or `shared` holds it for this input."""
        if stored := self.stored(shared) or self.stored(file):
            return stored
        journal = file.with_suffix(".jsonl") if file else None
        with threadpool_limits(1):
            frames, cost = self._worked(journal)
        if file and journal:
            is_cut = cost.out_of_time or cost.target_calls >= self.problem.settings.max_calls
            is_cut |= FAILURE in frames[0].info
            key = "unfinished" if is_cut else self._key
            facts = {"format": FORMAT, "key": f"sha256:{key}", "prior": cost.prior or "none"}
            frames[0].info |= facts | {"calls": cost.calls, "seconds": cost.seconds}
            frames[0].info |= {"target_calls": cost.target_calls} if cost.target_calls else {}
            write_frames(file, frames)
            if not is_cut:
                journal.unlink(missing_ok=True)
        return self.stored(file) or (frames, cost)  # rounded, as a resumed search will find them

    def stored(self, file: Path | None) -> tuple[list[Atoms], Cost] | None:
        from ase.io.extxyz import read_extxyz

        if file is None:
            return None
        with suppress(OSError, ValueError, LookupError, RuntimeError), file.open() as stream:
            frames = list(read_extxyz(stream, slice(None)))
            facts = frames[0].info
            if (facts["format"], facts["key"]) == (FORMAT, f"sha256:{self._key}"):
                prior = str(facts["prior"]) if facts["calls"] else ""
                calls, on_target = int(facts["calls"]), int(facts.get("target_calls", 0))
                return frames, Cost(prior, calls, float(facts["seconds"]), target_calls=on_target)
        return None

    @property
    def _key(self) -> str:
        problem, structure = self.problem, self.problem.structure
        candidates = prior_candidates(problem.low_level, problem.surface, structure)
        atoms, priors = structure.atoms, [(spec.source, spec.keywords) for spec in candidates]
        described = [atoms.numbers, atoms.positions, *self.inputs, atoms.cell.array, atoms.pbc]
        described += [structure.space.movable, structure.charge, structure.multiplicity, priors]
        described += [atoms.info["hold"]] if structure.holds else []
        if self.or_on_the_target:
            described.append([problem.surface.source, problem.surface.keywords])
        return hashlib.sha256(to_json(described).encode()).hexdigest()

    def _worked(self, file: Path | None) -> tuple[list[Atoms], Cost]:
        problem, structure, began = self.problem, self.problem.structure, time.monotonic()
        candidates = prior_candidates(problem.low_level, problem.surface, structure)
        prior = open_prior(
            problem.low_level, candidates, problem.surface, structure, lambda _: None
        )
        if prior is None and not self.or_on_the_target:
            return self.work(None), Cost(seconds=time.monotonic() - began)
        settings, name = problem.settings, prior.name if prior else problem.surface.label
        engine = (
            prior.engine
            if prior
            else problem.surface.open(structure, settings.threads, isolated=True)
        )
        announce(f"{self.title} on {name}")
        with closing(engine):
            journal = Journal(file, f"{self._key} {name}", durable=not prior) if file else None
            if journal and (state := journal.engine_state()):
                engine.restore(state)
            limits = {
                "max_calls": math.inf if prior else settings.max_calls,
                "max_seconds": settings.max_seconds,
            }
            counted = CountedSurface(engine, structure.space, journal=journal, **limits)
            try:
                frames, is_late = self.work(counted), False
            except (OutOfCalls, OutOfTime) as error:
                frames, is_late = self.work(None), isinstance(error, OutOfTime)
        if prior is None:
            return frames, Cost("", 0, counted.wall_s, is_late, counted.calls)
        return frames, Cost(name, prior.calls + counted.calls, counted.wall_s, is_late)
