"""Lists of atom pairs, periodic images included."""

from dataclasses import dataclass

import numpy as np

from saddlebench.arrays import Bools, Floats, Ints
from saddlebench.geometry.space import Space


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each pair keeps its image for good, so distances stay smooth across a cell boundary."""

    first: Ints
    second: Ints
    offsets: Floats

    def __len__(self) -> int:
        return len(self.first)

    def vectors(self, positions: Floats) -> Floats:
        """Return the (P, 3) vectors from each second atom to its first."""
        return positions.take(self.first, 0) - positions.take(self.second, 0) + self.offsets

    def distances(self, positions: Floats) -> Floats:
        vectors = self.vectors(positions)
        return np.sqrt(np.einsum("pc,pc->p", vectors, vectors))

    def select(self, keep: Bools) -> "Pairs":
        return Pairs(self.first[keep], self.second[keep], self.offsets[keep])

    def nearest_neighbour_distances(self, positions: Floats) -> Floats:
        """Return each atom's shortest listed distance, infinite if it is in no pair."""
        nearest = np.full(len(positions), np.inf)
        distances = self.distances(positions)
        np.minimum.at(nearest, self.first, distances)
        np.minimum.at(nearest, self.second, distances)
        return nearest


def pairs_within(space: Space, positions: Floats, cutoff: float = np.inf) -> Pairs:
    """List the pairs closer than `cutoff` (Å; finite in a periodic cell) that can change length."""
    if space.periodic:
        from ase.geometry import complete_cell
        from ase.neighborlist import primitive_neighbor_list

        cell = complete_cell(space.cell)
        first, second, images = primitive_neighbor_list("ijS", space.pbc, cell, positions, cutoff)
        pairs = Pairs(first, second, -images @ cell).select(first < second)
    else:
        first, second = np.triu_indices(len(positions), 1)
        pairs = Pairs(first, second, np.zeros((len(first), 3)))
        pairs = pairs.select(pairs.distances(positions) < cutoff)
    return pairs.select(~(space.fixed[pairs.first] & space.fixed[pairs.second]))
