"""What a method receives, what it yields, and the class it derives from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.geometry.space import Space


@dataclass(frozen=True, eq=False)
class Point:
    """One evaluation, in eV and Å. The (N, 3) gradient is zero on fixed atoms."""

    positions: Floats
    energy: float
    gradient: Floats

    @property
    def force_norm(self) -> float:
        return float(np.linalg.norm(self.gradient))


Prior = Callable[[Floats], Point]


class Surface(Protocol):
    """The target level. The harness counts every distinct geometry, and raises past a limit."""

    prior: Prior | None
    """The low-level method named by the method's `prior` parameter, if there is a usable one."""

    def __call__(self, positions: Floats) -> Point:
        """Evaluate exactly here."""

    def advance(self, origin: Floats, target: Floats) -> Point:
        """Evaluate at `target`, or nearer `origin` if the engine fails there.

        Go on from the positions of the returned point.
        """

    def warn(self, text: str) -> None:
        """Add a remark to the record's message."""

    def check_time(self) -> None:
        """Raise past the time limit. For a method that waits long between calls."""


@dataclass(frozen=True, eq=False)
class Start:
    positions: Floats
    """(N, 3), Å"""
    space: Space
    direction: Floats | None
    """The user's first guess of the mode, of unit length. A method must use it or decline."""
    rng: np.random.Generator
    """The only source of randomness, so that a journal can be replayed."""
    known: tuple[Point, ...] = ()
    """Calls that earlier searches made nearby. A method may learn from them."""


@dataclass(frozen=True, eq=False)
class Step:
    """A new estimate of the saddle, at which the harness tests convergence."""

    positions: Floats
    mode: Floats
    """(N, 3), the direction being climbed."""
    curvature: float
    """Along the mode, in eV/Å²."""
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    """Extra columns of the trace."""


@dataclass(frozen=True)
class NoParameters:
    pass


class Method(ABC):
    """A saddle search. Subclasses set `name` and `Parameters`, and write `search`."""

    name: ClassVar[str]
    Parameters: ClassVar[type] = NoParameters
    """A frozen dataclass in which every field has a default."""
    revision: ClassVar[int] = 1
    """Raised whenever the method comes to take other steps, so that a benchmark runs it again."""

    def __init__(self, parameters: Any = None) -> None:
        self.parameters = self.Parameters() if parameters is None else parameters

    @classmethod
    def missing(cls) -> str:
        """Say what has to be installed first, and how. Such a method is refused at once."""
        return ""

    @abstractmethod
    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        """Yield after each new midpoint, until the harness stops asking.

        Return when out of steps. Raise Declined for an unsuitable system, MethodError to give up.
        """
