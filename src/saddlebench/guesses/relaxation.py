"""A molecule's relaxation on the low-level method, in few steps, with bounds on its distances.

It is L-BFGS on a model Hessian of bonds, angles and torsions (Mones, Ortner and Csányi, 2018).
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from saddlebench.arrays import Floats, Ints
from saddlebench.chemistry.bonds import STRETCHED_BOND, single_bond_lengths
from saddlebench.contract import Point, Prior
from saddlebench.geometry.space import longest_move
from saddlebench.methods.lbfgs import Lbfgs

# eV/Å² and eV/rad²
_BOND, _ANGLE, _TORSION, _WAG, _CONTACT, _ANYTHING = 28.0, 3.2, 0.08, 0.5, 0.1, 0.04
_RESTRAINT = 30.0
_CONTACT_REACH = 3.2  # Å
_STRAIGHT = 0.35  # sine
_MEMORY, _RISE = 10, 0.002  # steps; eV

Limits = tuple[Floats, Floats]
"""The least and the greatest distance of each two atoms."""


def relaxing(
    surface: Prior, numbers: Ints, start: Floats, limits: Limits | None = None, reach: float = 0.4
) -> Iterator[Point]:
    """Yield the lowest point so far after each call, for ever. It includes the restraints.

    No atom moves further than `reach` Å in a step.
    """
    here, stiffness = _restrained(surface(start), limits)
    memory, allowed = Lbfgs(_MEMORY), reach
    while True:
        yield here
        model = _ModelHessian(numbers, here.positions, stiffness)
        step = -memory.step(here.gradient, model.solve)
        step *= min(1.0, allowed / max(longest_move(step), 1e-12))
        there, springs = _restrained(surface(model.curved(step)), limits)
        move, change = there.positions - here.positions, there.gradient - here.gradient
        if np.vdot(move, change) > 1e-10:
            memory.remember(move, change)
        if there.energy < here.energy + _RISE:
            here, stiffness, allowed = there, springs, min(reach, 2 * allowed)
        else:
            allowed = max(0.5 * longest_move(step), 1e-3)


def _restrained(point: Point, limits: Limits | None) -> tuple[Point, Floats | float]:
    """Return the point with the restraints added, and the stiffness of those that act."""
    if limits is None:
        return point, 0.0
    positions = point.positions
    distances = cdist(positions, positions)
    excess = distances - np.clip(distances, *limits)
    pulls = _RESTRAINT * excess / (distances + np.eye(len(positions)))
    gradient = point.gradient + pulls.sum(axis=1)[:, None] * positions - pulls @ positions
    energy = point.energy + _RESTRAINT / 4 * (excess**2).sum()
    return Point(positions, energy, gradient), _RESTRAINT * (excess != 0)


class _ModelHessian:
    def __init__(self, numbers: Ints, positions: Floats, restraints: Floats | float) -> None:
        self._positions, size = positions, len(numbers)
        self._distances = cdist(positions, positions) + 99 * np.eye(size)
        self._units = (positions[:, None] - positions) / self._distances[..., None]
        stretch = self._distances / single_bond_lengths(numbers[:, None], numbers)
        self._bonded = stretch < STRETCHED_BOND
        self._strength = np.exp(4 * (1 - np.maximum(stretch, 0.8)))
        near = _CONTACT * (self._distances < _CONTACT_REACH)
        springs = _BOND * self._strength * self._bonded + near + restraints
        self._pairs = first, second = np.nonzero(np.triu(springs))
        self._springs, along = springs[first, second], self._units[first, second]
        self._stretches = self._rows([first, second], [along, -along], np.ones(len(first)))
        rows = [self._stretches * np.sqrt(self._springs)[:, None], *self._bends(), self._twists()]
        stacked = np.vstack(rows)
        self._factor = cho_factor(stacked.T @ stacked + _ANYTHING * np.eye(3 * size))

    def solve(self, vector: Floats) -> Floats:
        return cho_solve(self._factor, vector)

    def curved(self, step: Floats) -> Floats:
        """Take a step so that a turning bond keeps the length that was meant."""
        moved, (first, second) = self._positions + step, self._pairs
        meant = self._distances[first, second] + self._stretches @ step.ravel()
        missing = meant - np.linalg.norm(moved[first] - moved[second], axis=1)
        return moved + self.solve((self._springs * missing) @ self._stretches).reshape(-1, 3)

    def _rows(self, atoms: list[Ints], slopes: list[Floats], constants: Floats) -> Floats:
        rows = np.zeros((len(constants), *self._positions.shape))
        for own, slope in zip(atoms, slopes, strict=True):
            rows[np.arange(len(constants)), own] += slope * np.sqrt(constants)[:, None]
        return rows.reshape(len(constants), self._positions.size)

    def _bends(self) -> Iterator[Floats]:
        """An angle bends in its plane. A straight one also bends out of it, as does a flat atom."""
        centre, one, other = np.nonzero(
            np.triu(self._bonded[:, :, None] & self._bonded[:, None], 1)
        )
        u, v = self._units[one, centre], self._units[other, centre]
        a, b = self._distances[one, centre, None], self._distances[other, centre, None]
        normal = np.cross(u, v) + 1e-6 * np.cross(u, [0.36, 0.48, 0.8])
        sines = np.linalg.norm(normal, axis=1)
        normal /= sines[:, None]
        constants = _ANGLE * np.sqrt(self._strength[one, centre] * self._strength[other, centre])
        slopes = [np.cross(u, normal) / a, np.cross(normal, v) / b]
        yield self._rows([one, other, centre], [*slopes, -slopes[0] - slopes[1]], constants)
        slopes = [normal / a, normal / b, -normal / a - normal / b]
        yield self._rows([one, other, centre], slopes, constants * (sines < _STRAIGHT))
        flat = np.flatnonzero(self._bonded.sum(axis=1) == 3)
        outer = np.nonzero(self._bonded[flat])[1].reshape(-1, 3).T
        corners = self._positions[outer]
        normal = np.cross(corners[1] - corners[0], corners[2] - corners[0])
        normal /= np.linalg.norm(normal, axis=1, keepdims=True) + 1e-9
        yield self._rows([flat, *outer], [3 * normal, *[-normal] * 3], np.full(len(flat), _WAG))

    def _twists(self) -> Floats:
        j, k = np.nonzero(np.triu(self._bonded))
        bond, i, m = np.nonzero(self._bonded[j][:, :, None] & self._bonded[k][:, None])
        j, k = j[bond], k[bond]
        axis = self._units[k, j]
        left, right = np.cross(self._units[i, j], axis), np.cross(self._units[m, k], axis)
        sines = [np.linalg.norm(normal, axis=1) for normal in (left, right)]
        kept = (np.minimum(*sines) > _STRAIGHT) & (i != m)
        i, j, k, m, axis = (values[kept] for values in (i, j, k, m, axis))
        first = left[kept] / (self._distances[i, j] * sines[0][kept] ** 2)[:, None]
        last = -right[kept] / (self._distances[m, k] * sines[1][kept] ** 2)[:, None]
        p, q = (
            (np.vecdot(self._positions[end] - self._positions[j], axis) / self._distances[j, k])
            for end in (i, m)
        )
        third = -p[:, None] * first - q[:, None] * last
        # A short bond is a double one, and hard to twist.
        constants = _TORSION * self._strength[j, k] ** 3.5
        return self._rows([i, j, k, m], [first, -first - third - last, third, last], constants)
