"""The surrogate of a small molecule: E ≈ ρ·E_low + constant + pair terms + Matérn correction.

It is one GP on energies and gradients, with a full Hessian of the low-level method.
"""

from typing import Self

import numpy as np
from scipy.special import expit

from saddlebench.arrays import Floats, Ints
from saddlebench.chemistry.bonds import bond_lengths, half_formed, still_half_formed
from saddlebench.contract import Point, Prior
from saddlebench.geometry.pairs import Pairs
from saddlebench.geometry.space import Space
from saddlebench.gp.features import InverseDistances, Observation, Observations, PairTerms
from saddlebench.gp.posterior import Kernel, Posterior, constant_term, matern52
from saddlebench.surrogate.model import DLGPParameters, LocalQuadratic, closeness
from saddlebench.surrogate.training import Region, TrainingSet

# Prior standard deviations.
_SCALE = 0.2
_CONSTANT = 30.0  # eV
_PAIR_TERMS = 0.32  # eV

_DIFFERENCE = 0.004  # Å
_RENEWAL = 0.45  # of weighted q since the last measurement
_SHORTEST_SECANT = 0.002  # Å; a shorter one holds mostly the noise of the SCC
_JUMP = 100.0  # eV/Å². So large a surprise is a change of the SCC's solution.
_BENT = 0.5  # share of a step by which its end may be moved
_RIDGE = 0.003  # Å⁻², leaves alone the motions that distances describe poorly

_HALF_BOND, _FADE = 0.67, 0.11  # in q
_WEAKEST_BOND = 0.53  # in q; a weaker pair is in no angle
_BY_DISTANCE, _BY_BOND, _BY_ANGLE = 0.7, 0.25, 0.55


class CarriedPoint:
    """A low-level call, with a Hessian that is measured rarely and carried along in between."""

    def __init__(
        self, model: "DenseModel", positions: Floats, near: Self | None, probe: Floats | None
    ) -> None:
        self._prior, self._features = model.prior, model.features
        self.point = point = self._prior(positions)
        self.basis = basis = model.space.internal_basis(positions)
        """(3N, d) internal directions."""
        identity = np.eye(positions.size)
        movable = identity * model.space.movable.ravel()
        self.q, slopes = self._features.linearise(positions)
        self.jacobian: Floats = self._features.jacobian(slopes, movable)
        """(3N, P)"""
        weighted = self.jacobian * closeness(self.q) ** 3
        self.inverse: Floats = np.linalg.solve(
            weighted @ self.jacobian.T + _RIDGE * identity, weighted
        )
        """(3N, P), from a change of q to the displacement that best gives it."""
        by_bond = point.gradient.ravel() @ self.inverse
        self._bending: Floats = self._features.curvature(positions, by_bond, movable)
        """(3N, 3N), the part of the Hessian that forces along bonds give as the bonds turn."""
        if near is None or near._is_stale_at(self.q, model.most_growth):
            measured = np.array([self._response(column) for column in basis.T]) @ basis
            hessian: Floats = 0.5 * (measured + measured.T)
            self._measured: tuple[Floats, float] = self.q, float(np.linalg.norm(hessian))
            """The q where the Hessian was last measured in full, and its norm there in eV/Å²."""
        else:
            hessian, self._measured = self._carried_from(near, probe), near._measured
        self.hessian: Floats = basis @ hessian @ basis.T
        """(3N, 3N)"""

    def stretch(self, moves: Floats) -> Floats:
        return np.linalg.norm(moves @ self.jacobian * closeness(self.q), axis=-1)

    def curved(self, step: Floats) -> Floats:
        wanted = self.q / (1 - step @ self.jacobian / self.q)
        positions = straight = self.point.positions + step.reshape(-1, 3)
        for _ in range(2):
            missing = wanted - self._features.values(positions)
            positions = positions + (self.inverse @ missing).reshape(-1, 3)
        # Beyond a flat or straight geometry, no atoms have such distances.
        return (
            straight
            if np.linalg.norm(positions - straight) > _BENT * np.linalg.norm(step)
            else positions
        )

    def _is_stale_at(self, q: Floats, most_growth: float) -> bool:
        measured_at, norm = self._measured
        gone = np.linalg.norm((q - measured_at) * closeness(q))
        return bool(gone > _RENEWAL or np.linalg.norm(self.hessian) > most_growth * norm)

    def _carried_from(self, near: Self, probe: Floats | None) -> Floats:
        """Return the (d, d) Hessian along the basis."""
        point, basis = self.point, self.basis
        # Stiff directions turn with their bonds. Left behind, they would swamp the soft ones.
        turn = np.eye(len(basis)) + (self.jacobian - near.jacobian) @ near.inverse.T
        carried = turn @ (near.hessian - near._bending) @ turn.T + self._bending
        hessian: Floats = basis.T @ carried @ basis
        move = (point.positions - near.point.positions).ravel()
        if np.linalg.norm(move @ basis) > _SHORTEST_SECANT:
            expected = 0.5 * (carried + near.hessian) @ move
            surprise = (point.gradient - near.point.gradient).ravel() - expected
            hessian = _updated(hessian, move @ basis, surprise @ basis)
        if probe is None:
            return hessian
        along = probe.ravel() @ basis
        return _updated(hessian, along, self._response(basis @ along) @ basis - hessian @ along)

    def _response(self, direction: Floats) -> Floats:
        moved = self._prior(self.point.positions + _DIFFERENCE * direction.reshape(-1, 3))
        return (moved.gradient - self.point.gradient).ravel() / _DIFFERENCE


