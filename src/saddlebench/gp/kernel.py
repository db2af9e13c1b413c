"""Stationary kernels on scaled features, and the covariance of energies and gradients.

With z the scaled features and s = ½‖z − z′‖², a kernel is φ(s). For two points with Jacobians
A and A′, and u = A(z − z′), u′ = A′(z′ − z), the covariance block is

    [ φ      φ′u′ᵀ            ]
    [ φ′u    −φ′AA′ᵀ + φ″uu′ᵀ ]
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.spatial.distance import cdist

from saddlebench.arrays import Floats
from saddlebench.gp.observations import Observations

Profile = Callable[[Floats], tuple[Floats, Floats, Floats, Floats]]
"""From s to φ, −φ′, φ″ and −φ‴, at unit variance."""


def squared_exponential(s: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    value = np.exp(-s)
    return value, value, value, value


def matern52(s: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    r = np.sqrt(10 * s)
    decay = np.exp(-r)
    # φ‴ diverges as 1/r, but only ever multiplies a term of order r³.
    third = 125 / 3 * decay / np.maximum(r, 1e-12)
    return (1 + r + r * r / 3) * decay, 5 / 3 * (1 + r) * decay, 25 / 3 * decay, third


@dataclass(frozen=True, eq=False)
class Kernel:
    profile: Profile
    variance: float
    """eV²"""
    scales: Floats
    """(P,) factors from q to z."""


class Gram:
    """The pieces of the covariance between all pairs of observed points."""

    def __init__(self, kernel: Kernel, data: Observations) -> None:
        self.centre = data.features.mean(axis=0)  # keeps the differences below free of cancellation
        self.z = (data.features - self.centre) * kernel.scales
        self.jacobians = data.jacobians * kernel.scales
        points, width, _ = data.jacobians.shape
        self.rows = self.jacobians.reshape(points * width, -1)
        profile = kernel.profile(0.5 * cdist(self.z, self.z, "sqeuclidean"))
        self.value, self.slope, self.bend = (kernel.variance * part for part in profile[:3])
        projected = (self.rows @ self.z.T).reshape(points, width, points)
        own = projected[np.arange(points), :, np.arange(points)]
        self.u: Floats = own[:, :, None] - projected
        """u[m, :, n] = A_m (z_m − z_n)"""

    def covariance(self) -> Floats:
        """Return K in Fortran order, with the lower triangle filled and zeros above."""
        points, width, _ = self.u.shape
        matrix = dsyrk(1.0, self.rows.T, trans=1, lower=1)
        blocks = blocks_of(matrix, points)
        reverse = np.ascontiguousarray(self.u.transpose(2, 0, 1))
        for m in range(points):
            row, u, other = blocks[m, :, m:], self.u[m, :, m:], reverse[m, m:]
            slope = self.slope[m, m:]
            row *= slope[:, None]
            row += (u * self.bend[m, m:])[:, :, None] * other
            row[0] = -slope[:, None] * other
            row[:, :, 0] = -slope * u
            row[0, :, 0] = self.value[m, m:]
        return matrix


def blocks_of(matrix: Floats, points: int) -> Floats:
    """View a lower-triangular Fortran matrix as blocks [m, :, n, :], filled where n ≥ m."""
    width = len(matrix) // points
    return matrix.T.reshape(points, width, points, width)
