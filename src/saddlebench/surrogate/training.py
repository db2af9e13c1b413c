"""The true calls that a GP learns from, and the pairs and directions in which it sees them."""

from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Point
from saddlebench.errors import Declined
from saddlebench.geometry.pairs import Pairs, pairs_within
from saddlebench.geometry.space import Space
from saddlebench.gp.features import InverseDistances, Observation, Observations

MAX_FREE_ATOMS = 1000
_WHOLE_MOLECULE = 60  # free atoms
_WHOLE_CELL = 16  # free atoms; a cell has far more pairs per atom
_ACTIVE_ATOMS = 10
_ACTIVE_CUTOFF = 6.0  # Å
_DISTANT_CUTOFF = 3.5  # Å, or more if that leaves an atom without neighbours

MAX_ORDER = 8000
"""Rows of the covariance matrix, 0.5 GB. Past it, points far from the newest go unused."""

_SAME_POINT = 1e-6  # Å over all components
_SMALLEST_JUMP = 0.02  # eV


def decline_if_too_large(space: Space) -> None:
    if len(space.free) > MAX_FREE_ATOMS:
        raise Declined(
            f"{len(space.free)} free atoms are over the GP methods' limit of {MAX_FREE_ATOMS}; "
            "use the method dimer, or fix distant atoms"
        )


class Region:
    """Which pairs and directions the GP sees.

    A small system is seen whole. In a large one the GP keeps every coordinate of a few active
    atoms, and for all the others only the span of the gradients met so far. Each observed gradient
    lies wholly in that space, so distant atoms still relax, as under conjugate gradients.
    """

    def __init__(self, space: Space, positions: Floats, mode: Floats) -> None:
        self.space = space
        self.whole = len(space.free) <= (_WHOLE_CELL if space.periodic else _WHOLE_MOLECULE)
        self.active = space.free
        if not self.whole:
            centre = positions[np.linalg.norm(mode, axis=1).argmax()]
            distances = np.linalg.norm(space.shortest(positions[space.free] - centre), axis=1)
            self.active = space.free[np.argsort(distances, kind="stable")[:_ACTIVE_ATOMS]]
            coordinates = (3 * self.active[:, None] + np.arange(3)).ravel()
            coordinates = coordinates[space.movable.ravel()[coordinates]]
            self._span = np.zeros((positions.size, len(coordinates)))
            self._span[coordinates, np.arange(len(coordinates))] = 1.0
            self.include(mode)
        self.pairs = self._pairs(positions)

    def include(self, vector: Floats) -> None:
        """Widen the space so that it holds this (N, 3) vector."""
        if self.whole:
            return
        rest = vector - self.confine(vector)
        rest -= self.confine(rest)  # twice is enough for orthogonality to rounding error
        if (size := np.linalg.norm(rest)) > 1e-6 * np.linalg.norm(vector):
            self._span = np.column_stack([self._span, rest.ravel() / size])

    def basis(self, positions: Floats) -> Floats:
        """Return the orthonormal (3N, d) directions along which a gradient is observed."""
        return self.space.internal_basis(positions) if self.whole else self._span

    def confine(self, vector: Floats) -> Floats:
        """Drop the part of an (N, 3) vector that the search may not move along."""
        if not self.whole:
            return (self._span @ (vector.ravel() @ self._span)).reshape(-1, 3)
        return self.space.masked(vector) if self.space.anchored else vector

    def _pairs(self, positions: Floats) -> Pairs:
        if self.whole and not self.space.periodic:
            return pairs_within(self.space, positions)
        pairs = pairs_within(self.space, positions, _ACTIVE_CUTOFF)
        if len(pairs) == 0:
            raise Declined(f"no free atom has a neighbour within {_ACTIVE_CUTOFF} Å")
        nearest = pairs.nearest_neighbour_distances(positions)
        reach = 1.25 * np.maximum(nearest[pairs.first], nearest[pairs.second])
        close = pairs.distances(positions) < np.maximum(reach, _DISTANT_CUTOFF)
        return pairs.select(close | np.isin([pairs.first, pairs.second], self.active).any(axis=0))


class TrainingSet:
    """Points in the order of their arrival, with energies measured from the first."""

    def __init__(self, region: Region, features: InverseDistances) -> None:
        self.region, self.features = region, features
        self.points: list[Point] = []
        self._visits: list[int] = []
        self._offsets: list[float] = []
        self._observed: list[Observation] = []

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
                self.features.observe(new.positions, new.energy, new.gradient, basis)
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
        return Observations.stack([self._observed[index] for index in self.in_use()])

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
