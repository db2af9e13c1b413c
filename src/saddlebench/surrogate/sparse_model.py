"""The surrogate E ≈ ρ·E_low + pair terms + springs + Matérn correction, from gradients alone.

The terms come first, by regression on whole gradients. A poor low level gets a small ρ there,
and the other terms take its place. The correction then makes the model exact at every true call.
"""

import numpy as np
from scipy.linalg import orth, solve_triangular
from scipy.spatial.distance import cdist

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import half_formed
from saddlebench.contract import Point
from saddlebench.gp.kernel import Kernel, matern52
from saddlebench.gp.observations import Observations
from saddlebench.gp.pair_terms import PairTerms
from saddlebench.gp.posterior import Posterior
from saddlebench.surrogate.parameters import DLGPParameters
from saddlebench.surrogate.recent_calls import Trail
from saddlebench.surrogate.shape import Shape, closeness
from saddlebench.surrogate.springs import Network, Springs, largest_changes, lengthening

# Prior standard deviations.
_SCALE, _SPRINGS = 0.3, 0.1
_PAIR_TERMS = 0.5  # eV
_SIGNAL = 0.3  # eV
_LENGTH = 3.0  # √eV, in the metric of the springs

_NEWEST = 24  # true calls that the model holds
_UNOBSERVED = 1e12  # eV², the noise of an energy


class SparseModel:
    def __init__(self, network: Network, origin: Floats, parameters: DLGPParameters) -> None:
        self._network, self._origin, self._noise = network, origin, parameters.noise
        self._springs = Springs(network, origin)
        self._pair_terms = PairTerms(network.features.types, _PAIR_TERMS * parameters.pair_terms)
        self._scale_spread = _SCALE * parameters.scale_prior
        self._calls: list[tuple[Point, Point]] = []

    def __len__(self) -> int:
        return len(self._calls)

    def add(self, true: Point, low: Point, refit: bool = True) -> None:
        self._calls.append((true, low))
        if not refit:
            return
        calls = self._calls[-_NEWEST:]
        self._known = np.array([(true.positions - self._origin).ravel() for true, _ in calls])
        self._known_q = np.array([self._network.features.values(t.positions) for t, _ in calls])
        errors = np.array([(true.gradient - low.gradient).ravel() for true, low in calls])
        terms = np.array([self._term_gradients(low) for _, low in calls])
        self._weights = self._fitted_terms(terms, errors)
        self.scale = 1 + self._scale_spread * float(self._weights[0])
        self._fit_correction(errors - terms @ self._weights)
        self._gradients: dict[Point, Floats] = {}

    def _term_gradients(self, low: Point) -> Floats:
        """Return the (3N, T) gradients of the terms, each at its prior's size."""
        network, positions = self._network, low.positions
        q = network.features.values(positions)
        by_distance = self._pair_terms.slopes(q) * (-q * q / network.bond_lengths)[:, None]
        columns = [
            self._scale_spread * low.gradient.ravel(),
            _SPRINGS * self._springs.forces((positions - self._origin).ravel()),
            lengthening(network.pairs, positions).T @ by_distance,
        ]
        return np.column_stack(columns) * network.space.movable.reshape(-1, 1)

    def _fitted_terms(self, terms: Floats, errors: Floats) -> Floats:
        """The correction is their noise. It is alike at two near calls, so differences count."""
        products = self._known @ self._springs.forces(self._known.T)
        squares = np.maximum(products.diagonal() + products.diagonal()[:, None] - 2 * products, 0)
        covariance = matern52(0.5 * squares / _LENGTH**2)[1] * (_SIGNAL / _LENGTH) ** 2
        root = np.linalg.cholesky(covariance + self._noise * np.eye(len(terms)))
        both = np.concatenate([terms, errors[:, :, None]], axis=2)
        white = solve_triangular(root, both.reshape(len(root), -1), lower=True).reshape(both.shape)
        normal = np.sum([block.T @ self._springs.moves(block) for block in white], axis=0)
        return np.linalg.solve(normal[:-1, :-1] + np.eye(terms.shape[2]), normal[:-1, -1])

    def _fit_correction(self, errors: Floats) -> None:
        """An isotropic kernel needs only the span of moves and errors, and the way out of it."""
        spanning = np.vstack([self._known, self._springs.moves(errors.T).T]).T
        span = orth(spanning / np.maximum(np.linalg.norm(spanning, axis=0), 1e-30), rcond=1e-8)
        root = np.linalg.cholesky(span.T @ self._springs.forces(span))
        self._span = span @ np.linalg.inv(root).T
        self._duals = self._springs.forces(self._span)
        count, width = len(errors), span.shape[1] + 1
        data = Observations(
            np.column_stack([np.zeros(count), self._known @ self._duals]),
            np.tile(np.diag(np.arange(width) > 0).astype(float), (count, 1, 1)),
            np.column_stack([np.zeros(count), errors @ self._span]),
        )
        noise = np.tile(np.where(np.arange(width), self._noise, _UNOBSERVED), count)
        kernel = Kernel(matern52, _SIGNAL**2, np.full(width, 1 / _LENGTH))
        self._posterior = Posterior(kernel, data, noise, np.zeros((count, width, 1)))

    def point(self, low: Point) -> Point:
        true, anchor = self._calls[-1]
        energy, gradient = self._corrected(low)
        energy += true.energy - self._corrected(anchor)[0]
        return Point(low.positions, energy, gradient.reshape(-1, 3))

    def _corrected(self, low: Point) -> tuple[float, Floats]:
        """The energy lacks a constant."""
        features, move = self._network.features, (low.positions - self._origin).ravel()
        q, slopes = features.linearise(low.positions)
        energy, by_q, _ = self._pair_terms.evaluate(q, self._weights[2:])
        gradient = (self.scale * low.gradient + features.gradient(slopes, by_q)).ravel()
        pull = _SPRINGS * self._weights[1] * self._springs.forces(move)

        within = move @ self._duals
        beyond = move - self._span @ within
        outwards = self._springs.forces(beyond)
        distance = np.sqrt(max(beyond @ outwards, 1e-30))
        by_kernel, by_feature = self._posterior.in_features(np.append(distance, within))
        gradient += pull + by_feature[0] * outwards / distance + self._duals @ by_feature[1:]
        energy += self.scale * low.energy + 0.5 * pull @ move + by_kernel
        return energy, gradient * self._network.space.movable.ravel()

    def _gradient(self, low: Point) -> Floats:
        if low not in self._gradients:
            self._gradients[low] = self._corrected(low)[1]
        return self._gradients[low]

    def shape(self, low: Trail) -> Shape:
        network, positions = self._network, low.point.positions
        basis, hessian = low.hessian(network.space, self._gradient)
        weights = half_formed(network.space, network.pairs, positions)
        half = weights > 0
        bonds = network.pairs.select(half)
        rates = (lengthening(bonds, positions) @ basis).T * weights[half]
        stretches = bonds.distances(positions) / network.bond_lengths[half]
        return Shape.of(low, basis, self._gradient(low.point) @ basis, hessian, rates, stretches)

    def distance_to_data(self, positions: Floats) -> float:
        q = self._network.features.values(positions)
        return float(largest_changes((self._known_q - q) * closeness(q)).min())

    def travel_to_data(self, positions: Floats) -> float:
        return float(cdist(self._known, (positions - self._origin).reshape(1, -1)).min())
