"""Priors on the signal variance and the length scales, and the objective that fits them.

The hyperparameters are w = (ln σ_f², ln l₁, …), with one length per element pair, in the kernel
σ_f² exp(−Σ Δq²/l²).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from saddlebench.arrays import Floats, Ints
from saddlebench.gp.kernel import Kernel, squared_exponential
from saddlebench.gp.likelihood import Likelihood
from saddlebench.gp.observations import Observations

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
