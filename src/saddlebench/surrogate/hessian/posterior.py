"""The true Hessian as differences of gradients make it known, by Bayesian linear regression."""

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from saddlebench.arrays import Floats
from saddlebench.surrogate.hessian.force_constants import ForceConstants

_FORCE_NOISES = (2e-5, 2e-4, 2e-3)  # eV/Å, from a tight SCF to a loose one on a coarse grid
_USUAL_AMPLITUDE = 10  # numbers' worth of belief that the spreads are as tuned


class HessianPosterior:
    """Vectors and matrices are along the internal basis."""

    def __init__(self, prior: ForceConstants) -> None:
        self._prior, size = prior, len(prior.mean)
        self._directions, self._misses = np.empty((0, size)), np.empty((0, size))
        self._lengths: list[float] = []
        self._covariance = np.empty((0, 0))

    def add(self, move: Floats, miss: Floats) -> None:
        """Take in by how much the prior's mean misses the change of gradient over a move."""
        self._lengths.append(length := float(np.linalg.norm(move)))
        self._directions = np.vstack([self._directions, move / length])
        self._misses = np.vstack([self._misses, miss / length])
        row = np.hstack([self._prior.covariance(move / length, old) for old in self._directions])
        above = np.hstack([self._covariance, row[:, : len(self._covariance)].T])
        self._covariance = np.vstack([above, row])

    def fit(self, noises: tuple[float, ...] = _FORCE_NOISES) -> float:
        """Choose the amplitude of the errors and the noise of the forces. Return −log evidence."""
        misses, best = self._misses.ravel(), np.inf
        for noise in noises:
            covariance = self._covariance + block_diag(*self._noises(noise))
            factor = cho_factor(covariance, overwrite_a=True, check_finite=False)
            count = len(misses) + _USUAL_AMPLITUDE
            square = (misses @ cho_solve(factor, misses) + _USUAL_AMPLITUDE) / count
            surprise = np.log(factor[0].diagonal()).sum() + count / 2 * np.log(square)
            if surprise > best:
                break
            best, self._factor, self._noise = surprise, factor, noise
            self.amplitude = float(np.sqrt(square))
        return float(best)

    def mean(self) -> Floats:
        return self._prior.mean + self._explained(self._misses[None])[0]

    def errors(self, draws: Floats, rng: np.random.Generator) -> Floats:
        """Turn (n, d, d) draws of the prior's error into draws of the mean's (Matheron's rule)."""
        roots = np.linalg.cholesky(self._noises(self._noise))
        noise = roots @ rng.standard_normal((*self._misses.shape, len(draws)))
        seen = self._directions @ draws + noise.transpose(2, 0, 1)
        return self.amplitude * (draws - self._explained(seen))

    def _explained(self, misses: Floats) -> Floats:
        weights = cho_solve(self._factor, misses.reshape(len(misses), -1).T, check_finite=False)
        each = weights.T.reshape(misses.shape)
        return np.array([self._prior.change(self._directions, some) for some in each])

    def _noises(self, force_noise: float) -> Floats:
        """A long move errs by the anharmonicity that the low level lacks, a short one by noise."""
        prior, lengths = self._prior, np.array(self._lengths)[:, None, None]
        anharmonic = (prior.spreads.anharmonic * lengths) ** 2 * prior.stiffness @ prior.stiffness
        return anharmonic + (force_noise / lengths) ** 2 * np.eye(len(prior.mean))
