"""The L-BFGS memory shared by dimer rotation and translation.

SciPy's L-BFGS needs an objective for its line search, and the dimer's force has none.
"""

from collections import deque

import numpy as np

from saddlebench.arrays import Floats


class Lbfgs:
    def __init__(self, size: int) -> None:
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=size)

    def clear(self) -> None:
        self._pairs.clear()

    def remember(self, step: Floats, force_drop: Floats) -> bool:
        """Store a pair. Return False for one that holds no curvature, which is left out."""
        overlap = float(np.vdot(step, force_drop))
        if abs(overlap) < 1e-30:
            return False
        self._pairs.append((step.ravel(), force_drop.ravel(), overlap))
        return True

    def inverse_curvature(self, default: float) -> float:
        """Return the newest pair's estimate, in Å²/eV."""
        if not self._pairs:
            return default
        _, drop, overlap = self._pairs[-1]
        return overlap / float(drop @ drop)

    def step(self, force: Floats, inverse_curvature: float) -> Floats:
        result = force.flatten()
        shares = []
        for step, drop, overlap in reversed(self._pairs):
            shares.append(step.dot(result) / overlap)
            result -= shares[-1] * drop
        result *= inverse_curvature
        for step, drop, overlap in self._pairs:
            result += (shares.pop() - drop.dot(result) / overlap) * step
        return result.reshape(force.shape)
