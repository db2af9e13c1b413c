"""Stationary kernels, the covariance of energies and gradients, and the GP's mean given those.

With z the scaled features and s = ½‖z − z′‖², a kernel is φ(s). For two points with Jacobians
A and A′, and u = A(z − z′), u′ = A′(z′ − z), the covariance block is

    [ φ      φ′u′ᵀ            ]
    [ φ′u    −φ′AA′ᵀ + φ″uu′ᵀ ]
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsv
from scipy.linalg.lapack import dpotrf
from scipy.spatial.distance import cdist

from saddlebench.arrays import Floats
from saddlebench.gp.features import InverseDistances, Observations

_NOISE_RAISES = 8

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


def constant_term(data: Observations, variance: float) -> Floats:
    """Return the (M, W, 1) linear term of an unknown energy offset with this prior variance."""
    term = np.zeros((*data.targets.shape, 1))
    term[:, 0] = np.sqrt(variance)
    return term


def factorise(covariance: Floats, noise: Floats | float) -> Floats | None:
    """Add noise and overwrite with the lower Cholesky factor. None if it is not positive."""
    covariance[np.diag_indices_from(covariance)] += noise
    factor, failed = dpotrf(covariance, lower=1, overwrite_a=1, clean=0)
    return None if failed or not np.isfinite(factor[-1, -1]) else factor


def solve(factor: Floats, targets: Floats) -> Floats:
    """Return K⁻¹y. LAPACK's own solver is built for many right-hand sides, and slow on one."""
    return dtrsv(factor, dtrsv(factor, targets, lower=1), lower=1, trans=1)


class Posterior:
    """The mean of kernel + Σ wⱼ·termⱼ with standard normal wⱼ, given the observations.

    `noise` is one variance, or one for each of the M·W targets.
    `terms` holds each linear term's (M, W) contribution to the targets along its last axis. Their
    fitted weights are `term_weights`; the predictions below are the kernel's share alone, and cost
    O(MP) because the solution is pushed through the Jacobians once.
    """

    def __init__(
        self, kernel: Kernel, data: Observations, noise: Floats | float, terms: Floats
    ) -> None:
        gram = Gram(kernel, data)
        columns = terms.reshape(data.targets.size, -1)
        for _ in range(_NOISE_RAISES):
            covariance = dsyrk(
                1.0, columns.T, 1.0, gram.covariance(), trans=1, lower=1, overwrite_c=1
            )
            if (factor := factorise(covariance, noise)) is not None:
                break
            noise = 10 * noise  # nearly coincident points need more than the nominal noise
        else:
            raise np.linalg.LinAlgError("the GP's covariance matrix is not positive definite")
        solution = solve(factor, data.targets.ravel())
        self.term_weights: Floats = solution @ columns
        solution = kernel.variance * solution.reshape(data.targets.shape)
        self._kernel = kernel
        self._z = data.features * kernel.scales
        self._by_energy = solution[:, 0]
        self._by_slope = np.einsum("mw,mwp->mp", solution, gram.jacobians)

    def predict(self, features: InverseDistances, positions: Floats) -> tuple[float, Floats]:
        """Return the energy and the (N, 3) gradient, for data that was observed in `features`."""
        values, slopes = features.linearise(positions)
        energy, by_feature = self.in_features(values)
        return energy, features.gradient(slopes, by_feature)

    def in_features(self, values: Floats) -> tuple[float, Floats]:
        """Return the energy and dE/dq."""
        gaps, along, (value, slope, bend, _) = self._against_data(values)
        by_z = slope @ self._by_slope - (slope * self._by_energy + bend * along) @ gaps
        return float(value @ self._by_energy + slope @ along), by_z * self._kernel.scales

    def second_derivative(self, values: Floats, jacobian: Floats) -> Floats:
        """Return J (d²E/dq²) Jᵀ for a (d, P) Jacobian."""
        gaps, along, (_, slope, bend, third) = self._against_data(values)
        scaled = jacobian * self._kernel.scales
        projected = scaled @ gaps.T
        mixed = (projected * bend) @ (self._by_slope @ scaled.T)
        radial = (projected * (bend * self._by_energy + third * along)) @ projected.T
        isotropic = slope @ self._by_energy + bend @ along
        return radial - mixed - mixed.T - isotropic * (scaled @ scaled.T)

    def _against_data(self, values: Floats) -> tuple[Floats, Floats, tuple[Floats, ...]]:
        gaps = values * self._kernel.scales - self._z
        profile = self._kernel.profile(0.5 * np.vecdot(gaps, gaps))
        return gaps, np.vecdot(gaps, self._by_slope), profile
