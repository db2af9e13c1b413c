"""Fitting the signal variance and the length scales: their priors, the objective, the optimiser.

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
from saddlebench.gp.features import Observations
from saddlebench.gp.posterior import Gram, Kernel, blocks_of, factorise, solve, squared_exponential

LOG_VARIANCE_WALL = np.log(2.0)
_NORMAL_QUARTILE = 0.67449
_LARGEST_LOG = 50.0  # past this the kernel overflows
_MAX_ITERATIONS, _MAX_NON_FINITE = 400, 100
_STEP_TOLERANCE = 0.01

Objective = Callable[[Floats], tuple[float, Callable[[], Floats]]]
"""From a point to its value, and a function for the gradient there if the value is finite."""


def kernel_at(w: Floats, types: Ints) -> Kernel:
    return Kernel(squared_exponential, np.exp(w[0]), np.sqrt(2) * np.exp(-w[1:])[types])


class DataScales:
    """The spread of all the data, which sets the priors and the cold start."""

    def __init__(self, data: Observations) -> None:
        energies = data.targets[:, 0]
        self.energy_range = float(np.ptp(energies))
        self.feature_range = float(np.sqrt(2) * pdist(data.features).max(initial=0.0))
        self.offset_variance = max(1.0, energies.mean() ** 2)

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
        likelihood = Likelihood(self.data, kernel, self.scales.offset_variance, self.noise)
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
    """½ yᵀK⁻¹y + ½ ln det K for a squared exponential kernel; infinite if K is not positive."""

    def __init__(
        self, data: Observations, kernel: Kernel, offset: float, noise: Floats | float
    ) -> None:
        self._gram = Gram(kernel, data)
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


def minimise(objective: Objective, start: Floats, tolerance: float) -> tuple[Floats, int]:
    """Return the best point of Møller's scaled conjugate gradients, and the number of evaluations.

    The published methods depend on where this optimiser stops, which is early: a tighter one from
    SciPy gives other hyperparameters, and so other searches. A non-finite start is an error.
    """
    evaluations = 0

    def evaluate(at: Floats) -> tuple[float, Floats | None]:
        nonlocal evaluations
        evaluations += 1
        value, gradient = objective(at)
        return value, gradient() if value < np.inf else None

    point = start
    value, slope = evaluate(point)
    if slope is None:
        raise FloatingPointError("the hyperparameter fit starts where its objective is not finite")
    direction, damping = -slope, 100.0
    bend: float | None = None
    accepted = non_finite = 0
    for _ in range(_MAX_ITERATIONS):
        if direction @ slope >= 0:
            direction = -slope
        descent, length2 = float(direction @ slope), float(direction @ direction)
        if length2 < 1e-30 or damping >= 1e16 or non_finite >= _MAX_NON_FINITE:
            break
        if bend is None:
            probe = 1e-4 / np.sqrt(length2)
            _, probed = evaluate(point + probe * direction)
            bend = 0.0 if probed is None else float(direction @ (probed - slope) / probe)
        denominator = bend + damping * length2
        if denominator <= 0:
            denominator = damping * length2
            damping -= bend / length2
        step = -descent / denominator * direction
        new_value, gradient = objective(point + step)
        evaluations += 1
        if not np.isfinite(new_value):
            non_finite += 1
            damping *= 4
            continue
        quality = 2 * (new_value - value) / (step @ slope)
        if quality < 0.25:
            damping *= 4
        elif quality > 0.75:
            damping = max(damping / 2, 1e-15)
        if new_value >= value:
            continue
        point = point + step
        if np.abs(step).max() < _STEP_TOLERANCE or value - new_value < tolerance:
            break
        new_slope = gradient()  # It costs twice the value, so the last step goes without.
        accepted += 1
        keep = 0.0 if accepted % len(point) == 0 else (slope - new_slope) @ new_slope / descent
        direction, value, slope, bend = keep * direction - new_slope, new_value, new_slope, None
    return point, evaluations
