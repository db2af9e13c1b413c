"""The low-level method, scaled and with a pair potential, as fitted to forces at the target level.

Unlike a search's own surrogate, it holds for atoms that have moved to other sites.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import lsq_linear

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import bond_lengths
from saddlebench.contract import Point, Prior
from saddlebench.geometry.pairs import NeighbourList, Pairs
from saddlebench.geometry.space import Space
from saddlebench.surrogate.springs import lengthening

_CUTOFF, _SKIN = 7.0, 1.5  # Å
_CENTRES, _WIDTH = np.arange(0.8, 2.3, 0.125), 0.15  # of Gaussians, in bond lengths
_WALL = 10  # the power of the one repulsive term
# Standard deviations: of what the fit leaves in eV/Å and eV, of the scale, and of a term in eV.
_FORCE_ERROR, _ENERGY_ERROR, _SCALE, _TERM = 0.1, 0.03, 0.3, 0.2
_LEAST_SCALE = 0.1


class FittedPotential:
    """The last of the `known` points is a minimum, and stays one."""

    def __init__(self, space: Space, known: Sequence[Point], low_level: Prior) -> None:
        self._space, self._low_level, self._minimum = space, low_level, known[-1]
        self._elements = np.unique(space.numbers, return_inverse=True)[1]
        self._neighbours = NeighbourList(space, self._minimum.positions, _CUTOFF, _SKIN)
        values, gradients = map(np.array, zip(*map(self._terms, known), strict=True))
        energies = np.array([point.energy for point in known])
        forces = np.array([point.gradient.ravel() for point in known])
        spreads = np.append(_SCALE, np.full(values.shape[1] - 1, _TERM))
        design = [gradients.reshape(-1, len(spreads)) / _FORCE_ERROR]
        design += [(values - values[-1]) / _ENERGY_ERROR, np.diag(1 / spreads)]
        wanted = [forces.ravel() / _FORCE_ERROR, (energies - energies[-1]) / _ENERGY_ERROR]
        wanted += [np.eye(len(spreads))[0] / spreads]
        least = np.full(len(spreads), -np.inf)
        least[0], least[1 :: len(_CENTRES) + 1] = _LEAST_SCALE, 0.0  # so that atoms always repel
        fit = lsq_linear(np.vstack(design), np.concatenate(wanted), (least, np.inf), "bvls")
        self._weights = fit.x
        self._tilt = (forces[-1] - gradients[-1] @ fit.x).reshape(-1, 3)

    def __call__(self, positions: Floats) -> Point:
        low = self._low_level(positions)
        pairs, kinds, values, slopes = self._pair_terms(positions)
        weights = self._weights[1:].reshape(-1, values.shape[1])[kinds]
        pulls = (np.vecdot(slopes, weights) @ lengthening(pairs, positions)).reshape(-1, 3)
        energy = self._weights[0] * low.energy + np.vdot(values, weights)
        energy += np.vdot(self._tilt, positions - self._minimum.positions)
        gradient = self._weights[0] * low.gradient + self._space.masked(pulls) + self._tilt
        return Point(positions, float(energy), gradient)

    def _terms(self, at: Point) -> tuple[Floats, Floats]:
        """Return each term's energy and (3N,) gradient, with the low-level method first."""
        low = self._low_level(at.positions)
        pairs, kinds, values, slopes = self._pair_terms(at.positions)
        along, count = lengthening(pairs, at.positions), self._elements.max() + 1
        members = [kinds == kind for kind in range(count * (count + 1) // 2)]
        energies = np.concatenate([[low.energy], *(values[own].sum(axis=0) for own in members)])
        columns = [low.gradient.ravel(), *(along[own].T @ slopes[own] for own in members)]
        return energies, np.column_stack(columns) * self._space.movable.reshape(-1, 1)

    def _pair_terms(self, positions: Floats) -> tuple[Pairs, Floats, Floats, Floats]:
        """Return the pairs, their kinds, and each term's (P, T) values and slopes by distance."""
        pairs = self._neighbours.at(positions)
        low, high = np.sort([self._elements[pairs.first], self._elements[pairs.second]], axis=0)
        bonds = bond_lengths(self._space.numbers, pairs.first, pairs.second)[:, None]
        distances = pairs.distances(positions)[:, None]
        offsets, wall = (distances / bonds - _CENTRES) / _WIDTH, (bonds / distances) ** _WALL
        values = np.hstack([wall, np.exp(-0.5 * offsets**2)])
        rates = np.hstack([-_WALL / distances, -offsets / (_WIDTH * bonds)])
        fade = 1 - (distances / _CUTOFF) ** 4
        rates -= 8 * distances**3 / (_CUTOFF**4 * fade)
        values *= fade**2
        return pairs, high * (high + 1) // 2 + low, values, values * rates
