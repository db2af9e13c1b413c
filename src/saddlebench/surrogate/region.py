"""Which pairs and directions the GP sees.

A small system is seen whole. In a large one the GP keeps every coordinate of a few active atoms,
and for all the others only the span of the gradients met so far. Each observed gradient lies
wholly in that space, so distant atoms still relax, as they would under conjugate gradients.
"""

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.errors import Declined
from saddlebench.geometry.pairs import Pairs, pairs_within
from saddlebench.geometry.space import Space

MAX_FREE_ATOMS = 1000
_WHOLE_MOLECULE = 60  # free atoms
_WHOLE_CELL = 16  # free atoms; a cell has far more pairs per atom
_ACTIVE_ATOMS = 10
_ACTIVE_CUTOFF = 6.0  # Å
_DISTANT_CUTOFF = 3.5  # Å, or more if that leaves an atom without neighbours


def decline_if_too_large(space: Space) -> None:
    if len(space.free) > MAX_FREE_ATOMS:
        raise Declined(
            f"{len(space.free)} free atoms are over the GP methods' limit of {MAX_FREE_ATOMS}; "
            "use the method dimer, or fix distant atoms"
        )


class Region:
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
