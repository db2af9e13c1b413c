"""The true evaluations that a GP learns from."""

from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Point
from saddlebench.gp.features import InverseDistances
from saddlebench.gp.observations import Observations, observe, stack
from saddlebench.surrogate.region import Region

MAX_ORDER = 8000
"""Rows of the covariance matrix, 0.5 GB. Past it, points far from the newest go unused."""

_SAME_POINT = 1e-6  # Å over all components

_SMALLEST_JUMP = 0.02  # eV


class TrainingSet:
    """Points in the order of their arrival, with energies measured from the first."""

    def __init__(self, region: Region, features: InverseDistances) -> None:
        self.region, self.features = region, features
        self.points: list[Point] = []
        self._visits: list[int] = []
        self._offsets: list[float] = []
        self._observed: list[Observations] = []

    def __len__(self) -> int:
        return len(self.points)

    @property
    def positions(self) -> Floats:
        return np.array([point.positions for point in self.points])

    def add(self, point: Point) -> None:
        """Add a point. A step in the energy is stitched over, since no smooth GP can fit one."""
        offset = point.energy
        if self.points:
            nearest = int(self.distances_from(point.positions).argmin())
            offset = self._offsets[nearest]
            offset += energy_jump(
                self.points[nearest], replace(point, energy=point.energy - offset)
            )
        self._visits.append(1)
        self._offsets.append(offset)
        self.points.append(replace(point, energy=point.energy - offset))
        self.region.include(point.gradient)
        if not self.region.whole:
            self._observed.clear()  # every point is observed along the widened space
        for new in self.points[len(self._observed) :]:
            basis = self.region.basis(new.positions)
            self._observed.append(
                observe(self.features, new.positions, new.energy, new.gradient, basis)
            )

    def visit(self, point: Point) -> None:
        """Add a point, or count one more visit to it if it is known."""
        distances = self.distances_from(point.positions)
        if distances.min() < _SAME_POINT:
            self._visits[distances.argmin()] += 1
        else:
            self.add(point)

    def noise_shares(self) -> Floats:
        """Return 1/k for each point in use that was visited k times.

        One copy with that share of the noise gives the same mean as k copies, in fewer rows. A
        search needs this where the noise hides the last of the force, and so holds it in place.
        """
        return 1 / np.array(self._visits)[self.in_use()]

    def in_use(self) -> list[int]:
        """Return the indices of the points that fit in the covariance matrix, oldest first."""
        room = max(2, MAX_ORDER // self._observed[-1].targets.size)
        nearest = np.argsort(self.distances_from(self.points[-1].positions), kind="stable")
        return sorted(nearest[:room].tolist())

    def observations(self) -> Observations:
        return stack([self._observed[index] for index in self.in_use()])

    def distances_from(self, positions: Floats) -> Floats:
        return np.linalg.norm((self.positions - positions).reshape(len(self), -1), axis=1)


def energy_jump(before: Point, after: Point) -> float:
    """Return the energy change that the two gradients cannot explain (eV), or 0."""
    move = after.positions - before.positions
    expected = 0.5 * np.vdot(before.gradient + after.gradient, move)
    unexplained = float(after.energy - before.energy - expected)
    # The trapezoid's own error grows with the change of gradient, and with the cube of the move.
    length = np.linalg.norm(move)
    allowed = 0.5 * np.linalg.norm(after.gradient - before.gradient) * length + 5 * length**3
    return unexplained if abs(unexplained) > _SMALLEST_JUMP + allowed else 0.0
