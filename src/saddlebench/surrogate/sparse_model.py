"""The surrogate of a cell or a large molecule: E ≈ ρ·E_low + pair terms + springs + correction.

It learns from gradients alone. The terms come first, by regression: a poor low level gets a small ρ
there, and the others take its place. A Matérn correction then makes it exact at every true call.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth, solve_triangular
from scipy.spatial.distance import cdist

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import half_formed
from saddlebench.chemistry.coordination import aimed_at
from saddlebench.contract import Point, Prior
from saddlebench.geometry.space import Space, longest_move, unit
from saddlebench.gp.features import Observations, PairTerms
from saddlebench.gp.posterior import Kernel, Posterior, matern52
from saddlebench.surrogate.model import DLGPParameters, LocalQuadratic, closeness
from saddlebench.surrogate.springs import Network, Springs, largest_changes, lengthening

_DIFFERENCE = 0.01  # Å
_SHORTEST_SECANT = 0.002  # Å; a shorter one holds mostly noise
_FIRST_PROBES = 10
_MEMORY = 40  # secants
_RENEWAL = 0.15  # Å that an atom moves before the springs are set anew
# In the springs' metric, √eV. At the first distance a secant says as much as the springs do.
_FADING, _HERE = 1.0, 0.02

# Prior standard deviations.
_SCALE, _SPRINGS = 0.3, 0.1
_PAIR_TERMS = 0.5  # eV
_SIGNAL = 0.3  # eV
_LENGTH = 3.0  # √eV, in the metric of the springs

_OVER_A_METAL = 0.4
"""What an adsorbate's move counts for. It changes many contacts, and its errors grow slowly."""
_NEWEST = 24  # true calls that the model holds
_UNOBSERVED = 1e12  # eV², the noise of an energy

Secant = tuple[Point, Point]


@dataclass(frozen=True, eq=False)
class SecantPoint:
    """A low-level call with no Hessian of its own: the secants of the last calls stand for one."""

    point: Point
    springs: Springs
    secants: tuple[Secant, ...]

    def stretch(self, moves: Floats) -> Floats:
        return self.springs.stretch(moves)

    def curved(self, step: Floats) -> Floats:
        return self.springs.curved(self.point.positions, step)

    def hessian(self, space: Space, gradient: Callable[[Point], Floats]) -> tuple[Floats, Floats]:
        """Return a (3N, d) basis and the Hessian along it, of a surface with this (3N,) gradient.

        It is the symmetric matrix nearest to the springs that fits the secants, the nearest best.
        It differs from the springs only within the basis, which therefore holds its Newton step.
        """
        springs, positions, force = self.springs, self.point.positions, gradient(self.point)
        starts, ends = (
            np.array([(secant[side].positions - positions).ravel() for secant in self.secants]).T
            for side in (0, 1)
        )
        changes = np.array([gradient(end) - gradient(start) for start, end in self.secants]).T
        spanning = [ends - starts, springs.moves(np.column_stack([changes, force])), force]
        basis = _internal(space, positions, np.column_stack(spanning))

        # In coordinates in which the springs are the identity:
        root = np.linalg.cholesky(basis.T @ springs.forces(basis))
        moves = root.T @ basis.T @ (ends - starts)
        responses = solve_triangular(root, basis.T @ changes, lower=True) / _lengths(moves)
        moves /= _lengths(moves)
        stiffness = (responses**2).sum() / max(np.abs((moves * responses).sum(axis=0)).sum(), 1e-9)
        away = sum(np.sqrt((at * springs.forces(at)).sum(axis=0)) for at in (starts, ends)) / 2
        weights = _FADING / (away + _HERE)
        change = _symmetric_fit(moves * weights, (responses - stiffness * moves) * weights)
        return basis, root @ (stiffness * np.eye(len(root)) + change) @ root.T


def _lengths(columns: Floats) -> Floats:
    return np.maximum(np.linalg.norm(columns, axis=0), 1e-30)


def _internal(space: Space, positions: Floats, columns: Floats) -> Floats:
    """Return an orthonormal basis of the columns, less their rigid motion."""
    rigid, columns = space.rigid_basis(positions), columns / _lengths(columns)
    return orth(columns - rigid @ (rigid.T @ columns), rcond=1e-7) * space.movable.reshape(-1, 1)


def _symmetric_fit(moves: Floats, wanted: Floats) -> Floats:
    """Return the symmetric E that minimises ‖E·moves − wanted‖² + ‖E‖², by Lyapunov's equation."""
    sizes, axes = np.linalg.eigh(moves @ moves.T)
    cross = axes.T @ wanted @ moves.T @ axes
    return axes @ ((cross + cross.T) / (sizes[:, None] + sizes + 2)) @ axes.T