def _updated(hessian: Floats, move: Floats, surprise: Floats) -> Floats:
    """Bofill's TS-BFGS update, which keeps negative curvature. `surprise` is Δg − H·move."""
    if np.linalg.norm(surprise) > _JUMP * np.linalg.norm(move):
        return hessian
    curvatures, modes = np.linalg.eigh(hessian)
    absolute = modes @ (np.abs(curvatures) * (move @ modes))
    change = surprise + hessian @ move
    weight = (change @ move) * change + (absolute @ move) * absolute
    if (overlap := weight @ move) < 1e-30:
        return hessian
    weight /= overlap
    cross = np.outer(weight, surprise)
    return hessian + cross + cross.T - (surprise @ move) * np.outer(weight, weight)


def _strength(q: Floats) -> tuple[Floats, Floats, Floats]:
    """Return how far each pair is bonded, from 0 to 1, and two derivatives by q."""
    value = expit((q - _HALF_BOND) / _FADE)
    slope = value * (1 - value) / _FADE
    return value, slope, slope * (1 - 2 * value) / _FADE


class Valence:
    """Smooth bond lengths and angles, for the bonds that any (M, P) `known` values of q have.

    Two levels of theory differ most in half-broken bonds and in bends. So each q is stretched where
    a bond is half formed, and each two bonds of an atom add their angle's cosine, faded with them.
    """

    def __init__(self, features: InverseDistances, known: Floats, angles: bool = True) -> None:
        self.features = features
        self.bonded = (known.max(axis=0) > _WEAKEST_BOND) & angles
        self.bonds = features.pairs.select(self.bonded)
        self.arms, self.signs = _angles(self.bonds)

    def __len__(self) -> int:
        return len(self.features.pairs) + len(self.signs)

    def at(self, positions: Floats, basis: Floats) -> "ValencePoint":
        return ValencePoint(self, positions, basis)


def _angles(bonds: Pairs) -> tuple[Ints, Floats]:
    """Return the (2, A) bonds that share an atom, and −1 where just one of them ends there."""
    atoms = np.append(bonds.first, bonds.second)
    ends = np.array(np.nonzero(np.triu(atoms[:, None] == atoms, 1)))
    reversed_ = ends >= len(bonds)
    return ends % max(len(bonds), 1), np.where(reversed_[0] == reversed_[1], 1.0, -1.0)


