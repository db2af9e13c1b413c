"""The file of every evaluation made, from which a killed search resumes.

One JSON object per line: a header, then an entry per call, each on disk before the method sees
its result. The engine's state after the last good entry is kept in a file beside it.
"""

import glob
import itertools
import json
import logging
import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.errors import InputError, StorageError
from saddlebench.files.writing import write_atomically

FORMAT = 2  # 1 has no `notes`
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Entry:
    positions: Floats
    energy: float | None
    gradient: Floats | None
    error: str
    """Why the call failed; empty if it did not."""
    seconds: float
    """Of this call."""
    wall_s: float
    """Of the search so far."""
    notes: dict[str, list[float]] = field(default_factory=dict)
    """The call's `spin_squared`; and the method's own costly results, by a hash of their input."""


class Journal:
    def __init__(self, path: Path, key: str, *, durable: bool = True) -> None:
        """Open the journal at `path`, or begin it.

        One of low-level calls need not be `durable`: it waits for no disk and keeps no SCF state.
        """
        self.path, self.durable = path, durable
        self.entries, intact = read_journal(path)
        if path.exists() and b"\n" in path.read_bytes()[intact:]:
            copy = shutil.copy(path, spare_folder(path))
            _log.warning("%s is damaged after %d calls; see %s", path, len(self.entries), copy)
        if intact:
            os.truncate(path, intact)  # drops a line that a kill cut short
        else:
            write_atomically(path, json.dumps({"format": FORMAT, "fingerprint": key}) + "\n")

    def append(self, entry: Entry, state: bytes | None) -> None:
        # The state goes first, named by its entry, so a kill in between leaves a matching one.
        current = self._state_path(len(self.entries))
        try:
            if state is not None:
                write_atomically(current, state)
            with self.path.open("a") as stream:
                stream.write(json.dumps(vars(entry), default=np.ndarray.tolist) + "\n")
                stream.flush()
                if self.durable:
                    os.fsync(stream.fileno())
        except OSError as error:
            raise StorageError(error.errno, error.strerror, str(self.path)) from None
        self.entries.append(entry)
        if state is not None:
            for old in set(state_files(self.path, "state")) - {current}:
                old.unlink()

    def engine_state(self) -> bytes | None:
        good = [index for index, entry in enumerate(self.entries) if not entry.error]
        path = self._state_path(good[-1]) if good else None
        return path.read_bytes() if path is not None and path.exists() else None

    def kept_state(self, calls: int) -> bytes | None:
        """Return the engine's state after so many calls. Asked for at that time, it stays."""
        kept = self.path.with_suffix(f".{calls}.kept")
        if calls == len(self.entries) and (state := self.engine_state()) is not None:
            write_atomically(kept, state)
        return kept.read_bytes() if kept.exists() else None

    def _state_path(self, index: int) -> Path:
        return self.path.with_suffix(f".{index}.state")


def state_files(journal: Path, suffix: str) -> list[Path]:
    return list(journal.parent.glob(f"{glob.escape(journal.stem)}.*.{suffix}"))


def spare_folder(*files: Path) -> Path:
    """Return a `superseded-N` beside the files that has none of their names."""
    folders = (files[0].parent / f"superseded-{count}" for count in itertools.count(1))
    folder = next(at for at in folders if not any((at / file.name).exists() for file in files))
    folder.mkdir(exist_ok=True)
    return folder


def header_of(path: Path) -> dict[str, object]:
    """Return a journal's first line, or nothing if that is missing or damaged."""
    try:
        with path.open("rb") as stream:
            header = json.loads(line := stream.readline())
        is_newer = header["format"] > FORMAT
    except (FileNotFoundError, KeyError, TypeError, ValueError):
        return {}
    if is_newer:
        raise InputError(f"{path} was written by a newer saddlebench. Upgrade to resume it.")
    return header if line.endswith(b"\n") else {}


def read_journal(path: Path) -> tuple[list[Entry], int]:
    """Return the whole entries, and the number of bytes that they take with the header."""
    if not header_of(path):
        return [], 0
    lines = path.read_bytes().split(b"\n")[:-1]
    entries, intact = [], len(lines[0]) + 1
    for line in lines[1:]:
        try:
            fields = json.loads(line)
            for name in ("positions", "gradient"):
                fields[name] = None if fields[name] is None else np.array(fields[name])
            entries.append(Entry(**fields))
        except (KeyError, TypeError, ValueError):
            break
        intact += len(line) + 1
    return entries, intact
