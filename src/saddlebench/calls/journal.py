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
    def __init__(self, path: Path, fingerprint: str, *, durable: bool = True) -> None:
        """Open the journal at `path`. One of another search is renamed, and a new one begun.

        One of low-level calls need not be `durable`: it waits for no disk and keeps no SCF state.
        """
        self.path, self.durable = path, durable
        self.superseded: Path | None = None
        header, self.entries, intact = read_journal(path)
        if path.exists() and header.get("fingerprint") != fingerprint:
            self._set_aside()
            self.entries = []
        if path.exists():
            if b"\n" in path.read_bytes()[intact:]:
                copy = shutil.copy(path, spare_folder(self.path))
                _log.warning("%s is damaged after %d calls; see %s", path, len(self.entries), copy)
            os.truncate(path, intact)  # drops a line that a kill cut short
        else:
            write_atomically(
                path, json.dumps({"format": FORMAT, "fingerprint": fingerprint}) + "\n"
            )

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
            for old in set(self._state_files()) - {current}:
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

    def _state_files(self, suffix: str = "state") -> list[Path]:
        return list(self.path.parent.glob(f"{glob.escape(self.path.stem)}.*.{suffix}"))

    def _set_aside(self) -> None:
        self.superseded = folder = spare_folder(self.path)
        for path in [*self._state_files(), *self._state_files("kept"), self.path]:
            path.rename(folder / path.name)
        _log.warning("%s is from other input or settings; it was moved to %s", self.path, folder)


def spare_folder(*files: Path) -> Path:
    """Return a `superseded-N` beside the files that has none of their names."""
    folders = (files[0].parent / f"superseded-{count}" for count in itertools.count(1))
    folder = next(at for at in folders if not any((at / file.name).exists() for file in files))
    folder.mkdir(exist_ok=True)
    return folder


def read_journal(path: Path) -> tuple[dict[str, object], list[Entry], int]:
    """Return the header, the whole entries, and the number of bytes that they take."""
    lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
    try:
        header = json.loads(lines[0])
        newer = header["format"] > FORMAT
    except (IndexError, KeyError, TypeError, ValueError):
        return {}, [], 0
    if newer:
        raise InputError(f"{path} was written by a newer saddlebench. Upgrade to resume it.")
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
    return header, entries, intact
