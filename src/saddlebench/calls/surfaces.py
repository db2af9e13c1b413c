"""The engines of one job, which it lends to each attempt and each check."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from saddlebench.calls import keys
from saddlebench.calls.counted import CountedPrior, CountedSurface, PathSurface
from saddlebench.calls.journal import Journal
from saddlebench.calls.low_level import open_prior
from saddlebench.calls.settings import Settings
from saddlebench.calls.store import Store
from saddlebench.engines.base import Engine
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.structures.structure import Structure


class Surfaces:
    """`target` counts, limits and journals the calls of all attempts together."""

    def __init__(
        self,
        structure: Structure,
        spec: SurfaceSpec,
        settings: Settings,
        store: Store,
        key: keys.Key,
    ) -> None:
        self.structure, self.spec, self.settings = structure, spec, settings
        self.store, self.key = store, key
        self.journal = journal = store.journal(key)
        self._open = ExitStack()
        self.engine = self._open.enter_context(self.new_engine())
        self.target = self.counted(self.engine, journal, settings.max_calls)
        self.check_time: Callable[[], None] = self.target.check_time
        """Of the stage that is under way. The low-level methods obey it too."""
        self._low_levels: list[tuple[Any, CountedPrior | None]] = []
        self._has_begun = False
        if journal and journal.entries and not isinstance(spec.source, str):
            # Nothing tells which weights a calculator object has loaded.
            logging.getLogger(__name__).warning(
                "Resuming from %s. If the calculator has changed since, delete that file.",
                journal.path,
            )

    def close(self) -> None:
        self._open.close()

    def begin(self) -> None:
        """Take up the journal's SCF solution. This waits for the engine, and so may fail."""
        if self._has_begun:
            return
        self._has_begun = True
        if self.journal and (state := self.journal.engine_state()) is not None:
            self.engine.restore(state)

    def limit_threads(self) -> None:
        if isinstance(self.spec.source, str):  # a calculator object keeps its own threads
            self._open.enter_context(threadpool_limits(self.settings.threads))

    @contextmanager
    def new_engine(self) -> Iterator[Engine]:
        with closing(
            self.spec.open(self.structure, self.settings.threads, isolated=True)
        ) as engine:
            yield engine

    def counted(
        self, engine: Engine, journal: Journal | None, max_calls: float = math.inf
    ) -> CountedSurface:
        """Each stage has the time limit to itself."""
        limits = {"max_calls": max_calls, "max_seconds": self.settings.max_seconds}
        return CountedSurface(engine, self.structure.space, journal=journal, **limits)

    def along_a_path(self, engine: Engine, journal: Journal | None) -> PathSurface:
        limits = {"max_calls": self.settings.max_calls, "max_seconds": self.settings.max_seconds}
        return PathSurface(engine, self.structure.space, journal=journal, **limits)

    @contextmanager
    def checking(self) -> Iterator[None]:
        """A check's time and low-level calls are no part of the search's."""
        before = {prior: prior.calls for prior in self.low_levels}
        try:
            with self.target.paused():
                yield
        finally:
            self.check_time = self.target.check_time
            for prior in self.low_levels:
                prior.calls = before.get(prior, 0)

    def keep_solution(self) -> bytes | None:
        """Return the SCF solution of the last call, and keep it while later calls are made."""
        if self.journal:
            return self.journal.kept_state(self.target.calls)
        return self.engine.state()

    @property
    def is_replaying(self) -> bool:
        return bool(self.journal and len(self.journal.entries) > self.target.calls)

    def forget_solution(self) -> None:
        """Let the SCF at another guess start afresh, unless a journal is still being replayed."""
        if isinstance(self.spec.source, str) and not self.is_replaying:
            self.engine.close()
            self.engine = self.target.engine = self._open.enter_context(self.new_engine())

    def low_level(
        self, wanted: Any, warn: Callable[[str], None] = lambda _: None
    ) -> CountedPrior | None:
        """Open `auto`, a surface's name or a calculator on first use. `none` gives None."""
        for known, prior in self._low_levels:
            if known == wanted:
                return prior
        if prior := open_prior(wanted, self.spec, self.structure, warn):
            prior.check_time = lambda: self.check_time()
            self._open.callback(prior.engine.close)
        self._low_levels.append((wanted, prior))
        return prior

    def low_level_for_checks(self, wanted: Any) -> CountedPrior | None:
        """Return the search's own, if it has one."""
        return self.low_levels[0] if self.low_levels else self.low_level(wanted)

    @property
    def low_levels(self) -> list[CountedPrior]:
        """Those that have been called, the first first."""
        return [prior for _, prior in self._low_levels if prior and prior.calls]


class Snapshot:
    """A search at a saddle: the key and the SCF solution that its checks start from."""

    def __init__(self, surfaces: Surfaces) -> None:
        """Take it as the attempt ends, while the engine is on that solution."""
        self.surfaces, self._engine, self._calls = surfaces, surfaces.engine, surfaces.target.calls
        self.key = keys.point_reached(surfaces.key, self._calls)
        self.solution = surfaces.engine.state() if self._is_live else surfaces.keep_solution()

    @contextmanager
    def engine(self, journal: Journal | None, *, new: bool = False) -> Iterator[Engine]:
        """Lend an engine on the saddle's SCF solution, or where `journal` left off.

        A stage that leaves the saddle takes a `new` one. Raises SurfaceError.
        """
        resumed = journal.engine_state() if journal else None
        if self._is_live and not new:
            yield self._engine
            return
        with self.surfaces.new_engine() as engine:
            if state := resumed or self.solution:
                engine.restore(state)
            yield engine

    @property
    def _is_live(self) -> bool:
        """Whether no call has been made for a later attempt, in this run or an earlier one."""
        surfaces = self.surfaces
        calls = len(surfaces.journal.entries) if surfaces.journal else surfaces.target.calls
        return calls == self._calls and surfaces.engine is self._engine
