"""A job's folder: its one owner, its store, and what is kept of the results of an earlier job."""

import filecmp
import logging
import os
import shutil
import socket
from collections.abc import Iterable
from pathlib import Path
from typing import ClassVar, Self

from ase.parallel import world

from saddlebench.calls import released
from saddlebench.calls.journal import spare_folder
from saddlebench.calls.keys import Key
from saddlebench.calls.store import CHECKPOINTS, Store, lock, private_copy, set_aside
from saddlebench.errors import InputError

RESULTS = {
    "minimum.xyz": "the relaxed structure",
    "minimum.csv": "the record",
    "saddle.xyz": "the last geometry and its mode",
    "mode.xyz": "the mode as an animation, for `ase gui`",
    "convergence.png": "energy and force against calls",
    "trajectory.xyz": "every step",
    "run.csv": "the record",
    "frequencies.csv": "all frequencies",
    "thermo.csv": "zero-point and free energies",
    "reaction.png": "the energy profile and the three structures",
    "reverse.xyz": "where the IRC ended against the mode, or on the reactant's side",
    "forward.xyz": "where the IRC ended along the mode, or on the product's side",
    "path.xyz": "from one minimum over the saddle to the other",
    "connect.csv": "both minima and barriers",
    "separated.xyz": "each molecule by itself, in its lowest conformer",
    "profile.npz": "minima and saddles with their Hessians, for `rates` and `supplement`",
    "steps.csv": "each step's saddle and barriers",
    "rates.csv": "rate constants",
    "rates.png": "the same as an Arrhenius plot",
    "isotope_effects.csv": "kinetic isotope effects",
    "supplement.md": "supporting information",
    "steps.xyz": "their minima and saddles, in order",
    "guesses.csv": "every guess, with its low-level barrier",
    "scan.csv": "the scan's energies",
    "scan.png": "the same as a picture",
    "trace.csv": "energy, force and curvature at every step",
    "settings.json": "what ran",
}
GUESSES = {
    "guesses.xyz": "the conformers and mappings that were guessed",
    "band.xyz": "the NEB between the two ends, on the low-level method",
    "scan.xyz": "the relaxed points of the scan",
}
_log = logging.getLogger(__name__)


class Folder:
    """Entering it takes a lock, which the system drops when the process dies."""

    _owned: ClassVar[set[Path]] = set()
    """The system's lock does not keep out another thread of this process."""

    def __init__(
        self,
        path: Path,
        inputs: Iterable[Path] = (),
        shared: Path | None = None,
        band: Path | None = None,
    ) -> None:
        """The `inputs` are the user's files, which may lie in the folder and are never lost.

        A benchmark has a `shared` store, and earlier releases kept its guesses in `band`.
        """
        self.path, self._inputs = path, {file.resolve() for file in inputs}
        earlier = [*released.files_in(path), *([band] if band else [])]
        self.store = Store(path / CHECKPOINTS, shared, earlier)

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

    def clear(self, key: Key, has_calls: bool = False) -> None:
        """Leave nothing that could pass for a result of the job that now begins.

        The same job gives its own results again, and any others are moved aside. A folder of an
        earlier release is of the same job if that `has_calls` from it.
        """
        is_same = self.store.latest == key.name or (has_calls and self.store.latest is None)
        files = [self / name for name in (*RESULTS, *released.RESULTS)]
        inputs = [file for file in files if self.is_input(file)]
        for file in inputs:
            self._keep_a_copy(file)
        if not is_same:
            set_aside(
                file
                for file in (*files, *map(self.__truediv__, GUESSES))
                if not self.is_input(file)
            )
        for file in set(files) - set(inputs):
            file.unlink(missing_ok=True)
        self.store.make_latest(key)

    def is_input(self, file: Path) -> bool:
        return file.resolve() in self._inputs

    def _keep_a_copy(self, file: Path) -> None:
        copies = self.path.glob(f"superseded-*/{file.name}")
        copy = next((one for one in copies if filecmp.cmp(one, file, shallow=False)), None)
        copy = copy or Path(shutil.copy(file, spare_folder(file)))
        _log.warning("A result may replace your input %s, so it is kept as %s", file, copy)

    def _take_lock(self) -> None:
        if (is_ours := lock(self._lock, wait=False)) is None:
            _log.warning("%s cannot be locked, so run only one search in it.", self.path)
            return
        if not is_ours and world.size > 1:  # another rank writes
            self._copy = private_copy([self / CHECKPOINTS])
            self.path = Path(self._copy.name)
            self.store = Store(self / CHECKPOINTS)
            return
        if not is_ours:
            self._lock.seek(0)
            owner = self._lock.read(200).strip() or "another process"
            raise InputError(
                f"The folder {self.path} is in use by {owner}. Wait for it, or name another folder."
            )
        os.ftruncate(self._lock.fileno(), 0)
        os.write(self._lock.fileno(), f"process {os.getpid()} on {socket.gethostname()}".encode())
