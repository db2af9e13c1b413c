"""The one store of all that has been paid for: journals, guesses and species, each by its key."""

import errno
import fcntl
import io
import logging
import os
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np
from ase import Atoms

from saddlebench.calls import released
from saddlebench.calls.journal import Entry, Journal, read_journal, spare_folder
from saddlebench.calls.keys import Key
from saddlebench.errors import InputError
from saddlebench.files.writing import write_atomically, write_frames

FORMAT = 1
CHECKPOINTS = "checkpoints"
"""The name of a store's folder."""


class Store:
    """Without a `path` it keeps nothing, so that no job needs to ask whether it has one.

    shared: the store of a whole benchmark, for the species and the guesses that its jobs share.
    earlier: the files of earlier releases, which it takes in when their keys are asked for.
    """

    def __init__(
        self, path: Path | None = None, shared: Path | None = None, earlier: Iterable[Path] = ()
    ) -> None:
        self.path, self._shared, self._earlier = path, shared, list(earlier)
        self.in_hand: dict[str, Any] = {}
        """The results that this run has got already, by the names of their keys."""

    @property
    def name(self) -> str:
        """It tells this store from the others of its benchmark, wherever that is moved to."""
        return os.path.relpath(self.path, self._shared) if self.path and self._shared else ""

    def journal(self, key: Key, *, durable: bool = True) -> Journal | None:
        file = self._journal_file(key)
        return Journal(file, key.name, durable=durable) if file else None

    def has_journal(self, key: Key) -> bool:
        return bool((file := self._journal_file(key)) and file.exists())

    def discard(self, key: Key) -> None:
        """Delete a journal of low-level calls whose result is stored."""
        if file := self._journal_file(key):
            file.unlink(missing_ok=True)

    def frames(self, key: Key) -> list[Atoms] | None:
        for home in filter(None, (self.path, self._shared)):
            if frames := released.read_frames(home / f"{key.name}.xyz"):
                return frames
        if frames := released.frames_of(key, self._earlier):
            self.save_frames(key, frames)
        return frames

    def save_frames(self, key: Key, frames: Sequence[Atoms]) -> None:
        if self.path:
            write_frames(self.path / f"{key.name}.xyz", frames)

    def arrays(self, key: Key) -> dict[str, Any] | None:
        return read_arrays(self.path / f"{key.name}.npz") if self.path else None

    def save_arrays(self, key: Key, arrays: Mapping[str, Any]) -> None:
        if self.path:
            write_arrays(self.path / f"{key.name}.npz", arrays)

    @contextmanager
    def claim(self, name: str, *, wait: bool = False) -> Iterator[bool | None]:
        """Yield what `lock` returns for an entry. The lock ends with the block or the process."""
        if self.path is None:
            yield True
            return
        (locks := self.path / "locks").mkdir(parents=True, exist_ok=True)
        with (locks / name.replace("/", "-")).open("a") as stream:
            yield lock(stream, wait)

    @contextmanager
    def sharing(self, key: Key) -> Iterator["Store"]:
        """Lend the shared store, once no other job works on this key. Without locks, lend this."""
        shared = Store(self._shared, earlier=self._earlier)
        with shared.claim(key.name, wait=True) as is_locked:
            yield shared if self._shared and is_locked else self

    @property
    def latest(self) -> str | None:
        """The name of the key whose results lie beside this store."""
        file = self.path and self.path / "latest"
        return file.read_text() if file and file.exists() else None

    def latest_calls(self) -> list[Entry]:
        return read_journal(self.path / f"{self.latest}.jsonl")[0] if self.path else []

    def make_latest(self, key: Key) -> None:
        if self.path:
            write_atomically(self.path / "latest", key.name)

    def _journal_file(self, key: Key) -> Path | None:
        if self.path is None:
            return None
        if not (file := self.path / f"{key.name}.jsonl").exists():
            released.move_journal(key, self._earlier, file)
        return file


def read_arrays(file: Path) -> dict[str, Any] | None:
    """Return None for a file that is missing or damaged, since the journals give it again."""
    try:
        with np.load(file) as saved:
            found = {name: own if (own := saved[name]).ndim else own.item() for name in saved}
    except (FileNotFoundError, zipfile.BadZipFile, EOFError, ValueError):
        return None
    if found.pop("format") > FORMAT:
        raise InputError(f"{file} was written by a newer saddlebench. Upgrade to read it.")
    return found


def write_arrays(file: Path, arrays: Mapping[str, Any]) -> None:
    np.savez_compressed(content := io.BytesIO(), format=FORMAT, **arrays)
    write_atomically(file, content.getvalue())


def lock(stream: IO[str], wait: bool) -> bool | None:
    """Say whether the file is now ours. None means that its file system has no locks."""
    try:
        fcntl.lockf(stream, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))  # no fork inherits it
    except OSError as error:
        return False if error.errno in (errno.EACCES, errno.EAGAIN) else None
    return True


def private_copy(paths: Iterable[Path]) -> TemporaryDirectory[str]:
    """Copy files and folders for an MPI rank that must resume as the writing one does."""
    copy = TemporaryDirectory(prefix="saddlebench-")
    for path in paths:
        with suppress(FileNotFoundError, shutil.Error):  # of the writer's scratch files
            (shutil.copytree if path.is_dir() else shutil.copy)(path, Path(copy.name, path.name))
    return copy


def set_aside(results: Iterable[Path]) -> None:
    """Move the results of other input or settings into a folder `superseded-N` beside them."""
    if found := [path for path in results if path.exists()]:
        spare = spare_folder(*found)
        for path in found:
            path.rename(spare / path.name)
        logging.getLogger(__name__).warning(
            "%s held results of other input or settings; they were moved to %s", spare.parent, spare
        )
