"""One limit on the calls and the time of all workers together."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from saddlebench.arrays import Floats
from saddlebench.engines.base import Engine
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.jobs.exploring.checkpoint import Checkpoint
from saddlebench.structures.structure import Structure

_QUIET_S = 30.0
_TALLY = "calls"


class BudgetSpent(BaseException):
    """It is no failure of a search, but interrupts one, which a larger budget resumes."""


def calls_spent(checkpoint: Checkpoint) -> int:
    tally = checkpoint.path / _TALLY
    return tally.stat().st_size if tally.exists() else 0


class Budget:
    """Each call adds a byte to one file before it is made. The time is that of this start alone."""

    def __init__(
        self, checkpoint: Checkpoint, calls: int, seconds: float, say: Callable[[str], None]
    ) -> None:
        self._checkpoint, self._calls, self._say = checkpoint, calls, say
        self._tally, self._seconds = checkpoint.path / _TALLY, seconds
        self._began = self._said = time.monotonic()

    @property
    def spent(self) -> int:
        return calls_spent(self._checkpoint)

    def say(self, text: str) -> None:
        self._said = time.monotonic()
        self._say(f"{self.spent:5d} calls {self._said - self._began:6.0f} s  {text}")

    def check(self, doing: str) -> None:
        if self.spent >= self._calls:
            raise BudgetSpent(f"the limit of {self._calls} calls was reached")
        if time.monotonic() - self._began > self._seconds:
            raise BudgetSpent(f"the limit of {self._seconds:g} s was reached")
        if time.monotonic() - self._said > _QUIET_S:
            self.say(doing)

    def pay(self) -> None:
        with self._checkpoint.claim(_TALLY, wait=True), self._tally.open("ab") as tally:
            self.check("calculating")
            tally.write(b".")


@dataclass(frozen=True, eq=False)
class PaidSurface(SurfaceSpec):
    """Every engine that it opens pays for its calls."""

    budget: Budget

    def open(self, structure: Structure, threads: int = 1, *, isolated: bool = False) -> Engine:
        engine = super().open(structure, threads, isolated=isolated)
        evaluate = engine.evaluate

        def paid(positions: Floats) -> tuple[float, Floats]:
            self.budget.pay()
            return evaluate(positions)

        engine.evaluate = paid  # type: ignore[method-assign]
        return engine
