"""How far a job is: its stage, its calls, and its state after each step."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Point

_log = logging.getLogger("saddlebench.progress")
_QUIET_S = 5.0


@dataclass(frozen=True, eq=False)
class Progress:
    step: int
    pes_calls: int
    wall_s: float
    point: Point
    """The true evaluation at the method's midpoint."""
    mode: Floats
    curvature: float
    diagnostics: Mapping[str, float]

    def row(self) -> dict[str, object]:
        """Return this step's row of the trace."""
        measured: dict[str, object] = {
            "step": self.step,
            "pes_calls": self.pes_calls,
            "wall_s": round(self.wall_s, 4),
            "energy": self.point.energy,
            "force_norm": self.point.force_norm,
            "force_max": float(np.abs(self.point.gradient).max()),
            "curvature": self.curvature,
        }
        extra = {name: value for name, value in self.diagnostics.items() if name not in measured}
        return measured | extra

    def __str__(self) -> str:
        return (
            f"step {self.step:4d}  calls {self.pes_calls:4d}  energy {self.point.energy:.5f} eV  "
            f"force {self.point.force_norm:8.4f} eV/Å  curvature {self.curvature:8.3f} eV/Å²  "
            f"{self.wall_s:7.1f} s"
        )


def announce(stage: str) -> None:
    _log.info(stage)


def tick(calls: int, low_level: str = "") -> None:
    _log.debug("call %d%s", calls, low_level and f" to {low_level}")


class Printer(logging.Handler):
    """While entered, it prints each stage and step, and a count of calls after a silence."""

    def __enter__(self) -> Self:
        self.steps: list[Progress] = []
        self._began = self._printed = time.monotonic()
        self._before = _log.level, _log.propagate
        _log.addHandler(self)
        _log.setLevel(logging.DEBUG)
        _log.propagate = False
        return self

    def __exit__(self, *_: object) -> None:
        _log.removeHandler(self)
        level, _log.propagate = self._before
        _log.setLevel(level)

    def show(self, progress: Progress) -> None:
        self.steps.append(progress)
        self._print(str(progress))

    def emit(self, record: logging.LogRecord) -> None:
        now = time.monotonic()
        if record.levelno >= logging.INFO:
            self._began = now
            self._print(record.getMessage())
        elif now - self._printed > _QUIET_S:
            self._print(f"  {record.getMessage()}, after {now - self._began:.0f} s")

    def _print(self, line: str) -> None:
        self._printed = time.monotonic()
        print(line, flush=True)
