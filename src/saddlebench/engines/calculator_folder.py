"""Keeping apart the files of calculators that run at once and are set to one directory."""

import fcntl
import itertools
import tempfile
import weakref
from pathlib import Path
from typing import Any

from ase.parallel import world

from saddlebench.engines.calculator_state import Settings
from saddlebench.errors import InputError
from saddlebench.structures.calculators import kind_of, parts_of

_WRITERS = ("FileIOCalculator", "GenericFileIOCalculator")


class Claim:
    """A calculator's own directory, or else the first free `search-N` in it, while this lives."""

    def __init__(self, calculator: Any) -> None:
        home = Path(calculator.directory)
        spare = (home / f"search-{count}" for count in itertools.count(2))
        try:
            folder = next(filter(self._takes, itertools.chain([home], spare)))
        except OSError:  # without locks, only a new folder is sure to be free
            folder = Path(tempfile.mkdtemp(prefix="search-", dir=home))
        if folder != home and world.size > 1:
            raise InputError(f"Another search may be using the calculator's directory {home}.")
        own = vars(calculator)
        name = "_directory" if "_directory" in own else "directory"
        self.settings: Settings = [(own, {name: type(calculator.directory)(folder)})]

    def _takes(self, folder: Path) -> bool:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".saddlebench.lock").open("a")
        weakref.finalize(self, lock.close)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # it keeps out this process too
        except BlockingIOError:
            return False
        return True


_claims = weakref.WeakValueDictionary[tuple[int, Path], Claim]()
"""The engines of one calculator object share its claim."""


def claims_for(calculator: object) -> list[Claim]:
    """Claim a directory for each part that writes files. The first MPI rank does so for all."""
    claims = []
    for part in parts_of(calculator):
        writes = kind_of(part, _WRITERS) or getattr(part, "label", None)
        if writes and getattr(part, "directory", None) and world.rank == 0:
            key = id(part), Path(part.directory).resolve()
            try:
                claims.append(_claims.get(key) or _claims.setdefault(key, Claim(part)))
            except OSError as error:
                message = f"Cannot write to the calculator's directory {key[1]}: {error.strerror}."
                raise InputError(message) from None
    return claims
