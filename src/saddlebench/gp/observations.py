"""Energies and gradients in the layout that the covariance matrix has."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.gp.features import InverseDistances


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

    def subset(self, indices: Sequence[int]) -> "Observations":
        chosen = list(indices)
        return Observations(self.features[chosen], self.jacobians[chosen], self.targets[chosen])


def observe(
    features: InverseDistances, positions: Floats, energy: float, gradient: Floats, basis: Floats
) -> Observations:
    """Record one point, with its gradient along the orthonormal columns of a (3N, d) basis."""
    values, slopes = features.linearise(positions)
    jacobian = np.vstack([np.zeros_like(values), features.jacobian(slopes, basis)])
    return Observations(
        values[None], jacobian[None], np.append(energy, gradient.ravel() @ basis)[None]
    )


def stack(points: Sequence[Observations]) -> Observations:
    """Join single points. A linear geometry has one direction more; the others get a zero row."""
    width = max(point.targets.shape[1] for point in points)
    jacobians = np.zeros((len(points), width, points[0].features.shape[1]))
    targets = np.zeros((len(points), width))
    for index, point in enumerate(points):
        filled = point.targets.shape[1]
        jacobians[index, :filled], targets[index, :filled] = point.jacobians[0], point.targets[0]
    return Observations(np.concatenate([point.features for point in points]), jacobians, targets)
