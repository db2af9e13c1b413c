"""Inverse distances, in which the GP works, and the observations and pair terms made of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from saddlebench.arrays import Floats, Ints
from saddlebench.geometry.pairs import Pairs

# Below this many entries a dense product beats the call overhead of a sparse one.
_DENSE_INCIDENCE = 20_000
_CENTRES, _WIDTH = np.linspace(0.2, 1.2, 9), 0.15  # of the pair terms' Gaussians, in q


class Observation(NamedTuple):
    """One point: its P features, their (d, P) Jacobian, and its energy and d derivatives."""

    features: Floats
    jacobian: Floats
    targets: Floats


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

    def observe(
        self, positions: Floats, energy: float, gradient: Floats, basis: Floats
    ) -> Observation:
        """Record one point, with its gradient along the orthonormal columns of a (3N, d) basis."""
        values, slopes = self.linearise(positions)
        targets = np.append(energy, gradient.ravel() @ basis)
        return Observation(values, self.jacobian(slopes, basis), targets)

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


@dataclass(frozen=True, eq=False)
class Observations:
    """M points, each with W numbers: its energy, then its derivatives along some directions."""

    features: Floats
    """(M, P)"""
    jacobians: Floats
    """(M, W, P). The energy's row is zero."""
    targets: Floats
    """(M, W)"""

    def __len__(self) -> int:
        return len(self.targets)

    def subset(self, chosen: list[int]) -> "Observations":
        return Observations(self.features[chosen], self.jacobians[chosen], self.targets[chosen])

    @classmethod
    def stack(cls, points: Sequence[Observation]) -> "Observations":
        """Join single points. If a linear one has a direction more, the others get a zero row."""
        features = np.array([point.features for point in points])
        width = max(len(point.targets) for point in points)
        jacobians = np.zeros((len(points), width, features.shape[1]))
        targets = np.zeros((len(points), width))
        for index, (_, jacobian, own) in enumerate(points):
            jacobians[index, 1 : len(own)], targets[index, : len(own)] = jacobian, own
        return cls(features, jacobians, targets)


class PairTerms:
    """One function of q for each pair of elements, shared by all such pairs of atoms.

    Through it a single gradient teaches how every bond of a kind differs between two surfaces. It
    is a sum of Gaussians, whose weights have a standard deviation of `size` × centre² eV.
    """

    def __init__(self, types: Ints, size: float) -> None:
        self._types, self._heights = types, size * _CENTRES**2
        self._membership = np.eye(types.max() + 1)[types]

    def columns(self, data: Observations) -> Floats:
        """Return each term's (M, W) contribution to the targets, along the last axis."""
        columns = data.jacobians @ self.slopes(data.features)
        columns[:, 0] = (self._membership.T @ self._gaussians(data.features)[0]).reshape(
            len(data), -1
        )
        return columns

    def slopes(self, values: Floats) -> Floats:
        """Return each term's (..., P, T) derivatives by q."""
        by_type = self._membership[:, :, None] * self._gaussians(values)[1][..., None, :]
        return by_type.reshape(*values.shape, -1)

    def evaluate(self, values: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
        """Return the energy, and its first and second derivatives by each q."""
        by_pair = weights.reshape(-1, len(_CENTRES))[self._types]
        value, slope, bend = (np.vecdot(part, by_pair) for part in self._gaussians(values))
        return float(value.sum()), slope, bend

    def _gaussians(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        offsets = (values[..., None] - _CENTRES) / _WIDTH
        value = self._heights * np.exp(-0.5 * offsets**2)
        return value, -value * offsets / _WIDTH, value * (offsets**2 - 1) / _WIDTH**2