class ValencePoint:
    """The coordinates at one geometry, with derivatives along the columns of a (3N, d) basis."""

    def __init__(self, valence: Valence, positions: Floats, basis: Floats) -> None:
        self._valence, self._positions, self._basis = valence, positions, basis
        q, slopes = valence.features.linearise(positions)
        strength, rise, bend = _strength(q)
        self._q_jacobian = valence.features.jacobian(slopes, basis)
        self._stretch = _BY_DISTANCE + _BY_BOND * rise, _BY_BOND * bend

        bonds, bonded, by_atom = valence.bonds, valence.bonded, basis.reshape(len(positions), 3, -1)
        self._arms = _Arms(
            bonds.vectors(positions), by_atom[bonds.first] - by_atom[bonds.second], q[bonded]
        )
        one, other = valence.arms
        vectors, moves = self._arms.vectors, self._arms.moves
        weights = _BY_ANGLE * valence.signs
        angles = weights * np.vecdot(vectors[one], vectors[other])
        angle_slopes = np.einsum("ac,acd->da", vectors[one], moves[other])
        angle_slopes += np.einsum("ac,acd->da", vectors[other], moves[one])
        self.values: Floats = np.append(_BY_DISTANCE * q + _BY_BOND * strength, angles)
        self.jacobian = np.hstack([self._q_jacobian * self._stretch[0], angle_slopes * weights])
        """(d, F)"""

    def curvature(self, by_value: Floats) -> Floats:
        """Return the (d, d) part of a Hessian that comes from the coordinates' own curvature."""
        valence, arms, (rise, bend) = self._valence, self._arms, self._stretch
        by_pair, by_angle = np.split(by_value, [len(rise)])
        hessian = valence.features.curvature(self._positions, by_pair * rise, self._basis)
        hessian += (self._q_jacobian * (by_pair * bend)) @ self._q_jacobian.T

        coupling = np.zeros((len(arms.vectors),) * 2)
        np.add.at(coupling, tuple(valence.arms), _BY_ANGLE * valence.signs * by_angle)
        coupling += coupling.T
        coupled = np.tensordot(coupling, arms.moves, 1)
        hessian += np.tensordot(arms.moves, coupled, ((0, 1), (0, 1)))
        return hessian + arms.curvature(coupling @ arms.vectors)


class _Arms:
    """Each bond as a vector whose length is its strength: s(r)·v, with s = strength / r."""

    def __init__(self, bonds: Floats, bond_moves: Floats, q: Floats) -> None:
        r = np.linalg.norm(bonds, axis=1)
        value, rise, bend = _strength(q)
        self._bonds, self._bond_moves = bonds, bond_moves
        self._first = -(value + q * rise) / r**3  # s′/r
        self._second = (3 * value + 5 * q * rise + q * q * bend) / r**5  # (s″ − s′/r)/r²
        self._lengthening = np.einsum("bc,bcd->bd", bonds, bond_moves)
        self.vectors = (value / r)[:, None] * bonds
        """(B, 3)"""
        self.moves = (value / r)[:, None, None] * bond_moves
        """(B, 3, d), their derivatives."""
        self.moves += (self._first[:, None] * bonds)[:, :, None] * self._lengthening[:, None]

    def curvature(self, pulls: Floats) -> Floats:
        """Return the (d, d) second derivative of Σ pull·arm, for (B, 3) fixed pulls."""
        pulled = np.einsum("bc,bcd->bd", pulls, self._bond_moves)
        along, lengthening = np.vecdot(pulls, self._bonds), self._lengthening
        cross = (pulled.T * self._first) @ lengthening
        flat = self._bond_moves.reshape(-1, self._bond_moves.shape[2])
        isotropic = (flat.T * (along * self._first).repeat(3)) @ flat
        return cross + cross.T + isotropic + (lengthening.T * (along * self._second)) @ lengthening


