"""What an exploration keeps of its minimum, of each try and of each search, in eV and Å."""

from dataclasses import dataclass, field
from typing import Literal

from saddlebench.arrays import Floats
from saddlebench.contract import Point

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
