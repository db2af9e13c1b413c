"""What a check is given: the saddle that stands, and the means to make further calls near it."""

from collections.abc import Iterator
from contextlib import contextmanager

from saddlebench.calls.counted import CountedPrior
from saddlebench.calls.journal import Journal, read_journal
from saddlebench.calls.surfaces import Surfaces
from saddlebench.engines.base import Engine
from saddlebench.tasks.attempts import Attempt
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.store import Store, part_of


class Searched:
    """A system after a search, whose further stages each have a journal."""

    def __init__(
        self, problem: Problem, surfaces: Surfaces, store: Store | None, fingerprint: str
    ) -> None:
        self.problem, self.surfaces, self._store = problem, surfaces, store
        self._key = f"{fingerprint} {surfaces.target.calls}"

    def journal(self, stage: str, *inputs: object) -> Journal | None:
        """Open a stage's journal, which is of this search and of the stage's own `inputs`."""
        return Journal(self._store.journal(stage), self._key_of(inputs)) if self._store else None

    def has_journal(self, stage: str, *inputs: object) -> bool:
        header = read_journal(self._store.journal(stage))[0] if self._store else {}
        return header.get("fingerprint") == self._key_of(inputs)

    def low_level(self) -> CountedPrior | None:
        """The search's own, if it has one."""
        used = self.surfaces.low_levels
        return used[0] if used else self.surfaces.low_level(self.problem.low_level)

    def _key_of(self, inputs: tuple[object, ...]) -> str:
        return " ".join(map(str, (self._key, *inputs)))


class Saddle(Searched):
    def __init__(
        self, attempt: Attempt, surfaces: Surfaces, store: Store | None, fingerprint: str
    ) -> None:
        """Make it as the attempt ends, while the engine is on its SCF solution."""
        own = part_of(store, f"guess{attempt.number}") if attempt.number > 1 else store
        super().__init__(attempt.problem, surfaces, own, fingerprint)
        self.start, self.last, self.point = attempt.origin, attempt.last, attempt.last.point
        self._engine, self._calls = surfaces.engine, surfaces.target.calls
        self.solution = surfaces.engine.state() if self._is_live else surfaces.keep_solution()

    @contextmanager
    def engine(self, journal: Journal | None, *, new: bool) -> Iterator[Engine]:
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
