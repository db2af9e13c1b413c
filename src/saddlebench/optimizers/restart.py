"""An ASE optimizer's restart file: which search it is of, and the steps that it has taken."""

import json
import logging
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls import released
from saddlebench.calls.keys import Key
from saddlebench.calls.store import CHECKPOINTS, Store, lock, private_copy
from saddlebench.errors import InputError
from saddlebench.files.writing import write_atomically

FORMAT = 1
_SAME_PLACE = 1e-6
"""Å. A geometry that went through a text file is this close."""


def same_place(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and bool(np.abs(first - second).max() < _SAME_PLACE)


class RestartFiles:
    """One process writes them. Any other, such as a further MPI rank, goes on from a copy."""

    def __init__(self, path: Path, comm: Any) -> None:
        self.path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self.lock = path.with_name(f".{path.name}.lock").open("a")
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None
        comm.barrier()
        if comm.rank > 0 or lock(self.lock, wait=False) is False:
            if comm.rank == 0:
                logging.getLogger(__name__).warning("%s is left to the process that has it.", path)
            self._copy = private_copy([path, self._checkpoints, *released.files_beside(path)])
            self.path = Path(self._copy.name, path.name)
        comm.barrier()

    @property
    def _checkpoints(self) -> Path:
        return Path(f"{self.path}.{CHECKPOINTS}")

    def store(self, is_new: bool) -> Store:
        """Deleting the restart file asks for a new start, in which no earlier call may be used."""
        earlier = released.files_beside(self.path)
        if is_new:
            shutil.rmtree(self._checkpoints, ignore_errors=True)
            for file in earlier:
                file.unlink()
        return Store(self._checkpoints, earlier=earlier)


@dataclass(frozen=True, eq=False)
class Restart:
    key: str
    """The name of the search's key."""
    visited: list[Floats]
    """The start, then every step."""
    turns: list[float]
    """The `fmax` at which each attempt has ended that another one followed."""
    steps: int | None
    """Of the method in the last attempt. Earlier releases did not store them."""

    @classmethod
    def read(cls, path: Path) -> "Restart":
        try:
            saved = json.loads(path.read_bytes())
            if saved["format"] <= FORMAT:
                visited = [np.array(place) for place in saved["visited"]]
                return cls(saved["key"], visited, saved.get("turns", []), saved.get("steps"))
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise InputError(f"{path} is not a restart file that this saddlebench reads.")

    def write(self, path: Path) -> None:
        write_atomically(
            path, json.dumps({"format": FORMAT, **vars(self)}, default=np.ndarray.tolist)
        )

    def is_of(self, key: Key) -> bool:
        return self.key == key.name or self.key == released.fingerprint(key)

    def passes_through(self, positions: Floats) -> bool:
        return any(same_place(positions, place) for place in self.visited)


def method_steps(visited: list[Floats]) -> int:
    """Count those after the start. A return to a stationary start is not the method's step."""
    returned = len(visited) > 2 and np.array_equal(visited[2], visited[0])
    return len(visited) - 1 - returned
