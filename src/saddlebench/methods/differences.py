"""A Hessian from gradients alone."""

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.methods.contract import Prior


def difference_hessian(surface: Prior, positions: Floats, basis: Floats, step: float) -> Floats:
    """Return the (d, d) Hessian along a (3N, d) basis, from 2d calls `step` Å away."""
    moves = step * basis.T.reshape(-1, *positions.shape)
    changes = [
        surface(positions + move).gradient - surface(positions - move).gradient for move in moves
    ]
    return np.reshape(changes, (len(moves), -1)) @ basis / (2 * step)
