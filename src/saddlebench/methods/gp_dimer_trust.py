"""How far from its data a GP dimer may go, and when it only comes back to that data."""

import math
from typing import Protocol

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.errors import MethodError
from saddlebench.geometry.emd import EarthMover
from saddlebench.geometry.pairs import Pairs

_NEARBY = 0.005  # Å over all components
_MAX_RETURNS = 20


class Trust(Protocol):
    radius: float

    def distance(self, positions: Floats) -> float:
        """Return the distance to the nearest training point."""

    def holds(self, positions: Floats) -> bool: ...


class LogRatioTrust:
    """No distance between two atoms may differ by more than a factor from a training point's."""

    def __init__(self, pairs: Pairs, known: Floats, radius: float) -> None:
        self.radius, self._pairs = radius, pairs
        self._known = np.log([pairs.distances(positions) for positions in known])

    def distance(self, positions: Floats) -> float:
        ratios = np.log(self._pairs.distances(positions)) - self._known
        return float(np.abs(ratios).max(axis=1).min())

    def holds(self, positions: Floats) -> bool:
        return self.distance(positions) <= self.radius


class EarthMoverTrust:
    def __init__(self, emd: EarthMover, known: Floats, radius: float) -> None:
        self.radius, self._emd, self._known = radius, emd, known

    def distance(self, positions: Floats) -> float:
        return min(self._emd(positions, known) for known in self._known)

    def holds(self, positions: Floats) -> bool:
        # The bound settles nearly every step without an assignment problem.
        bound = self._emd.upper_bounds(positions, self._known).min()
        return bound <= self.radius or self.distance(positions) <= self.radius


def adaptive_radius(
    n_points: float,
    n_atoms: int,
    *,
    minimum: float,
    growth: float,
    half_points: float,
    floor: float,
    size_scale: float,
) -> float:
    """Return a radius (Å) that grows with the data, up to a ceiling that falls with size."""
    earned = minimum + growth * (1 - 2 ** (-n_points / half_points))
    return min(earned, max(floor, size_scale / n_atoms**0.5))


def collision_factor(pairs: Pairs, positions: Floats, step: Floats) -> float:
    """Return the factor, at most 1, that holds each move to a sixth of the shortest distance."""
    allowed = 0.99 * pairs.nearest_neighbour_distances(positions) / 6
    return 1 / max(1.0, float((np.linalg.norm(step, axis=1) / allowed).max()))


class Returns:
    """Counts the relaxations that ended by a known point, since the force last reached a new low.

    The last steps to a saddle are as short, but they lower the force. The returns need not be
    consecutive: a stuck search often alternates between one point and an excursion from it.
    """

    def __init__(self) -> None:
        self._count, self._lowest_force = 0, math.inf

    def note(self, distance_to_data: float, force_norm: float) -> None:
        """Take in the end of a relaxation, and raise MethodError after too many returns."""
        if force_norm < self._lowest_force:
            self._count, self._lowest_force = 0, force_norm
        elif distance_to_data < _NEARBY:
            self._count += 1
        if self._count >= _MAX_RETURNS:
            raise MethodError(
                f"the search only repeats its points: it came back to them {self._count} times "
                f"with no force below {self._lowest_force:.2g} eV/Å; try another start or method"
            )
