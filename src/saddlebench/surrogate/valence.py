"""Bond lengths and bond angles as smooth coordinates for DLGP's correction.

Two levels of theory differ most in half-broken bonds and in bends. So each q is stretched where
a bond is half formed, and each two bonds of an atom add their angle's cosine, faded with them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from saddlebench.arrays import Floats, Ints
from saddlebench.geometry.pairs import Pairs
from saddlebench.gp.features import InverseDistances

_HALF_BOND, _FADE = 0.67, 0.11  # in q
_WEAKEST_BOND = 0.53  # in q; a weaker pair is in no angle
_BY_DISTANCE, _BY_BOND, _BY_ANGLE = 0.7, 0.25, 0.55


def _strength(q: Floats) -> tuple[Floats, Floats, Floats]:
    """Return how far each pair is bonded, from 0 to 1, and two derivatives by q."""
    value = expit((q - _HALF_BOND) / _FADE)
    slope = value * (1 - value) / _FADE
    return value, slope, slope * (1 - 2 * value) / _FADE


class Valence:
    """The coordinates, for the bonds that any of the (M, P) `known` values of q has."""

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
        self._arms = _Arms.of(
            bonds.vectors(positions),
            by_atom[bonds.first] - by_atom[bonds.second],
            q[bonded],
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


@dataclass(frozen=True, eq=False)
class _Arms:
    """Each bond as a vector whose length is its strength: s(r)·v, with s = strength / r."""

    vectors: Floats
    """(B, 3)"""
    moves: Floats
    """(B, 3, d), their derivatives."""
    _bonds: Floats
    _bond_moves: Floats
    _first: Floats
    """s′/r"""
    _second: Floats
    """(s″ − s′/r)/r²"""

    @classmethod
    def of(cls, bonds: Floats, bond_moves: Floats, q: Floats) -> "_Arms":
        r = np.linalg.norm(bonds, axis=1)
        value, rise, bend = _strength(q)
        first = -(value + q * rise) / r**3
        second = (3 * value + 5 * q * rise + q * q * bend) / r**5
        lengthening = np.einsum("bc,bcd->bd", bonds, bond_moves)
        moves = (value / r)[:, None, None] * bond_moves
        moves += (first[:, None] * bonds)[:, :, None] * lengthening[:, None]
        return cls((value / r)[:, None] * bonds, moves, bonds, bond_moves, first, second)

    def curvature(self, pulls: Floats) -> Floats:
        """Return the (d, d) second derivative of Σ pull·arm, for (B, 3) fixed pulls."""
        lengthening = np.einsum("bc,bcd->bd", self._bonds, self._bond_moves)
        pulled = np.einsum("bc,bcd->bd", pulls, self._bond_moves)
        along = np.vecdot(pulls, self._bonds)
        cross = (pulled.T * self._first) @ lengthening
        flat = self._bond_moves.reshape(-1, self._bond_moves.shape[2])
        isotropic = (flat.T * (along * self._first).repeat(3)) @ flat
        return cross + cross.T + isotropic + (lengthening.T * (along * self._second)) @ lengthening
