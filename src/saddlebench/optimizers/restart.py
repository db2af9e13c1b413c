"""An ASE optimizer's restart file: which search it is of, and the steps that it has taken."""

import glob
import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.errors import InputError
from saddlebench.files.writing import write_atomically

FORMAT = 1
_STAGE = re.compile(
    r"(guess\d+-|molecule\d+-|to-reactant-|to-product-)*"
    r"(journal|(verification|estimate|connect)(-reverse|-forward)?(-\d+)?|(band|guesses)\.(xyz|jsonl))"
)
_SAME_PLACE = 1e-6
"""Å. A geometry that went through a text file is this close."""


def same_place(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and bool(np.abs(first - second).max() < _SAME_PLACE)


@dataclass(frozen=True)
class RestartFiles:
    """Each stage keeps its calls beside the restart file."""

    path: Path

    def frames(self, name: str) -> Path:
        return self.journal(f"{name}.xyz")

    def journal(self, stage: str) -> Path:
        return Path(f"{self.path}.{stage}")

    def remove(self) -> None:
        for file in self.path.parent.glob(f"{glob.escape(self.path.name)}.*"):
            if _STAGE.fullmatch(file.name.removeprefix(f"{self.path.name}.")):
                file.unlink()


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
