"""The whole Hessian, from the low level's and from every true gradient near the point."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from saddlebench.arrays import Floats
from saddlebench.chemistry.vibrations import STEP, Hessian, shape_of, symmetric
from saddlebench.contract import Point, Prior
from saddlebench.geometry.space import Space
from saddlebench.hessian.force_constants import ForceConstants, Spreads, valence_coordinates
from saddlebench.surrogate.training import energy_jump

_USEFUL_MOVE = (0.002, 0.2)  # Å. A shorter one holds mostly noise, a longer one anharmonicity.
_MOST_KNOWN = 4  # points of the search
_DRAWS = 32  # each is used with both signs
_FORCE_NOISES = (2e-5, 2e-4, 2e-3)  # eV/Å, from a tight SCF to a loose one on a coarse grid
_USUAL_AMPLITUDE = 10  # numbers' worth of belief that the spreads are as tuned


class LowLevel:
    """The low-level method around a stationary point of the target level."""

    def __init__(self, space: Space, point: Point, prior: Prior) -> None:
        self.space, self.point, self._prior = space, point, prior
        self.shape = shape_of(space, point.positions)
        self.basis = space.vibration_basis(self.shape)
        self.coordinates = valence_coordinates(space, self.shape)
        self._excess = self._excess_at(point)
        moves = STEP * self.basis.T.reshape(-1, *self.shape.shape)
        ahead, behind = (
            [prior(point.positions + move).gradient for move in way] for way in (moves, -moves)
        )
        hessian = np.subtract(ahead, behind).reshape(len(moves), -1) @ self.basis / (2 * STEP)
        self.hessian = symmetric(hessian)

    def force_constants(self, spreads: Spreads) -> ForceConstants:
        where = self.space, self.shape, self.basis, self.coordinates
        return ForceConstants(*where, self.hessian, self._excess, spreads)

    def difference(self, other: Point) -> tuple[Floats, Floats]:
        """Return the (3N,) move to a true point, and the change of gradient beyond the low level's.

        That takes out most of the anharmonicity, so one side of a difference is enough.
        """
        move = other.positions - self.point.positions
        return move.ravel(), (self._excess - self._excess_at(other)).ravel()

    def useful(self, known: Sequence[Point]) -> list[Point]:
        """Choose the nearest of the points that lie on this SCF solution."""
        lengths = [np.linalg.norm(other.positions - self.point.positions) for other in known]
        near = [
            known[index]
            for index in np.argsort(lengths, kind="stable")
            if _USEFUL_MOVE[0] < lengths[index] < _USEFUL_MOVE[1]
        ]
        return [other for other in near if not energy_jump(self.point, other)][:_MOST_KNOWN]

    def _excess_at(self, true: Point) -> Floats:
        return self._prior(true.positions).gradient - true.gradient


class Completion:
    def __init__(self, low: LowLevel, spreads: Spreads = Spreads()) -> None:  # noqa: B008
        self._low = low
        self._prior = low.force_constants(spreads)
        self.posterior = HessianPosterior(self._prior)

    def add(self, move: Floats, change: Floats) -> None:
        """Take in what `LowLevel.difference` returned."""
        miss = change + self._prior.tension @ move
        self.posterior.add(move @ self._low.basis, miss @ self._low.basis)

    def hessian(self) -> Hessian:
        self.posterior.fit()
        errors = self.posterior.errors(self._draws, np.random.default_rng(1))
        return Hessian(self._low.basis, symmetric(self.posterior.mean()), "estimated", errors)

    @cached_property
    def _draws(self) -> Floats:
        rng = np.random.default_rng(0)
        return np.array([self._prior.draw(rng) for _ in range(_DRAWS)])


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
