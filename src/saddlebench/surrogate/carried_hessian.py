"""The low-level method with a Hessian that is measured rarely and carried along in between."""

from dataclasses import dataclass

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Point, Prior
from saddlebench.geometry.space import Space
from saddlebench.gp.features import InverseDistances
from saddlebench.surrogate.shape import closeness

_DIFFERENCE = 0.004  # Å
_RENEWAL = 0.45  # of weighted q since the last measurement
# Updates along one soft, curved valley, as of a torsion, stiffen the Hessian without bound.
_MOST_GROWTH = 2.0  # of its norm since the last measurement
_SHORTEST_SECANT = 0.002  # Å; a shorter one holds mostly the noise of the SCC
_JUMP = 100.0  # eV/Å². So large a surprise is a change of the SCC's solution.
_RIDGE = 0.003  # Å⁻², leaves alone the motions that distances describe poorly


@dataclass(frozen=True, eq=False)
class CarriedPoint:
    point: Point
    features: Floats
    basis: Floats
    """(3N, d) internal directions."""
    jacobian: Floats
    """(3N, P)"""
    inverse: Floats
    """(3N, P), from a change of q to the displacement that best gives it."""
    bending: Floats
    """(3N, 3N), the part of the Hessian that forces along bonds give as the bonds turn."""
    hessian: Floats
    """(3N, 3N)"""
    measured_at: Floats
    """The features where the Hessian was last measured in full."""
    measured_norm: float
    """eV/Å², its norm there."""

    def is_stale_at(self, features: Floats) -> bool:
        gone = np.linalg.norm((features - self.measured_at) * closeness(features))
        has_grown = np.linalg.norm(self.hessian) > _MOST_GROWTH * self.measured_norm
        return bool(gone > _RENEWAL or has_grown)

    def stretch(self, moves: Floats) -> Floats:
        return np.linalg.norm(moves @ self.jacobian * closeness(self.features), axis=-1)


@dataclass(frozen=True, eq=False)
class CarriedHessian:
    prior: Prior
    space: Space
    features: InverseDistances

    def at(
        self, positions: Floats, near: CarriedPoint | None, probe: Floats | None = None
    ) -> CarriedPoint:
        if near is not None and probe is None and np.array_equal(positions, near.point.positions):
            return near
        point, basis = self.prior(positions), self.space.internal_basis(positions)
        identity = np.eye(positions.size)
        movable = identity * self.space.movable.ravel()
        values, slopes = self.features.linearise(positions)
        jacobian = self.features.jacobian(slopes, movable)
        weighted = jacobian * closeness(values) ** 3
        inverse = np.linalg.solve(weighted @ jacobian.T + _RIDGE * identity, weighted)
        bending = self.features.curvature(positions, point.gradient.ravel() @ inverse, movable)

        if near is None or near.is_stale_at(values):
            measured = np.array([self._response(point, column) for column in basis.T]) @ basis
            hessian = 0.5 * (measured + measured.T)
            last_measured = values, float(np.linalg.norm(hessian))
        else:
            # Stiff directions turn with their bonds. Left behind, they would swamp the soft ones.
            turn = identity + (jacobian - near.jacobian) @ near.inverse.T
            carried = turn @ (near.hessian - near.bending) @ turn.T + bending
            hessian = basis.T @ carried @ basis
            last_measured = near.measured_at, near.measured_norm
            move = (positions - near.point.positions).ravel()
            if np.linalg.norm(move @ basis) > _SHORTEST_SECANT:
                expected = 0.5 * (carried + near.hessian) @ move
                surprise = (point.gradient - near.point.gradient).ravel() - expected
                hessian = _updated(hessian, move @ basis, surprise @ basis)
            if probe is not None:
                along = probe.ravel() @ basis
                surprise = self._response(point, basis @ along) @ basis - hessian @ along
                hessian = _updated(hessian, along, surprise)
        hessian = basis @ hessian @ basis.T
        return CarriedPoint(
            point, values, basis, jacobian, inverse, bending, hessian, *last_measured
        )

    def curved(self, origin: CarriedPoint, step: Floats) -> Floats:
        wanted = origin.features / (1 - step @ origin.jacobian / origin.features)
        positions = origin.point.positions + step.reshape(-1, 3)
        for _ in range(2):
            missing = wanted - self.features.values(positions)
            positions += (origin.inverse @ missing).reshape(-1, 3)
        return positions

    def _response(self, point: Point, direction: Floats) -> Floats:
        moved = self.prior(point.positions + _DIFFERENCE * direction.reshape(-1, 3))
        return (moved.gradient - point.gradient).ravel() / _DIFFERENCE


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
