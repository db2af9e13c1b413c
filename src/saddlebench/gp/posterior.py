"""The GP's mean after conditioning on energies and gradients."""

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsv
from scipy.linalg.lapack import dpotrf

from saddlebench.arrays import Floats
from saddlebench.gp.features import InverseDistances
from saddlebench.gp.kernel import Gram, Kernel
from saddlebench.gp.observations import Observations

_NOISE_RAISES = 8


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
        self,
        kernel: Kernel,
        data: Observations,
        noise: Floats | float,
        terms: Floats,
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
