"""A search's folder: its one owner, its files, and what is kept of an earlier search."""

import errno
import fcntl
import filecmp
import logging
import os
import shutil
import socket
from collections.abc import Iterable
from pathlib import Path
from typing import ClassVar, Self

from saddlebench.calls.journal import spare_folder
from saddlebench.errors import InputError

RESULTS = {
    "saddle.xyz": "the last geometry and its mode",
    "mode.xyz": "the mode as an animation, for `ase gui`",
    "convergence.png": "energy and force against calls",
    "trajectory.xyz": "every step",
    "run.csv": "the record",
    "frequencies.csv": "all frequencies",
    "thermo.csv": "zero-point and free energies",
    "reaction.png": "the energy profile and the three structures",
    "reactant-minimum.xyz": "where the IRC ended on the reactant's side",
    "product-minimum.xyz": "where the IRC ended on the product's side",
    "reverse.xyz": "where the IRC ended against the mode",
    "forward.xyz": "where the IRC ended along the mode",
    "path.xyz": "from one minimum over the saddle to the other",
    "connect.csv": "both minima and barriers",
    "separated.xyz": "each molecule by itself, in its lowest conformer",
    "steps.csv": "each step's saddle and barriers",
    "steps.xyz": "their minima and saddles, in order",
    "guesses.csv": "every guess, with its low-level barrier",
    "scan.csv": "the scan's energies",
    "scan.png": "the same as a picture",
    "trace.csv": "energy, force and curvature at every step",
    "settings.json": "what ran",
}
GUESSES = {
    "guesses": "the conformers and mappings that were guessed",
    "band": "the NEB between the two ends, on the low-level method",
    "scan": "the relaxed points of the scan",
}
JOURNAL = "journal.jsonl"
_log = logging.getLogger(__name__)


class Folder:
    """Entering it takes a lock, which the system drops when the process dies."""

    _owned: ClassVar[set[Path]] = set()
    """The system's lock does not keep out another thread of this process."""

    def __init__(self, path: Path, inputs: Iterable[Path] = ()) -> None:
        """The `inputs` are the user's files, which may lie in the folder and are never lost."""
        self.path, self._inputs = path, {file.resolve() for file in inputs}

    def __enter__(self) -> Self:
        self._home = self.path.resolve()
        if self._home in self._owned:
            raise InputError(f"Another search of this program is using the folder {self.path}.")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = (self.path / ".lock").open("a+")
        except OSError as error:
            raise InputError(f"Cannot write to the folder {self.path}: {error.strerror}.") from None
        try:
            self._take_lock()
        except BaseException:
            self._lock.close()
            raise
        self._owned.add(self._home)
        return self

    def __exit__(self, *_: object) -> None:
        self._owned.remove(self._home)
        self._lock.close()

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    def frames(self, name: str) -> Path:
        """The images of an earlier NEB are often the ends of the next."""
        return self / (f"{name}-2.xyz" if self._is_input(f"{name}.xyz") else f"{name}.xyz")

    def journal(self, stage: str) -> Path:
        return self / f"{stage}.jsonl"

    def clear(
        self, superseded: Path | None = None, fresh: str = "", has_ends: bool = False
    ) -> None:
        """Leave nothing that could pass for a result of the search that now begins.

        Results go with their journal if that was `superseded`. Otherwise it gives them again.
        The guesses named `fresh` are this search's, and a resumed one may need the others.
        """
        stale = [] if has_ends and not superseded else [name for name in GUESSES if name != fresh]
        for name in (*RESULTS, *(f"{name}.xyz" for name in stale)):
            if self._is_input(name):
                self._keep_a_copy(name, superseded)
            elif superseded and (self / name).exists():
                (self / name).rename(superseded / name)
            else:
                (self / name).unlink(missing_ok=True)

    def _is_input(self, name: str) -> bool:
        return (self / name).resolve() in self._inputs

    def _keep_a_copy(self, name: str, superseded: Path | None) -> None:
        if name not in RESULTS:
            return
        copies = self.path.glob(f"superseded-*/{name}")
        copy = next((one for one in copies if filecmp.cmp(one, self / name, shallow=False)), None)
        if copy is None:
            is_free = superseded and not (superseded / name).exists()
            home = superseded if superseded and is_free else spare_folder(self / name)
            copy = Path(shutil.copy(self / name, home))
        _log.warning("A result may replace your input %s, so it is kept as %s", self / name, copy)

    def _take_lock(self) -> None:
        try:
            fcntl.lockf(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # which forks do not inherit
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EAGAIN):
                _log.warning("%s cannot be locked, so run only one search in it.", self.path)
                return
            self._lock.seek(0)
            owner = self._lock.read(200).strip() or "another process"
            raise InputError(
                f"The folder {self.path} is in use by {owner}. Wait for it, or name another folder."
            ) from None
        os.ftruncate(self._lock.fileno(), 0)
        os.write(self._lock.fileno(), f"process {os.getpid()} on {socket.gethostname()}".encode())
