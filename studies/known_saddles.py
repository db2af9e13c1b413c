"""The committed saddles of the paper's systems, and which of them are one structure."""

from dataclasses import dataclass

import ase.io
import pandas as pd

from saddlebench.arrays import Floats
from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.geometry.space import longest_move, superposed

SAME_PLACE, SAME_ENERGY = 0.03, 2e-4  # Å for any atom, and eV


@dataclass(frozen=True, eq=False)
class KnownSaddle:
    run: pd.Series
    atoms: ase.Atoms

    def is_at(self, positions: Floats, energy: float) -> bool:
        moves = superposed(self.atoms.positions, positions) - positions
        gap = abs(self.run.energy_saddle - energy)
        return gap < SAME_ENERGY and longest_move(moves) < SAME_PLACE


def known_saddles() -> dict[str, list[KnownSaddle]]:
    """Return each system's converged runs, whatever their index."""
    runs = pd.read_csv(REFERENCE / "hf" / "runs.csv")
    runs = runs[runs.success | (runs.verdict == "wrong_index")]
    frames = {one.info["run"]: one for one in ase.io.iread(REFERENCE / "hf" / "geometries.xyz.gz")}
    return {
        system: [
            KnownSaddle(run, frames[f"final/{run.method}/{system}/0"]) for _, run in own.iterrows()
        ]
        for system, own in runs.groupby("system")
    }
