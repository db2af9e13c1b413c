"""The L-BFGS memory shared by the dimers and by the relaxation of guesses.

SciPy's L-BFGS needs an objective for its line search, and the dimer's force has none.
"""

from collections import deque
from collections.abc import Callable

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

    def step(self, force: Floats, first_inverse: float | Callable[[Floats], Floats]) -> Floats:
        """Return the step from `first_inverse`: an inverse curvature, or a Hessian's solver."""
        result = force.flatten()
        shares = []
        for step, drop, overlap in reversed(self._pairs):
            shares.append(step.dot(result) / overlap)
            result -= shares[-1] * drop
        result = first_inverse(result) if callable(first_inverse) else result * first_inverse
        for step, drop, overlap in self._pairs:
            result += (shares.pop() - drop.dot(result) / overlap) * step
        return result.reshape(force.shape)
