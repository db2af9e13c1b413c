"""Lists of atom pairs, periodic images included."""

from dataclasses import dataclass

import numpy as np

from saddlebench.arrays import Bools, Floats, Ints
from saddlebench.geometry.space import Space, longest_move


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
        pairs = _periodic_pairs(space, positions, cutoff)
    else:
        first, second = np.triu_indices(len(positions), 1)
        pairs = Pairs(first, second, np.zeros((len(first), 3)))
        pairs = pairs.select(pairs.distances(positions) < cutoff)
    return pairs.select(~(space.fixed[pairs.first] & space.fixed[pairs.second]))


class NeighbourList:
    """The pairs within `cutoff` Å, listed anew only once an atom has crossed half the `skin`."""

    def __init__(self, space: Space, positions: Floats, cutoff: float, skin: float) -> None:
        self._space, self._cutoff, self._skin = space, cutoff, skin
        self._listed_at, self._pairs = (
            positions.copy(),
            pairs_within(space, positions, cutoff + skin),
        )

    def at(self, positions: Floats) -> Pairs:
        if longest_move(positions - self._listed_at) > self._skin / 2:
            self._listed_at = positions.copy()
            self._pairs = pairs_within(self._space, positions, self._cutoff + self._skin)
        return self._pairs.select(self._pairs.distances(positions) < self._cutoff)


def lattice_shifts(space: Space, cutoff: float) -> Ints:
    """Return the multiples of the periodic cell vectors that reach `cutoff` Å from the cell."""
    reach = np.ceil(cutoff * np.linalg.norm(np.linalg.pinv(space.cell[space.pbc]), axis=0))
    grid = np.indices(2 * reach.astype(int) + 1)
    return grid.reshape(len(reach), int(np.prod(grid.shape[1:]))).T - reach.astype(int)


def _periodic_pairs(space: Space, positions: Floats, cutoff: float) -> Pairs:
    from scipy.spatial import KDTree

    lattice, shifts = space.cell[space.pbc], lattice_shifts(space, cutoff)
    cells = np.floor(positions @ np.linalg.pinv(lattice))
    wrapped = positions - cells @ lattice
    images = KDTree((wrapped[:, None] + shifts @ lattice).reshape(-1, 3), balanced_tree=False)
    found = KDTree(wrapped).sparse_distance_matrix(images, cutoff, output_type="ndarray")
    found = found[found["i"] < found["j"] // len(shifts)]
    found = found[np.lexsort((found["j"], found["i"]))]
    first, (second, shift) = found["i"], np.divmod(found["j"], len(shifts))
    return Pairs(first, second, (cells[second] - cells[first] - shifts[shift]) @ lattice)