class DenseModel:
    is_aimed_at_an_adsorbate = False

    def __init__(
        self,
        space: Space,
        origin: Floats,
        prior: Prior,
        parameters: DLGPParameters,
        most_growth: float = np.inf,
    ) -> None:
        """The low-level Hessian is measured again once its norm has grown by `most_growth`."""
        self.most_growth, region = most_growth, Region(space, origin, origin)
        pairs = region.pairs
        self._bonds = bond_lengths(space.numbers, pairs.first, pairs.second)
        self.features = InverseDistances(pairs, space.numbers, self._bonds)
        self.space, self.prior, self._parameters = space, prior, parameters
        self._region, self._meant = region, half_formed(space, pairs, origin)
        self.forget()
        self._pair_terms = PairTerms(self.features.types, _PAIR_TERMS * parameters.pair_terms)
        self._scale_spread = _SCALE * parameters.scale_prior

    def __len__(self) -> int:
        return len(self._true)

    def low_level_at(
        self, positions: Floats, near: CarriedPoint | None, probe: Floats | None = None
    ) -> CarriedPoint:
        if near is not None and probe is None and np.array_equal(positions, near.point.positions):
            return near
        return CarriedPoint(self, positions, near, probe)

    def forget(self) -> None:
        self._true, self._low = (TrainingSet(self._region, self.features) for _ in range(2))

    def add(self, true: Point, low: Point, refit: bool = True) -> None:
        self._low.add(low)
        self._true.add(true)
        self._latest = true, low
        if refit:
            self._fit()

    def _fit(self) -> None:
        data, low_targets = self._true.observations(), self._low.observations().targets
        terms = [
            self._scale_spread * low_targets[:, :, None],
            constant_term(data, _CONSTANT**2),
            self._pair_terms.columns(data),
        ]
        self._known, parameters = data.features, self._parameters
        self._valence = Valence(self.features, self._known, parameters.angles)
        scales = np.full(len(self._valence), 1 / parameters.length)
        self._posterior = Posterior(
            Kernel(matern52, parameters.signal**2, scales),
            self._in_valence(data.targets - low_targets),
            parameters.noise,
            np.concatenate(terms, axis=2),
        )
        self.scale = 1 + self._scale_spread * float(self._posterior.term_weights[0])
        if self.scale < 0:  # it only stands in for what distances cannot express
            self._scale_spread = 0.0
            self._fit()

    def _in_valence(self, errors: Floats) -> Observations:
        """Return the low level's (M, W) errors as observations in the valence coordinates."""
        observed = []
        for index, error in zip(self._true.in_use(), errors, strict=True):
            positions = self._true.points[index].positions
            at = self._valence.at(positions, self.space.internal_basis(positions))
            observed.append(Observation(at.values, at.jacobian, error[: 1 + len(at.jacobian)]))
        return Observations.stack(observed)

    def point(self, low: Point) -> Point:
        true, anchor = self._latest
        energy, gradient = self._corrected(low)
        return Point(low.positions, true.energy + energy - self._corrected(anchor)[0], gradient)

    def _corrected(self, low: Point) -> tuple[float, Floats]:
        """Return the model's energy, apart from a constant, and its gradient."""
        values, slopes = self.features.linearise(low.positions)
        by_pairs, pair_slopes, _ = self._pair_terms.evaluate(
            values, self._posterior.term_weights[2:]
        )
        valence = self._valence.at(low.positions, np.eye(low.positions.size))
        by_kernel, by_valence = self._posterior.in_features(valence.values)
        gradient = self.scale * low.gradient + self.features.gradient(slopes, pair_slopes)
        gradient += (valence.jacobian @ by_valence).reshape(-1, 3)
        return self.scale * low.energy + by_pairs + by_kernel, self.space.masked(gradient)

    def quadratic(self, low: CarriedPoint) -> LocalQuadratic:
        values, basis = low.q, low.basis
        jacobian = basis.T @ low.jacobian
        _, pair_slopes, pair_bends = self._pair_terms.evaluate(
            values, self._posterior.term_weights[2:]
        )
        valence = self._valence.at(low.point.positions, basis)
        by_valence = self._posterior.in_features(valence.values)[1]
        gradient = self.scale * low.point.gradient.ravel() @ basis
        gradient += jacobian @ pair_slopes + valence.jacobian @ by_valence
        hessian = self.scale * basis.T @ low.hessian @ basis
        hessian += (jacobian * pair_bends) @ jacobian.T
        hessian += self._posterior.second_derivative(valence.values, valence.jacobian)
        hessian += valence.curvature(by_valence)
        # A curved step does not feel the force along a bond that it turns. Left in, that part
        # makes a squeezed bond look like a steep reaction.
        by_bond = basis @ gradient @ low.inverse
        hessian += self.features.curvature(low.point.positions, pair_slopes - by_bond, basis)
        hessian += (jacobian * (2 * by_bond / values)) @ jacobian.T

        weights = still_half_formed(
            self.space, self.features.pairs, low.point.positions, self._meant
        )
        half = np.flatnonzero(weights)
        rates = -jacobian[:, half] * (weights[half] * self._bonds[half] / values[half] ** 2)
        return LocalQuadratic(low, basis, gradient, hessian, rates, 1 / values[half])

    def distance_to_data(self, positions: Floats) -> float:
        values = self.features.values(positions)
        return float(np.linalg.norm((self._known - values) * closeness(values), axis=1).min())

    def travel_to_data(self, positions: Floats) -> float:
        return float(self._true.distances_from(positions).min())
