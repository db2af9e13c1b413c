"""Inverse distances, the coordinates in which the GP works."""

import numpy as np
from scipy import sparse

from saddlebench.arrays import Floats, Ints
from saddlebench.geometry.pairs import Pairs

# Below this many entries a dense product beats the call overhead of a sparse one.
_DENSE_INCIDENCE = 20_000


class InverseDistances:
    """q = numerator / r for each pair of atoms. Pairs of the same two elements share a type."""

    def __init__(self, pairs: Pairs, numbers: Ints, numerators: Floats | float = 1.0) -> None:
        self.pairs = pairs
        self._numerators = numerators
        elements = np.sort(np.column_stack([numbers[pairs.first], numbers[pairs.second]]), axis=1)
        self.type_elements, self.types = np.unique(elements, axis=0, return_inverse=True)
        columns = np.tile(np.arange(len(pairs)), 2)
        signs = np.repeat([1.0, -1.0], len(pairs))
        rows = np.concatenate([pairs.first, pairs.second])
        incidence = sparse.csr_array((signs, (rows, columns)), shape=(len(numbers), len(pairs)))
        small = len(numbers) * len(pairs) < _DENSE_INCIDENCE
        self._incidence = incidence.toarray() if small else incidence

    def values(self, positions: Floats) -> Floats:
        return self._numerators / self.pairs.distances(positions)

    def linearise(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return q and its (P, 3) slopes with respect to each pair's first atom."""
        vectors = self.pairs.vectors(positions)
        squares = np.einsum("pc,pc->p", vectors, vectors)
        values = self._numerators / np.sqrt(squares)
        return values, vectors * (-values / squares)[:, None]

    def gradient(self, slopes: Floats, by_feature: Floats) -> Floats:
        """Turn dE/dq into the (N, 3) Cartesian gradient."""
        return self._incidence @ (slopes * by_feature[:, None])

    def jacobian(self, slopes: Floats, basis: Floats) -> Floats:
        """Return the (d, P) derivatives of q along the columns of a (3N, d) basis."""
        return np.einsum("pc,pcd->dp", slopes, self._relative(basis))

    def curvature(self, positions: Floats, by_feature: Floats, basis: Floats) -> Floats:
        """Return the (d, d) part of a Hessian that comes from the curvature of q itself."""
        vectors = self.pairs.vectors(positions)
        squares = np.einsum("pc,pc->p", vectors, vectors)
        weights = by_feature * self._numerators / squares**1.5
        relative = self._relative(basis)
        along = np.einsum("pc,pcd->pd", vectors, relative)
        flat = relative.reshape(-1, basis.shape[1])
        return (along.T * (3 * weights / squares)) @ along - (flat.T * weights.repeat(3)) @ flat

    def _relative(self, basis: Floats) -> Floats:
        by_atom = basis.reshape(-1, 3, basis.shape[1])
        return by_atom[self.pairs.first] - by_atom[self.pairs.second]
