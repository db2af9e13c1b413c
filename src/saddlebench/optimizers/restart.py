"""An ASE optimizer's restart file: which search it is of, and the steps that it has taken."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.errors import InputError
from saddlebench.files.atomic import write_atomically
from saddlebench.search.record import SIDES

FORMAT = 1
_SAME_PLACE = 1e-6
"""Å. A geometry that went through a text file is this close."""


def same_place(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and bool(np.abs(first - second).max() < _SAME_PLACE)


@dataclass(frozen=True)
class RestartFiles:
    """Each stage keeps its calls beside the restart file."""

    path: Path

    @property
    def band(self) -> Path:
        return self.journal("band.xyz")

    def journal(self, stage: str) -> Path:
        return Path(f"{self.path}.{stage}")

    def remove(self) -> None:
        sides = (f"{stage}-{side}" for stage in ("connect", "verification") for side in SIDES)
        for stage in ("journal", "verification", "band.xyz", "band.jsonl", *sides):
            self.journal(stage).unlink(missing_ok=True)


@dataclass(frozen=True, eq=False)
class Restart:
    key: str
    """The search's fingerprint."""
    visited: list[Floats]
    """The start, then every step."""

    @classmethod
    def read(cls, path: Path) -> "Restart":
        try:
            saved = json.loads(path.read_bytes())
            if saved["format"] <= FORMAT:
                return cls(saved["key"], [np.array(place) for place in saved["visited"]])
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise InputError(f"{path} is not a restart file that this saddlebench reads.")

    def write(self, path: Path) -> None:
        places = [place.tolist() for place in self.visited]
        write_atomically(path, json.dumps({"format": FORMAT, "key": self.key, "visited": places}))

    def passes_through(self, positions: Floats) -> bool:
        return any(same_place(positions, place) for place in self.visited)

    @property
    def method_steps(self) -> int:
        """A return to a stationary start is the optimizer's step, not the method's."""
        returned = len(self.visited) > 2 and np.array_equal(self.visited[2], self.visited[0])
        return len(self.visited) - 1 - returned
