"""What the dense and the sparse surrogate share: parameters, an interface, a local quadratic."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.linalg import eigh

from saddlebench.arrays import Floats
from saddlebench.contract import Point
from saddlebench.keywords import require_positive

KINK = 25.0
"""eV/Å². Where the model errs by more over a step, one level has changed its SCF solution."""
_HOLD = 3.0  # weight of a half-formed bond's length in the metric
_USUAL_STRETCH = 1.4  # of such a bond at a saddle
_SHARING = 0.5  # keeps the forces of bonds that move together finite


@dataclass(frozen=True)
class DLGPParameters:
    prior: Any = "auto"
    """The low-level method: `auto`, `none`, a surface's name, or an ASE calculator."""

    scale_prior: bool = True
    """Learn a factor on the low-level method."""
    pair_terms: bool = True
    """Learn one function of distance for each pair of elements."""
    angles: bool = True
    """Let the correction depend on bond angles as well as on distances."""
    probe_modes: bool = True
    """At the start, spend a call on a weak mode whose sign the low-level method may have wrong."""

    signal: float = 4.5
    """Standard deviation of the Matérn correction of a small molecule, eV."""
    length: float = 1.5
    """Its length scale, in about the units of q = (sum of covalent radii) / distance."""
    noise: float = 1e-7
    """Variance of energies (eV²) and of gradients (eV²/Å²)."""
    trust_radius: float = 0.19
    """How far in q a walk may stray from the data at a force of 10 eV/Å; it goes as force^¼."""
    max_travel: float = 1.8
    """The same in space, Å over all components."""
    max_steps: int = 200

    def __post_init__(self) -> None:
        require_positive(self)


class LowLevelPoint(Protocol):
    """A call to the low-level method, with what is known there of its Hessian."""

    @property
    def point(self) -> Point: ...

    def stretch(self, moves: Floats) -> Floats:
        """Return how far small (..., 3N) moves go in weighted q."""

    def curved(self, step: Floats) -> Floats:
        """Return where a (3N,) step ends if distances change linearly, as when a group turns."""


class Model(Protocol):
    """The low-level method as the true calls so far correct it."""

    scale: float
    """The factor ρ on the low-level method."""
    is_aimed_at_an_adsorbate: bool
    """If so, the quadratic's bonds are always those that the aim makes or breaks."""

    def __len__(self) -> int: ...

    def low_level_at(
        self, positions: Floats, near: Any, probe: Floats | None = None
    ) -> LowLevelPoint:
        """Evaluate, with the Hessian brought over from `near` and measured anew along `probe`."""

    def add(self, true: Point, low: Point, refit: bool = True) -> None: ...

    def forget(self) -> None:
        """Drop the true calls so far. The next must be added before it is used again."""

    def point(self, low: Point) -> Point:
        """Return the model's energy and gradient where the low-level method has these."""

    def quadratic(self, low: Any) -> "LocalQuadratic": ...

    def distance_to_data(self, positions: Floats) -> float:
        """Return the distance to the nearest true call, in weighted q."""

    def travel_to_data(self, positions: Floats) -> float:
        """Return the distance to the nearest true call, in Å over all components."""


class LocalQuadratic:
    """The surrogate to second order at one geometry, for steps that curve with the bonds.

    Its metric makes a move long if it changes a half-formed bond. A restricted step therefore
    holds those bonds while the rest relaxes.
    """

    def __init__(
        self,
        low: LowLevelPoint,
        basis: Floats,
        gradient: Floats,
        hessian: Floats,
        rates: Floats,
        stretches: Floats,
    ) -> None:
        """The gradient, the Hessian and the bonds' (d, B) rates are along the (3N, d) basis."""
        metric = np.eye(len(hessian)) + _HOLD * rates @ rates.T
        curvatures, modes = eigh(hessian, metric, check_finite=False)
        overlaps = rates.T @ rates + _SHARING * np.eye(len(stretches))
        self.low, self.positions = low, low.point.positions
        self.gradient: Floats = basis @ gradient
        """(3N,)"""
        self.force_norm = float(np.linalg.norm(self.gradient))
        self.curvatures: Floats = curvatures
        """(d,), ascending, without rigid motion."""
        self.modes: Floats = basis @ modes
        """(3N, d), orthonormal in the metric."""
        self.duals: Floats = basis @ (metric @ modes)
        """(3N, d), the metric times the modes."""
        self.bond_rates: Floats = rates.T @ modes
        """(B, d), how each mode lengthens the half-formed bonds, by their weights."""
        self.bond_forces: Floats = np.linalg.solve(overlaps, gradient @ rates)
        """(B,), dE/dr likewise."""
        self.bond_progress: Floats = stretches - _USUAL_STRETCH
        """(B,), how much longer each is than such a bond usually is at a saddle."""

    def coefficients(self, move: Floats) -> Floats:
        return move @ self.duals

    def hessian_times(self, move: Floats) -> Floats:
        return self.duals @ (self.curvatures * self.coefficients(move))


def closeness(features: Floats) -> Floats:
    """Weights on q that let bonds count in full, and distant pairs little."""
    return np.minimum(features, 1.0)
