"""The Boys function F_n(T) = ∫₀¹ s²ⁿ exp(−T s²) ds, as the Coulomb integrals need it."""

from collections.abc import Sequence
from functools import cache
from math import factorial, pi, sqrt

import numpy as np
from scipy.special import hyp1f1

from saddlebench.arrays import Floats
from saddlebench.engines.pyscf.sp_kernel.lanes import Lanes

_FAR = 32
"""Beyond this T, exp(−T) is lost in rounding, and two pairs interact as point multipoles."""
_ROWS_PER_UNIT = 8
_TAYLOR_TERMS = 7
"""The table then fits in the processor's nearest cache, and is good to 10⁻¹³."""


def scaled_boys(order: int, p: Lanes, q: Lanes, distance_squared: Lanes) -> list[Lanes]:
    """Return (−2α)ⁿ F_n(α R²) / √(p + q) for n = 0 … order, where α = pq / (p + q).

    Far apart that is (−1)ⁿ (2n − 1)!! √π / (2 √(pq) R²ⁿ⁺¹). Both forms take one root and one
    division, the slowest instructions here, so each lane chooses its radicand and they share both.
    """
    pq = p * q
    is_near = pq * distance_squared < _FAR * (p + q)
    root = 1 / is_near.choose(p + q, pq * distance_squared).sqrt()
    alpha = inverse_distance_squared = pq * root * root  # the one if near, the other if far
    near_factor, far = root, sqrt(pi) / 2 * root
    scaled = []
    for n, boys in enumerate(_from_table(order, alpha * distance_squared)):
        scaled.append(is_near.choose(near_factor * boys, far))
        near_factor *= -2 * alpha
        far *= -(2 * n + 1) * inverse_distance_squared
    return scaled


def _from_table(order: int, t: Lanes) -> list[Lanes]:
    """Return F_0 … F_order: the highest by a Taylor step, the others by stable recursion."""
    row, (*taylor, exponential) = (t * _ROWS_PER_UNIT + 0.5).look_up(_table(order))
    step = row * (1 / _ROWS_PER_UNIT) - t
    exponential *= _polynomial([1 / factorial(k) for k in range(_TAYLOR_TERMS)], step)
    values = [_polynomial(taylor, step)]
    for n in range(order, 0, -1):
        values.append((2 * t * values[-1] + exponential) * (1 / (2 * n - 1)))
    return values[::-1]


@cache
def _table(order: int) -> Floats:
    """Each row has F_(order+k)(T) / k! for all k, since dF_n/dT = −F_(n+1), and then exp(−T)."""
    t = np.arange(_FAR * _ROWS_PER_UNIT + 1) / _ROWS_PER_UNIT
    taylor = [
        hyp1f1(n + 0.5, n + 1.5, -t) / (2 * n + 1) / factorial(n - order)
        for n in range(order, order + _TAYLOR_TERMS)
    ]
    return np.column_stack([*taylor, np.exp(-t)])


def _polynomial(coefficients: Sequence[Lanes | float], x: Lanes) -> Lanes:
    value = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value
