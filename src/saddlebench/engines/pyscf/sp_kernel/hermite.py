"""The product of two Cartesian Gaussians as a sum of Hermite Gaussians.

With exponents α and β on the centres A and B, the functions a and b multiply to

    a(r) b(r) = Σ_t E[ab, t] Λ_t(r),    Λ_t = ∂^t exp(−p |r − P|²) / ∂P^t,

where p = α + β, P = (αA + βB) / p, and t stands for three orders, one along each axis.
Helgaker, Jørgensen and Olsen derive this in Molecular Electronic-Structure Theory, section 9.5.
"""

from functools import cache
from itertools import product
from math import prod
from typing import Any

import numpy as np

from saddlebench.arrays import Floats

Orders = tuple[int, ...]
"""Along x, y and z."""
FunctionPair = tuple[int, int]
"""The places of two functions in their shells."""

AXES = range(3)
POWERS: list[Orders] = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
"""Of x, y and z in the functions s, px, py and pz."""


def plus(t: Orders, u: Orders) -> Orders:
    return tuple(a + b for a, b in zip(t, u, strict=True))


def shifted(t: Orders, axis: int, by: int) -> Orders:
    return tuple(order + by * (i == axis) for i, order in enumerate(t))


class PairKind:
    """Which coefficients E[ab, t] of a shell pair are not zero."""

    def __init__(self, first_size: int, second_size: int) -> None:
        self.first, self.second = range(first_size), range(second_size)
        self.functions: list[FunctionPair] = list(product(self.first, self.second))
        self.hermites_of = {
            (a, b): list(product(*(range(top + 1) for top in plus(POWERS[a], POWERS[b]))))
            for a, b in self.functions
        }
        self.terms = [(ab, t) for ab in self.functions for t in self.hermites_of[ab]]
        self.hermites = sorted({t for _, t in self.terms})
        self.order = max(map(sum, self.hermites))


KINDS = (PairKind(1, 1), PairKind(4, 1), PairKind(4, 4))
"""By the number of sp shells in the pair. They have 1, 7 and 46 terms."""


def expansion(kind: PairKind, alpha: Floats, beta: Floats, separation: Any) -> Any:
    """Return E as (terms, ..., n), for n primitive pairs whose A − B is (3, ..., n)."""
    p = alpha + beta

    @cache
    def along_each_axis(i: int, j: int, t: int) -> Any:
        """E[i+1, j, t] = E[i, j, t−1] / 2p + (P − A) E[i, j, t] + (t + 1) E[i, j, t+1]"""
        if not 0 <= t <= i + j:
            return 0.0
        if i == j == 0:
            return np.exp(-alpha * beta / p * separation**2)
        lower, to_centre = ((i - 1, j), -beta / p) if i else ((i, j - 1), alpha / p)
        below, level, above = (along_each_axis(*lower, t + step) for step in (-1, 0, 1))
        return below / (2 * p) + to_centre * separation * level + (t + 1) * above

    return np.array(
        [
            prod(along_each_axis(POWERS[a][x], POWERS[b][x], t[x])[x] for x in AXES)
            for (a, b), t in kind.terms
        ]
    )


def expansion_derivative(kind: PairKind, alpha: Floats, beta: Floats, separation: Floats) -> Floats:
    """Return ∂E/∂(A − B) as (terms, 3, n). A complex step is exact to rounding."""
    step = 1e-20
    moved = separation[:, None] + 1j * step * np.eye(3)[:, :, None]
    return expansion(kind, alpha, beta, moved).imag / step


def schwarz_bound(kind: PairKind, coefficients: Floats, p: Floats) -> Floats:
    """Return Q, such that no integral between two primitive pairs is above Q_bra Q_ket.

    Q = max over ab of Σ_t |E[ab, t]| √R_2t, with R taken between the pair and itself.
    """
    sums = dict.fromkeys(kind.functions, np.zeros_like(p))
    roots = {}
    for t in kind.hermites:
        n, double_factorials = sum(t), 3 ** t.count(2)
        roots[t] = np.sqrt(p**n * double_factorials / (2 * n + 1) / np.sqrt(2 * p))
    for (ab, t), values in zip(kind.terms, coefficients, strict=True):
        sums[ab] = sums[ab] + np.abs(values) * roots[t]
    return np.max(list(sums.values()), axis=0)
