"""Curvature from gradients alone."""

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Point, Prior, Surface
from saddlebench.errors import EngineLost, SurfaceError

MOST_ATOMS_FOR_A_HESSIAN = 100
"""Free atoms. Past it, even a low-level method's full Hessian takes many minutes."""
_SHORTER_PROBES = 2


def probe(
    surface: Surface, positions: Floats, direction: Floats, length: float
) -> tuple[Point, float]:
    """Evaluate `length` Å along a unit direction, or nearer if that fails. Return how far, too.

    `Surface.advance` will not do for a difference: on a resume it may serve a point nearby.
    """
    for _ in range(_SHORTER_PROBES):
        try:
            return surface(positions + length * direction), length
        except EngineLost:
            raise
        except SurfaceError as error:
            surface.warn(f"a finite difference was halved after a failed call ({error})")
            length /= 2
    return surface(positions + length * direction), length


def difference_hessian(surface: Prior, positions: Floats, basis: Floats, step: float) -> Floats:
    """Return the (d, d) Hessian along a (3N, d) basis, from 2d calls `step` Å away."""
    directions = basis.T.reshape(-1, *positions.shape)
    changes = [gradient_change(surface, positions, direction, step) for direction in directions]
    return np.reshape(changes, (len(directions), -1)) @ basis / (2 * step)


def gradient_change(surface: Prior, positions: Floats, direction: Floats, step: float) -> Floats:
    """Return the gradient `step` Å ahead less that as far behind, or scale up a shorter one."""
    for halvings in range(_SHORTER_PROBES + 1):
        move = step / 2**halvings * direction
        try:
            ahead, behind = surface(positions + move), surface(positions - move)
            break
        except SurfaceError as error:
            if isinstance(error, EngineLost) or halvings == _SHORTER_PROBES:
                raise
    return 2**halvings * (ahead.gradient - behind.gradient)
