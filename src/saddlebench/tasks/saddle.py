"""What a check is given: the saddle that stands, and the means to make further calls near it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from saddlebench.engines.base import Engine
from saddlebench.search.counted import CountedPrior
from saddlebench.search.journal import Journal, read_journal
from saddlebench.search.surfaces import Surfaces
from saddlebench.tasks.attempts import Attempt
from saddlebench.tasks.problem import Problem


class Store(Protocol):
    """Where a task keeps what it has paid for."""

    @property
    def band(self) -> Path: ...

    def journal(self, stage: str) -> Path: ...


class Saddle:
    def __init__(
        self,
        problem: Problem,
        surfaces: Surfaces,
        attempt: Attempt,
        store: Store | None,
        fingerprint: str,
        is_live: bool,
    ) -> None:
        """`is_live` says that the engine has made no call for a later attempt."""
        self.problem, self.surfaces, self._store, self._is_live = problem, surfaces, store, is_live
        self.start, self.last = attempt.origin, attempt.last
        self.point = self.last.point
        self._key = f"{fingerprint} {surfaces.target.calls}"
        self.solution = surfaces.engine.state() if is_live else attempt.solution

    def journal(self, stage: str, *inputs: object) -> Journal | None:
        """Open a stage's journal, which is of this saddle and of the stage's own `inputs`."""
        return Journal(self._store.journal(stage), self._key_of(inputs)) if self._store else None

    def has_journal(self, stage: str, *inputs: object) -> bool:
        header = read_journal(self._store.journal(stage))[0] if self._store else {}
        return header.get("fingerprint") == self._key_of(inputs)

    @contextmanager
    def engine(self, journal: Journal | None, *, new: bool) -> Iterator[Engine]:
        """Lend an engine on the saddle's SCF solution, or where `journal` left off.

        A stage that leaves the saddle takes a `new` one. Raises SurfaceError.
        """
        resumed = journal.engine_state() if journal else None
        if self._is_live and not new:
            yield self.surfaces.engine
            return
        with self.surfaces.new_engine() as engine:
            if state := resumed or self.solution:
                engine.restore(state)
            yield engine

    def low_level(self) -> CountedPrior | None:
        """The search's own, if it has one."""
        used = self.surfaces.low_levels
        return used[0] if used else self.surfaces.low_level(self.problem.low_level)

    def _key_of(self, inputs: tuple[object, ...]) -> str:
        return " ".join(map(str, (self._key, *inputs)))
