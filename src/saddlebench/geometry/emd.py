"""The intensive earth mover's distance between geometries, and the farthest few by it."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from saddlebench.arrays import Floats, Ints
from saddlebench.geometry.space import Space


class EarthMover:
    """The largest, over elements, of the mean distance that its atoms move (Å).

    Atoms of one element are matched so as to move least. Structures are not aligned.
    """

    def __init__(self, space: Space, atoms: Ints | None = None) -> None:
        atoms = space.free if atoms is None else atoms
        numbers = space.numbers[atoms]
        self._space = space
        self._groups = [atoms[numbers == number] for number in np.unique(numbers)]
        self._group_means = np.zeros((len(space.numbers), len(self._groups)))
        for column, group in enumerate(self._groups):
            self._group_means[group, column] = 1 / len(group)

    def __call__(self, one: Floats, other: Floats) -> float:
        largest = 0.0
        for group in self._groups:
            moves = self._space.shortest(one[group, None] - other[group])
            costs = np.sqrt(np.einsum("ijc,ijc->ij", moves, moves))
            largest = max(largest, float(costs[linear_sum_assignment(costs)].mean()))
        return largest

    def upper_bounds(self, one: Floats, others: Floats) -> Floats:
        """Bound the distance to each of (M, N, 3) geometries, by matching every atom to itself."""
        return (np.linalg.norm(others - one, axis=2) @ self._group_means).max(axis=1)


def farthest_points(distances: Floats, chosen: Sequence[int], size: int) -> list[int]:
    """Extend `chosen` to `size` points, each time by the one farthest from all chosen so far."""
    subset = list(chosen)
    while len(subset) < min(size, len(distances)):
        gaps = distances[subset].min(axis=0)
        gaps[subset] = -1.0
        subset.append(int(gaps.argmax()))
    return subset
