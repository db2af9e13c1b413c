"""Whether an engine's analytic Hessian is the derivative of its forces."""

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Prior
from saddlebench.geometry.space import unit
from saddlebench.reaction.vibrations import STEP

_TOLERANCE = 0.02
"""eV/Å². Differences of converged forces are good to a fraction of this."""


def is_derivative(hessian: Floats, surface: Prior, positions: Floats, basis: Floats) -> bool:
    """Test a (3N, 3N) Hessian, with two calls at most, along the internal (3N, d) basis."""
    # Moving every atom alike changes no force. A grid that stays behind shows here, at no cost.
    drift = hessian.reshape(positions.size, -1, 3).sum(axis=1)
    if not np.abs(drift).max() < _TOLERANCE:
        return False
    # A term that is left out whole passes that test, so one difference is taken too.
    line = unit(basis @ np.random.default_rng(0).standard_normal((basis.shape[1],)))
    move = STEP * line.reshape(positions.shape)
    change = surface(positions + move).gradient - surface(positions - move).gradient
    error = basis.T @ (change.ravel() / (2 * STEP) - hessian @ line)
    return bool(np.linalg.norm(error) < _TOLERANCE)
