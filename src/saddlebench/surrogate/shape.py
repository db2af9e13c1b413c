"""What a walk knows of the surrogate at one place, and what it asks of the two kinds of model."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.linalg import eigh

from saddlebench.arrays import Floats
from saddlebench.contract import Point

_HOLD = 3.0  # weight of a half-formed bond's length in the metric
_USUAL_STRETCH = 1.4  # of such a bond at a saddle
_SHARING = 0.5  # keeps the forces of bonds that move together finite


class Place(Protocol):
    """A call to the low-level method, with what is known there of its Hessian."""

    @property
    def point(self) -> Point: ...

    def stretch(self, moves: Floats) -> Floats:
        """Return how far small (..., 3N) moves go in weighted q."""


class LowLevelView(Protocol):
    def at(self, positions: Floats, near: Any, probe: Floats | None = None) -> Place:
        """Evaluate, with the Hessian brought over from `near` and measured anew along `probe`."""

    def curved(self, origin: Any, step: Floats) -> Floats:
        """Return where a (3N,) step ends if distances change linearly, as when a group turns."""


class Model(Protocol):
    scale: float
    """The factor ρ on the low-level method."""

    def __len__(self) -> int: ...

    def add(self, true: Point, low: Point, refit: bool = True) -> None: ...

    def point(self, low: Point) -> Point:
        """Return the model's energy and gradient where the low-level method has these."""

    def shape(self, low: Any) -> "Shape": ...

    def distance_to_data(self, positions: Floats) -> float:
        """In weighted q."""

    def travel_to_data(self, positions: Floats) -> float:
        """In Å over all components."""


@dataclass(frozen=True, eq=False)
class Shape:
    """The surrogate to second order at one geometry, for steps that curve with the bonds.

    Its metric makes a move long if it changes a half-formed bond. A restricted step therefore
    holds those bonds while the rest relaxes.
    """

    low: Place
    gradient: Floats
    """(3N,)"""
    curvatures: Floats
    """(d,), ascending, without rigid motion."""
    modes: Floats
    """(3N, d), orthonormal in the metric."""
    duals: Floats
    """(3N, d), the metric times the modes."""
    bond_rates: Floats
    """(B, d), how each mode lengthens the half-formed bonds, by their weights."""
    bond_forces: Floats
    """(B,), dE/dr likewise."""
    bond_progress: Floats
    """(B,), how much longer each is than such a bond usually is at a saddle."""

    @classmethod
    def of(
        cls,
        low: Place,
        basis: Floats,
        gradient: Floats,
        hessian: Floats,
        rates: Floats,
        stretches: Floats,
    ) -> "Shape":
        """The gradient, the Hessian and the bonds' (d, B) rates are along the (3N, d) basis."""
        metric = np.eye(len(hessian)) + _HOLD * rates @ rates.T
        curvatures, modes = eigh(hessian, metric, check_finite=False)
        overlaps = rates.T @ rates + _SHARING * np.eye(len(stretches))
        return cls(
            low,
            basis @ gradient,
            curvatures,
            basis @ modes,
            basis @ (metric @ modes),
            rates.T @ modes,
            np.linalg.solve(overlaps, gradient @ rates),
            stretches - _USUAL_STRETCH,
        )

    @property
    def positions(self) -> Floats:
        return self.low.point.positions

    @property
    def force_norm(self) -> float:
        return float(np.linalg.norm(self.gradient))

    def coefficients(self, move: Floats) -> Floats:
        return move @ self.duals

    def hessian_times(self, move: Floats) -> Floats:
        return self.duals @ (self.curvatures * self.coefficients(move))


def closeness(features: Floats) -> Floats:
    """Weights on q that let bonds count in full, and distant pairs little."""
    return np.minimum(features, 1.0)
