"""Møller's scaled conjugate gradients.

The published methods depend on where this optimiser stops, which is early: a tighter one from
SciPy gives other hyperparameters, and so other searches.
"""

from collections.abc import Callable

import numpy as np

from saddlebench.arrays import Floats

Objective = Callable[[Floats], tuple[float, Callable[[], Floats]]]
"""From a point to its value, and a function for the gradient there if the value is finite."""

_MAX_ITERATIONS = 400
_MAX_NON_FINITE = 100
_STEP_TOLERANCE = 0.01


def minimise(objective: Objective, start: Floats, tolerance: float) -> tuple[Floats, int]:
    """Return the best point and the number of evaluations. A non-finite start is an error."""
    evaluations = 0

    def evaluate(at: Floats) -> tuple[float, Floats | None]:
        nonlocal evaluations
        evaluations += 1
        value, gradient = objective(at)
        return value, gradient() if value < np.inf else None

    point = start
    value, slope = evaluate(point)
    if slope is None:
        raise FloatingPointError("the hyperparameter fit starts where its objective is not finite")
    direction, damping = -slope, 100.0
    bend: float | None = None
    accepted = non_finite = 0
    for _ in range(_MAX_ITERATIONS):
        if direction @ slope >= 0:
            direction = -slope
        descent, length2 = float(direction @ slope), float(direction @ direction)
        if length2 < 1e-30 or damping >= 1e16 or non_finite >= _MAX_NON_FINITE:
            break
        if bend is None:
            probe = 1e-4 / np.sqrt(length2)
            _, probed = evaluate(point + probe * direction)
            bend = 0.0 if probed is None else float(direction @ (probed - slope) / probe)
        denominator = bend + damping * length2
        if denominator <= 0:
            denominator = damping * length2
            damping -= bend / length2
        step = -descent / denominator * direction
        new_value, gradient = objective(point + step)
        evaluations += 1
        if not np.isfinite(new_value):
            non_finite += 1
            damping *= 4
            continue
        quality = 2 * (new_value - value) / (step @ slope)
        if quality < 0.25:
            damping *= 4
        elif quality > 0.75:
            damping = max(damping / 2, 1e-15)
        if new_value >= value:
            continue
        point = point + step
        if np.abs(step).max() < _STEP_TOLERANCE or value - new_value < tolerance:
            break
        new_slope = gradient()  # It costs twice the value, so the last step goes without.
        accepted += 1
        keep = 0.0 if accepted % len(point) == 0 else (slope - new_slope) @ new_slope / descent
        direction, value, slope, bend = keep * direction - new_slope, new_value, new_slope, None
    return point, evaluations
