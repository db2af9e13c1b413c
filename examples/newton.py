"""A whole method in one file: Newton steps on a Hessian that is measured once, then updated."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from saddlebench import Method, Start, Step, Surface


@dataclass(frozen=True)
class NewtonParameters:
    max_step: float = 0.1
    """Å"""
    difference: float = 0.005
    """Step of the first Hessian, Å."""


class Newton(Method):
    """Eigenvector following with Powell's symmetric update."""

    name = "newton"
    Parameters = NewtonParameters

    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        point, delta = surface(start.positions), self.parameters.difference
        basis = start.space.internal_basis(point.positions)
        probes = [surface(point.positions + delta * move.reshape(-1, 3)) for move in basis.T]
        hessian = basis @ [(probe.gradient - point.gradient).ravel() / delta for probe in probes]
        hessian = 0.5 * (hessian + hessian.T)
        aim = start.direction
        while True:
            basis = start.space.internal_basis(point.positions)
            curvatures, modes = np.linalg.eigh(basis.T @ hessian @ basis)
            modes = basis @ modes
            uphill = 0 if aim is None else np.abs(aim.ravel() @ modes).argmax()
            aim = None
            yield Step(point.positions, modes[:, uphill].reshape(-1, 3), curvatures[uphill])

            amounts = -(point.gradient.ravel() @ modes) / np.maximum(np.abs(curvatures), 0.1)
            amounts[uphill] *= -1
            step = modes @ amounts * min(1.0, self.parameters.max_step / np.linalg.norm(amounts))
            new = surface.advance(point.positions, point.positions + step.reshape(-1, 3))

            moved = (new.positions - point.positions).ravel()
            surprise = (new.gradient - point.gradient).ravel() - hessian @ moved
            along = moved / (moved @ moved)
            hessian += np.outer(surprise, along) + np.outer(along, surprise)
            hessian -= (surprise @ moved) * np.outer(along, along)
            point = new