class SparseModel:
    def __init__(
        self,
        space: Space,
        origin: Floats,
        aim: Floats | None,
        prior: Prior,
        parameters: DLGPParameters,
    ) -> None:
        network = Network(space, origin)
        self._prior, self._aim = prior, aim
        self._network, self._origin, self._noise = network, origin, parameters.noise
        self._springs = Springs(network, origin)
        self._aimed_at = aimed_at(space, network.pairs, origin, aim)
        self.is_aimed_at_an_adsorbate = bool(self._aimed_at.any())
        self._pair_terms = PairTerms(network.features.types, _PAIR_TERMS * parameters.pair_terms)
        self._scale_spread = _SCALE * parameters.scale_prior
        self._calls: list[tuple[Point, Point]] = []

    def __len__(self) -> int:
        return len(self._calls)

    def forget(self) -> None:
        self._calls.clear()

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
        """Fit the terms' weights, with the correction as a noise that is alike at near calls."""
        products = self._known @ self._springs.forces(self._known.T)
        squares = np.maximum(products.diagonal() + products.diagonal()[:, None] - 2 * products, 0)
        covariance = matern52(0.5 * squares / _LENGTH**2)[1] * (_SIGNAL / _LENGTH) ** 2
        root = np.linalg.cholesky(covariance + self._noise * np.eye(len(terms)))
        both = np.concatenate([terms, errors[:, :, None]], axis=2)
        white = solve_triangular(root, both.reshape(len(root), -1), lower=True).reshape(both.shape)
        normal = np.sum([block.T @ self._springs.moves(block) for block in white], axis=0)
        return np.linalg.solve(normal[:-1, :-1] + np.eye(terms.shape[2]), normal[:-1, -1])

    def _fit_correction(self, errors: Floats) -> None:
        """Fit the isotropic kernel in the span of moves and errors, and the way out of it."""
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
        """Return the model's energy, apart from a constant, and its (3N,) gradient."""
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

    def quadratic(self, low: SecantPoint) -> LocalQuadratic:
        network, positions = self._network, low.point.positions
        basis, hessian = low.hessian(network.space, self._gradient)
        weights = self._aimed_at
        if not self.is_aimed_at_an_adsorbate:
            weights = half_formed(network.space, network.pairs, positions)
        half = weights > 0
        bonds = network.pairs.select(half)
        rates = (lengthening(bonds, positions) @ basis).T * weights[half]
        stretches = bonds.distances(positions) / network.bond_lengths[half]
        return LocalQuadratic(
            low, basis, self._gradient(low.point) @ basis, hessian, rates, stretches
        )

    def distance_to_data(self, positions: Floats) -> float:
        q = self._network.features.values(positions)
        distance = float(largest_changes((self._known_q - q) * closeness(q)).min())
        return _OVER_A_METAL * distance if self.is_aimed_at_an_adsorbate else distance

    def travel_to_data(self, positions: Floats) -> float:
        return float(cdist(self._known, (positions - self._origin).reshape(1, -1)).min())

    def low_level_at(
        self, positions: Floats, near: SecantPoint | None, probe: Floats | None = None
    ) -> SecantPoint:
        if near is None:
            return self._first(self._prior(positions))
        point, springs, secants = near.point, near.springs, near.secants
        if (moved := np.linalg.norm(positions - point.positions)) > 0:
            point = self._prior(positions)
        if moved > _SHORTEST_SECANT:
            secants += ((near.point, point),)
        if probe is not None:
            secants += (self._probed(point, probe),)
        if longest_move(positions - springs.positions) > _RENEWAL:
            springs = Springs(self._network, positions)
        return SecantPoint(point, springs, secants[-_MEMORY:])

    def _first(self, point: Point) -> SecantPoint:
        """Probe Lanczos's directions from the likeliest mode, which soon hold the negative ones."""
        space, positions = self._network.space, point.positions
        springs, secants = Springs(self._network, positions), []
        direction = self._likely_mode(point, springs) if self._aim is None else self._aim.ravel()
        done = np.empty((positions.size, 0))
        for _ in range(_FIRST_PROBES):
            size = np.linalg.norm(direction)
            direction = space.without_rigid(positions, direction.reshape(-1, 3)).ravel()
            direction -= done @ (springs.forces(direction) @ done)
            if np.linalg.norm(direction) <= 1e-6 * size:
                break
            done = np.column_stack(
                [done, direction / np.sqrt(direction @ springs.forces(direction))]
            )
            secants.append(self._probed(point, direction))
            direction = springs.moves((secants[-1][1].gradient - point.gradient).ravel())
        return SecantPoint(point, springs, tuple(secants))

    def _likely_mode(self, point: Point, springs: Springs) -> Floats:
        """Mix what the force has displaced, the half-formed bonds, and a little of everything."""
        network, random = self._network, np.random.default_rng(0)
        weights = half_formed(network.space, network.pairs, point.positions)
        pulls = weights * random.normal(size=len(weights))
        bonds = pulls @ lengthening(network.pairs, point.positions)
        forces = np.column_stack([point.gradient.ravel(), bonds, random.normal(size=len(bonds))])
        moves = springs.moves(forces)
        return moves / _lengths(moves) @ [1.0, 2.0, 0.1]

    def _probed(self, point: Point, direction: Floats) -> Secant:
        return point, self._prior(point.positions + _DIFFERENCE * unit(direction).reshape(-1, 3))
