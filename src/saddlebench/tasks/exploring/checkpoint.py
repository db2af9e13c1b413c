"""The folder through which workers share an exploration, and from which it resumes.

An entry is written once and whole. Whoever works on one holds its lock, which dies with them.
"""

import errno
import fcntl
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from saddlebench.calls.journal import spare_folder
from saddlebench.calls.keys import to_json
from saddlebench.contract import Point
from saddlebench.errors import InputError
from saddlebench.files.writing import write_atomically
from saddlebench.tasks.exploring.entries import Finding, Try

FORMAT = 1
RESULTS = {
    "saddles.csv": "the saddles that lead back to the minimum, lowest first",
    "saddles.png": "the same as a picture",
    "other-saddles.csv": "those that join two other minima",
    "structures": "each saddle and product, and the relaxed minimum",
    "tries.csv": "what became of every try",
    "exploration.csv": "the totals",
}
_ARRAYS = ("positions", "gradient", "direction", "mode")
Entry = TypeVar("Entry")


class Checkpoint:
    def __init__(self, out: Path, is_shared: bool = False) -> None:
        self.out, self.path, self._is_shared = out, out / "checkpoint", is_shared
        self._read: dict[str, Any] = {}

    def begin(self, key: str) -> None:
        """Move aside whatever is from other input or settings."""
        with self._locked(self.out / ".beginning", wait=True):
            if self.read("key", dict) == {"key": key}:
                return
            if earlier := [
                at for name in (*RESULTS, "checkpoint") if (at := self.out / name).exists()
            ]:
                spare = spare_folder(*earlier)
                for path in earlier:
                    path.rename(spare / path.name)
                logging.getLogger(__name__).warning(
                    "%s held results of other input or settings; they were moved to %s",
                    self.out,
                    spare,
                )
            self._read.clear()
            self.write("key", {"key": key})

    @contextmanager
    def claim(self, name: str, *, wait: bool = False) -> Iterator[bool]:
        """Yield whether this worker has the entry to itself."""
        with self._locked(self.path / "locks" / name.replace("/", "-"), wait) as is_mine:
            yield is_mine

    def write(self, name: str, entry: Any) -> None:
        content = entry if isinstance(entry, dict) else asdict(entry)
        write_atomically(self.path / f"{name}.json", to_json({"format": FORMAT} | content))

    def read(self, name: str, kind: type[Entry]) -> Entry | None:
        if name not in self._read and (file := self.path / f"{name}.json").exists():
            try:
                content = json.loads(file.read_bytes(), object_hook=_with_arrays)
                if content.pop("format") > FORMAT:
                    raise InputError(f"{file} was written by a newer saddlebench. Upgrade.")
                self._read[name] = kind(**content)
            except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError):
                raise InputError(f"{file} is damaged. Delete it, and start again.") from None
        return self._read.get(name)

    def tries(self) -> dict[int, Try]:
        return self._numbered("tries", Try)

    def findings(self) -> dict[int, Finding]:
        """By the number of their try."""
        return self._numbered("findings", Finding)

    def begun(self) -> list[int]:
        """The tries whose search has started."""
        return self._numbers("starts")

    def _numbered(self, folder: str, kind: type[Entry]) -> dict[int, Entry]:
        entries = ((at, self.read(f"{folder}/{at}", kind)) for at in self._numbers(folder))
        return {number: entry for number, entry in entries if entry is not None}

    def _numbers(self, folder: str) -> list[int]:
        return sorted(
            int(at.stem) for at in self.path.glob(f"{folder}/*.json") if at.stem.isdigit()
        )

    @contextmanager
    def _locked(self, file: Path, wait: bool) -> Iterator[bool]:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("a") as lock:
            is_mine = True
            try:
                fcntl.lockf(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except OSError as error:
                is_mine = error.errno not in (errno.EACCES, errno.EAGAIN)
                if is_mine and self._is_shared:
                    raise InputError(
                        f"Files in {self.out} cannot be locked, so only one worker can use it."
                    ) from None
            yield is_mine


def _with_arrays(fields: dict[str, Any]) -> Any:
    fields |= {key: np.array(fields[key]) for key in _ARRAYS if fields.get(key) is not None}
    return Point(**fields) if "gradient" in fields else fields
