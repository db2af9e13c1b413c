"""Noticing that two points cannot lie on one smooth surface, as after an SCF jump."""

import numpy as np

from saddlebench.contract import Point

_SMALLEST_JUMP = 0.02  # eV


def energy_jump(before: Point, after: Point) -> float:
    """Return the energy change that the two gradients cannot explain (eV), or 0."""
    move = after.positions - before.positions
    expected = 0.5 * np.vdot(before.gradient + after.gradient, move)
    unexplained = float(after.energy - before.energy - expected)
    # The trapezoid's own error grows with the change of gradient, and with the cube of the move.
    length = np.linalg.norm(move)
    allowed = 0.5 * np.linalg.norm(after.gradient - before.gradient) * length + 5 * length**3
    return unexplained if abs(unexplained) > _SMALLEST_JUMP + allowed else 0.0
