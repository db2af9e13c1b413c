"""What an engine states about itself, and what it provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from ase.data import chemical_symbols

from saddlebench.arrays import Floats
from saddlebench.keywords import require_positive

if TYPE_CHECKING:
    from saddlebench.structures.structure import Structure

ChildProcess = Literal["as_true_surface", "always", "never"]


@dataclass(frozen=True)
class Model:
    """What a name asks to be computed, whichever engine does it."""

    method: str
    basis: str = ""
    density_fitting: bool = False
    reference: str = ""
    """`r`, `u` or `ro`, if the name says how the spins are treated."""
    dispersion: str = ""
    """Such as `d3bj`."""


@dataclass(frozen=True, eq=False)
class Job:
    """All that an engine is opened with. Every part has been checked."""

    source: Any
    """The surface as the user gave it: a name, or an ASE calculator."""
    model: Model
    options: Any
    """An instance of the engine's `Options`."""
    structure: Structure
    threads: int = 1


@dataclass(frozen=True)
class SinglePoint:
    energy: float
    spin_squared: float | None = None
    """Of an unrestricted reference."""
    t1: float | None = None
    """The T1 diagnostic of coupled cluster."""


@dataclass(frozen=True, eq=False)
class Solution:
    """What `state` has returned at another level of the same engine."""

    model: Model
    state: bytes


@dataclass(frozen=True)
class SurfaceOptions:
    """No options, or the base of those whose numbers must all be above zero."""

    def __post_init__(self) -> None:
        require_positive(self, "surface option")


class Engine(ABC):
    """The energy of one fixed set of atoms as a function of their positions (eV, Å).

    Every engine's module is imported to read a surface's name, so it imports its program late.
    """

    names: ClassVar[tuple[str, ...]]
    """The surfaces that it computes; examples of them, if it overrides `model_named`."""
    Options: ClassVar[type] = SurfaceOptions
    """A frozen dataclass in which every field has a default, or `dict` for any keywords.

    With a field `solvent`, it also has a property `solvation`, which names that solvent and its
    model, or raises InputError.
    """
    prior_options: ClassVar[Mapping[str, object]] = {}
    """Its options when it is the low-level method."""
    elements: ClassVar[Collection[str]] = chemical_symbols
    periodic: ClassVar[bool] = False
    keeps_box: ClassVar[bool] = False
    """Whether a molecule in a cell of vacuum stays periodic."""
    has_charge: ClassVar[bool] = True
    has_spin: ClassVar[bool] = True
    """Without these, an ion or a stated spin above a doublet is refused."""
    breaks_symmetry: ClassVar[bool] = False
    """Whether it finds the solution of a singlet diradical, if its level begins with `u`."""
    leaves_no_trace: ClassVar[bool] = False
    """If so, its child process may go on to hold another engine of the same level."""
    child_process: ClassVar[ChildProcess] = "as_true_surface"
    """When it is run in one, where a hang can be stopped and a crash is only a failed run."""
    seconds_to_exit: ClassVar[float] = 0.0
    """How long that process may tidy up before it is killed."""

    deadline: float | None = None
    """A `time.monotonic()` reading. An engine that can be interrupted raises OutOfTime past it."""

    @classmethod
    def model_named(cls, name: str) -> Model | None:
        """Return what a name asks for, or None if it is none of this engine's."""
        return Model(name.lower()) if name.lower() in cls.names else None

    @classmethod
    def check_model(cls, source: str, model: Model, options: Any) -> None:
        """Raise InputError if this cannot be computed for any structure."""

    @classmethod
    def check(cls, job: Job) -> None:
        """Raise InputError for what `elements` and `periodic` cannot express."""

    @classmethod
    def needs(cls, job: Job) -> tuple[float, float]:
        """Return roughly the least MB and the seconds of a single point, or 0 for little."""
        return 0.0, 0.0

    @classmethod
    def warm_up(cls, job: Job) -> None:
        """Do now what the first search of an installation would otherwise be timed for."""

    def __init__(self, job: Job) -> None:
        self.job = job

    @abstractmethod
    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        """Return the energy and the (N, 3) gradient.

        Raises SurfaceError once the engine's own safer settings have failed too. A failure leaves
        the carried state as it was after the last good call.
        """

    def single_point(self, positions: Floats, like: Solution | None) -> SinglePoint:
        """Return the energy alone, on the SCF solution that is `like` that of a lower level."""
        return SinglePoint(self.evaluate(positions)[0], self.spin_squared())

    def hessian(self, positions: Floats) -> Floats | None:
        """Return the analytic (3N, 3N) Hessian, or None if the engine has none."""
        return None

    def spin_squared(self) -> float | None:
        """Return ⟨S²⟩ of the last good call, if its wave function is unrestricted."""
        return None

    def state(self) -> bytes | None:
        """Return what a new engine needs to stay on this SCF solution, if anything."""
        return None

    def restore(self, state: bytes) -> None:
        """Continue from what `state` returned."""

    def details(self) -> dict[str, str]:
        """Return what a reader of `settings.json` should know about how the calls were made."""
        return {}

    def close(self) -> None:
        """Release processes and scratch files. Safe to call twice."""
