"""An ASE optimizer's restart file: which search it is of, and the steps that it has taken."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls import released
from saddlebench.calls.keys import Key
from saddlebench.calls.store import CHECKPOINTS, Store
from saddlebench.errors import InputError
from saddlebench.files.writing import write_atomically

FORMAT = 1
_SAME_PLACE = 1e-6
"""Å. A geometry that went through a text file is this close."""


def same_place(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and bool(np.abs(first - second).max() < _SAME_PLACE)


def store_beside(restart: Path, is_new: bool) -> Store:
    """Deleting the restart file asks for a new start, in which no earlier call may be used."""
    folder, earlier = Path(f"{restart}.{CHECKPOINTS}"), released.files_beside(restart)
    if is_new:
        shutil.rmtree(folder, ignore_errors=True)
        for file in earlier:
            file.unlink()
    return Store(folder, earlier=earlier)


@dataclass(frozen=True, eq=False)
class Restart:
    key: str
    """The name of the search's key."""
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

    def is_of(self, key: Key) -> bool:
        return self.key == key.name or self.key == released.fingerprint(key)

    def passes_through(self, positions: Floats) -> bool:
        return any(same_place(positions, place) for place in self.visited)

    @property
    def method_steps(self) -> int:
        """A return to a stationary start is the optimizer's step, not the method's."""
        returned = len(self.visited) > 2 and np.array_equal(self.visited[2], self.visited[0])
        return len(self.visited) - 1 - returned
