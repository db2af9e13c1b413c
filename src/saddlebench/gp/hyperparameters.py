"""Priors on the signal variance and the length scales, and the objective that fits them.

The hyperparameters are w = (ln σ_f², ln l₁, …), with one length per element pair, in the kernel
σ_f² exp(−Σ Δq²/l²).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyr, dtrmm
from scipy.linalg.lapack import dpotri
from scipy.spatial.distance import pdist

from saddlebench.arrays import Floats, Ints
from saddlebench.gp.kernel import Gram, Kernel, blocks_of, squared_exponential
from saddlebench.gp.observations import Observations
from saddlebench.gp.posterior import factorise, solve

LOG_VARIANCE_WALL = np.log(2.0)
_NORMAL_QUARTILE = 0.67449
_LARGEST_LOG = 50.0  # past this the kernel overflows


def kernel_at(w: Floats, types: Ints) -> Kernel:
    return Kernel(squared_exponential, np.exp(w[0]), np.sqrt(2) * np.exp(-w[1:])[types])


@dataclass(frozen=True)
class DataScales:
    """The spread of all the data, which sets the priors and the cold start."""

    energy_range: float
    feature_range: float
    offset_variance: float

    @classmethod
    def of(cls, data: Observations) -> "DataScales":
        energies = data.targets[:, 0]
        spread = np.sqrt(2) * pdist(data.features).max(initial=0.0)
        return cls(float(np.ptp(energies)), float(spread), max(1.0, energies.mean() ** 2))

    def cold_start(self, n_types: int) -> Floats:
        # Symmetry can make the first two points equal in energy or in features.
        sigma = _NORMAL_QUARTILE * max(self.energy_range, 1e-5) / 3
        length = _NORMAL_QUARTILE * max(self.feature_range, 1e-4) / 3
        return np.log([sigma**2, *[length] * n_types])


@dataclass(frozen=True, eq=False)
class NegativeLogPosterior:
    """Student-t prior on σ_f, Gaussian priors on the lengths, and an optional variance barrier."""

    data: Observations
    types: Ints
    scales: DataScales
    noise: Floats | float
    degrees_of_freedom: float
    barrier_strength: float = 0.0

    def __call__(self, w: Floats) -> tuple[float, Callable[[], Floats]]:
        gap = LOG_VARIANCE_WALL - w[0] if self.barrier_strength else 1.0
        if gap <= 1e-9 or not np.abs(w).max() < _LARGEST_LOG:
            return np.inf, lambda: np.full_like(w, np.nan)
        kernel = kernel_at(w, self.types)
        likelihood = Likelihood(
            self.data, kernel.variance, kernel.scales, self.scales.offset_variance, self.noise
        )
        nu = self.degrees_of_freedom
        signal = kernel.variance / (nu * max(1.0, (self.scales.energy_range / 3) ** 2))
        lengths = np.exp(2 * w[1:]) / max(1.0, (self.scales.feature_range / 3) ** 2)
        value = likelihood.value + 0.5 * (nu + 1) * np.log1p(signal) - 0.5 * w[0]
        value += (0.5 * lengths - w[1:]).sum() - self.barrier_strength * np.log(gap)

        def gradient() -> Floats:
            by_variance, by_scale = likelihood.gradient()
            by_variance += 0.5 * (nu + 1) * signal / (1 + signal) - 0.5
            by_length = -2 * np.bincount(self.types, by_scale) + lengths - 1
            return np.append(by_variance + self.barrier_strength / gap, by_length)

        return float(value), gradient


class Likelihood:
    """½ yᵀK⁻¹y + ½ ln det K, infinite if K is not positive. The gradient is computed on demand."""

    def __init__(
        self,
        data: Observations,
        variance: float,
        scales: Floats,
        offset: float,
        noise: Floats | float,
    ) -> None:
        self._gram = Gram(Kernel(squared_exponential, variance, scales), data)
        self._signal = self._gram.covariance()
        covariance = self._signal.copy(order="F")
        width = data.targets.shape[1]
        covariance[::width, ::width] += offset * np.tri(len(data))
        self._factor = factorise(covariance, noise)
        self.value = np.inf
        if self._factor is not None:
            targets = data.targets.ravel()
            self._solution = solve(self._factor, targets)
            self.value = 0.5 * targets @ self._solution + np.log(self._factor.diagonal()).sum()

    def gradient(self) -> tuple[float, Floats]:
        """Return the derivatives by ln variance and by each ln scale². Uses up the factor.

        Both are ½ tr(W ∂K) with W = K⁻¹ − ααᵀ, contracted without ever building ∂K.
        """
        if self._factor is None:
            raise np.linalg.LinAlgError("the likelihood has no factor to differentiate")
        gram, points = self._gram, len(self._gram.z)
        weights = dpotri(self._factor, lower=1, overwrite_c=1)[0]
        self._factor = None
        weights = dsyr(-1.0, self._solution, a=weights, lower=1, overwrite_a=1)
        weights[np.diag_indices_from(weights)] *= 0.5  # so one triangle sums to half the trace

        # A block is k (A A′ᵀ + a a′ᵀ), where a is −u with a leading 1.
        factors = -gram.u
        factors[:, 0] = 1.0
        reverse = np.ascontiguousarray(factors.transpose(2, 0, 1))
        block_sums = np.zeros((points, points))
        pulls = np.zeros_like(factors)
        weight_blocks, signal_blocks = blocks_of(weights, points), blocks_of(self._signal, points)
        for m in range(points):
            row = weight_blocks[m, :, m:]
            block_sums[m, m:] = np.vecdot(row, signal_blocks[m, :, m:]).sum(axis=0)
            row *= gram.value[m, m:, None]
            by_point = row.transpose(1, 0, 2)
            pulls[m, :, m:] += np.matvec(by_point, reverse[m, m:]).T
            pulls[m:, :, m] += np.vecmat(factors[m, :, m:].T, by_point)
        del signal_blocks, self._signal

        z, links = gram.z, block_sums + block_sums.T
        through_k = 0.5 * ((links @ z) * z).sum(axis=0) - 0.5 * links.sum(axis=1) @ (z * z)
        pulled = np.vecmat(pulls.sum(axis=2), gram.jacobians)
        combined = dtrmm(1.0, weights, gram.rows.T, side=1, lower=1).T
        combined += pulls.reshape(-1, points) @ z
        by_scale = through_k - (pulled * z).sum(axis=0) + np.einsum("np,np->p", combined, gram.rows)
        return float(block_sums.sum()), by_scale
