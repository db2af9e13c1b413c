"""The state of a search after one step."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Point
from saddlebench.search.record import FORMAT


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
            "format": FORMAT,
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
