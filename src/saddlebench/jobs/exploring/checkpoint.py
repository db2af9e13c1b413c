"""What an exploration keeps of its minimum, of each try and of each search, in eV and Å.

An entry is written once and whole. Whoever works on one holds its lock, which dies with them.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls import keys, released
from saddlebench.calls.store import CHECKPOINTS, Store, set_aside
from saddlebench.contract import Point
from saddlebench.errors import InputError
from saddlebench.files.writing import write_atomically
from saddlebench.jobs.problem import Problem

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
SAME_PLACE = 0.2
"""Å that any atom may be off, for two structures to count as one."""


@dataclass(frozen=True, eq=False)
class Minimum:
    point: Point
    nearby: list[Point]
    """Off the minimum. Without their forces, a flat surrogate would fit."""
    frequencies_cm: list[float]
    """Empty if only the index was measured."""
    soft_modes: list[Floats]
    """Of the low-level method."""
    low_level: str


@dataclass(frozen=True, eq=False)
class Try:
    """One way out of the minimum, as far as it can be followed with no call at the target level."""

    name: str
    positions: Floats
    direction: Floats
    barrier: float | None = None
    """On the low-level method."""
    rank: float | None = 0.0
    """The lowest is searched first. None if it is not worth a search."""
    is_saddle: bool = False
    same_as: int | None = None
    """An earlier try that ended at this saddle."""


@dataclass(frozen=True, eq=False)
class Finding:
    """The end of one search at the target level."""

    outcome: Literal["leads back", "leads elsewhere", "repeat", "failed"]
    reason: str = ""
    same_as: int | None = None
    search_calls: int = 0
    check_calls: int = 0
    calls_so_far: int = 0
    """Of the whole exploration, when this ended."""
    saddle: Point | None = None
    first: Point | None = None
    """The search's first call."""
    mode: Floats | None = None
    """Towards the product."""
    ends: list[Point] = field(default_factory=list)
    """The product; or both minima, if it leads elsewhere."""
    verdict: str = ""
    frequencies_cm: list[float] = field(default_factory=list)
    hessian: str = ""
    minimum_frequencies_cm: list[float] = field(default_factory=list)
    vibrating_atoms: list[int] = field(default_factory=list)
    """Empty if all are."""


class Checkpoint(Store):
    """The store of one exploration, within that of its folder. All its workers share it."""

    path: Path

    def __init__(self, problem: Problem, out: Path, is_shared: bool = False) -> None:
        """The results of another are moved aside."""
        structure, whole = problem.structure, Store(out / CHECKPOINTS)
        rest = problem.method, problem.surface, problem.low_levels, problem.settings
        key = keys.exploration(structure, *rest)
        path = out / CHECKPOINTS / key.name
        with whole.claim("latest", wait=True) as is_locked:
            if is_shared and not is_locked:
                raise InputError(f"Files in {out} cannot be locked, so only one worker can use it.")
            earlier = released.move_exploration(key, out, path)
            if not (path.exists() and whole.latest in (None, key.name)):
                set_aside(out / name for name in RESULTS)
            path.mkdir(exist_ok=True)
            whole.make_latest(key)
        super().__init__(path, earlier=earlier)
        self._read: dict[str, Any] = {}

    def write(self, name: str, entry: Any) -> None:
        content = entry if isinstance(entry, dict) else asdict(entry)
        write_atomically(self.path / f"{name}.json", keys.to_json({"format": FORMAT} | content))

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


def _with_arrays(fields: dict[str, Any]) -> Any:
    fields |= {key: np.array(fields[key]) for key in _ARRAYS if fields.get(key) is not None}
    return Point(**fields) if "gradient" in fields else fields
