"""The low-level method with no Hessian of its own: a trail of its last calls stands for one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth, solve_triangular

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import half_formed
from saddlebench.contract import Point, Prior
from saddlebench.geometry.space import Space, longest_move, unit
from saddlebench.surrogate.springs import Network, Springs, lengthening

_DIFFERENCE = 0.01  # Å
_SHORTEST_SECANT = 0.002  # Å; a shorter one holds mostly noise
_FIRST_PROBES = 10
_MEMORY = 40  # secants
_RENEWAL = 0.15  # Å that an atom moves before the springs are set anew
# In the springs' metric, √eV. At the first distance a secant says as much as the springs do.
_FADING, _HERE = 1.0, 0.02

Secant = tuple[Point, Point]


@dataclass(frozen=True, eq=False)
class Trail:
    point: Point
    springs: Springs
    secants: tuple[Secant, ...]

    def stretch(self, moves: Floats) -> Floats:
        return self.springs.stretch(moves)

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


@dataclass(frozen=True, eq=False)
class TrailedSurface:
    prior: Prior
    network: Network
    aim: Floats | None

    def at(self, positions: Floats, near: Trail | None, probe: Floats | None = None) -> Trail:
        if near is None:
            return self._first(self.prior(positions))
        point, springs, secants = near.point, near.springs, near.secants
        if (moved := np.linalg.norm(positions - point.positions)) > 0:
            point = self.prior(positions)
        if moved > _SHORTEST_SECANT:
            secants += ((near.point, point),)
        if probe is not None:
            secants += (self._probed(point, probe),)
        if longest_move(positions - springs.positions) > _RENEWAL:
            springs = Springs(self.network, positions)
        return Trail(point, springs, secants[-_MEMORY:])

    def curved(self, origin: Trail, step: Floats) -> Floats:
        return origin.springs.curved(origin.point.positions, step)

    def _first(self, point: Point) -> Trail:
        """Lanczos's directions, from the likeliest mode, soon hold the negative ones."""
        space, positions = self.network.space, point.positions
        springs, secants = Springs(self.network, positions), []
        direction = self._likely_mode(point, springs) if self.aim is None else self.aim.ravel()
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
        return Trail(point, springs, tuple(secants))

    def _likely_mode(self, point: Point, springs: Springs) -> Floats:
        """Mix what the force has displaced, the half-formed bonds, and a little of everything."""
        network, random = self.network, np.random.default_rng(0)
        weights = half_formed(network.space, network.pairs, point.positions)
        pulls = weights * random.normal(size=len(weights))
        bonds = pulls @ lengthening(network.pairs, point.positions)
        forces = np.column_stack([point.gradient.ravel(), bonds, random.normal(size=len(bonds))])
        moves = springs.moves(forces)
        return moves / _lengths(moves) @ [1.0, 2.0, 0.1]

    def _probed(self, point: Point, direction: Floats) -> Secant:
        return point, self.prior(point.positions + _DIFFERENCE * unit(direction).reshape(-1, 3))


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
