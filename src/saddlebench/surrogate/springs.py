"""A sparse network of springs: a first guess of the Hessian, and the metric that goes with it."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import expit

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import bond_lengths
from saddlebench.errors import Declined
from saddlebench.geometry.pairs import Pairs, pairs_within
from saddlebench.geometry.space import Space
from saddlebench.gp.features import InverseDistances
from saddlebench.surrogate.model import closeness

_CUTOFF = 6.0  # Å
_STIFFNESS = 70.0  # eV Å. A bond's force constant is about this over r³ (Badger's rule).
_HALF_BOND, _FADE, _LONGEST_BOND = 1.3, 0.07, 1.6  # stretches
_ACROSS_AN_ANGLE = 4.0  # eV/Å², between two neighbours of one atom
_MOST_LIGANDS = 4  # past that, the bonds alone make an atom's surroundings rigid
_SIDEWAYS = 0.03  # of a bond's stiffness
_TETHER = 0.1  # eV/Å², on every atom
_COUNTED = 20  # pairs that change most, so that a distance does not grow with the system


def largest_changes(changes: Floats) -> Floats:
    """Return the norm of the largest few along the last axis."""
    return np.linalg.norm(np.sort(np.abs(changes))[..., -_COUNTED:], axis=-1)


def lengthening(pairs: Pairs, positions: Floats) -> sparse.csr_array:
    """Return the (P, 3N) derivatives of the pairs' distances."""
    along = pairs.vectors(positions) / pairs.distances(positions)[:, None]
    columns = 3 * np.column_stack([pairs.first, pairs.second])[:, :, None] + np.arange(3)
    entries = np.hstack([along, -along]).ravel(), columns.ravel(), 6 * np.arange(len(pairs) + 1)
    return sparse.csr_array(entries, shape=(len(pairs), positions.size))


class Network:
    """The pairs that are near each other at the start."""

    def __init__(self, space: Space, positions: Floats) -> None:
        self.space, self.pairs = space, pairs_within(space, positions, _CUTOFF)
        if len(self.pairs) == 0:
            raise Declined(f"no free atom has a neighbour within {_CUTOFF} Å")
        self.bond_lengths = bond_lengths(space.numbers, self.pairs.first, self.pairs.second)
        self.features = InverseDistances(self.pairs, space.numbers, self.bond_lengths)


class Springs:
    """The positive definite (3N, 3N) matrix of one geometry."""

    def __init__(self, network: Network, positions: Floats) -> None:
        pairs, count = network.pairs, len(positions)
        distances = pairs.distances(positions)
        stretches = distances / network.bond_lengths
        bonds = _STIFFNESS / distances**3 * expit((_HALF_BOND - stretches) / _FADE)
        bonds *= stretches < _LONGEST_BOND
        constants = bonds + _ACROSS_AN_ANGLE * _across_an_angle(pairs, stretches, count)
        sprung = constants > 0

        self.positions, self._movable = positions, network.space.movable.ravel()
        self._pairs, self._constants = pairs.select(sprung), constants[sprung]
        self._lengthening = along = lengthening(self._pairs, positions)
        q = 1 / stretches[sprung]
        self._to_q = q * closeness(q) / distances[sprung]
        links = _links(pairs.select(bonds > 0), bonds[bonds > 0], count)
        sideways = sparse.diags_array(_SIDEWAYS * links.sum(axis=1) + _TETHER) - _SIDEWAYS * links
        self._matrix = sparse.csc_array(
            along.T @ (along * self._constants[:, None]) + sparse.kron(sideways, np.eye(3))
        )
        free = self._matrix[self._movable][:, self._movable]
        self._factor = splu(free, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def forces(self, moves: Floats) -> Floats:
        """Return the matrix times (3N, ...) moves."""
        return ((self._matrix @ moves).T * self._movable).T

    def moves(self, forces: Floats) -> Floats:
        """Return the (3N, ...) moves that these forces give, the inverse of `forces`."""
        moves = np.zeros_like(forces)
        moves[self._movable] = self._factor.solve(forces[self._movable])
        return moves

    def stretch(self, moves: Floats) -> Floats:
        """Return how far small (..., 3N) moves go in weighted q."""
        return largest_changes((self._lengthening @ moves.T).T * self._to_q)

    def curved(self, origin: Floats, step: Floats) -> Floats:
        """Take back the second-order stretch that a straight (3N,) step gives the springs."""
        wanted = self._pairs.distances(origin) + lengthening(self._pairs, origin) @ step
        end = origin + step.reshape(-1, 3)
        pulls = self._constants * (wanted - self._pairs.distances(end))
        return end + self.moves(pulls @ self._lengthening).reshape(-1, 3)


def _links(pairs: Pairs, weights: Floats, count: int) -> sparse.csr_array:
    half = sparse.csr_array((weights, (pairs.first, pairs.second)), shape=(count, count))
    return half + half.T


def _across_an_angle(pairs: Pairs, stretches: Floats, count: int) -> Floats:
    bonded = stretches < _HALF_BOND
    links = _links(pairs.select(bonded), np.ones(bonded.sum()), count)
    centres = links[links.sum(axis=1) <= _MOST_LIGANDS]
    shared = sparse.csr_array(centres.T @ centres)[pairs.first, pairs.second]
    return ((shared > 0) & ~bonded).astype(float)
