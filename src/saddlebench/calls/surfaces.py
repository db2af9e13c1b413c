"""The engines of one task, which it lends to each attempt and each check."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from saddlebench.calls.counted import CountedPrior, CountedSurface, PathSurface
from saddlebench.calls.journal import Journal
from saddlebench.calls.low_level import open_prior, prior_candidates
from saddlebench.calls.settings import Settings
from saddlebench.engines.base import Engine
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.structures.structure import Structure


class Surfaces:
    """`target` counts, limits and journals the calls of all attempts together."""

    def __init__(
        self, structure: Structure, spec: SurfaceSpec, settings: Settings, journal: Journal | None
    ) -> None:
        self.structure, self.spec, self.settings, self.journal = structure, spec, settings, journal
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
        candidates = prior_candidates(wanted, self.spec, self.structure)
        if prior := open_prior(wanted, candidates, self.spec, self.structure, warn):
            prior.check_time = lambda: self.check_time()
            self._open.callback(prior.engine.close)
        self._low_levels.append((wanted, prior))
        return prior

    @property
    def low_levels(self) -> list[CountedPrior]:
        """Those that have been called, the first first."""
        return [prior for _, prior in self._low_levels if prior and prior.calls]
