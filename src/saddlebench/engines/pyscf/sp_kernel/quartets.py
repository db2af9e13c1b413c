"""The formulas for one shell pair ab, the bra, against a batch of pairs cd, the ket.

    (ab|cd) = Σ over primitives of  Σ_t E[ab, t] Σ_u (−1)^u E[cd, u] R[t + u]

The inner sum is `half[cd, t]`. It is summed over the ket's primitives before the bra's E is
applied. The ket is never the higher kind, since its E is the one in the innermost loop.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial, reduce
from itertools import product
from math import factorial, pi, sqrt
from operator import add, mul
from typing import Any

import numpy as np
from scipy.special import hyp1f1

from saddlebench.arrays import Floats
from saddlebench.engines.pyscf.sp_kernel.batches import (
    AXES,
    KINDS,
    Orders,
    PairKind,
    plus,
    primitive_rows,
    shifted,
)
from saddlebench.engines.pyscf.sp_kernel.lanes import Block, Lanes, unrolled
from saddlebench.engines.pyscf.sp_kernel.shells import SP

_FAR = 32
"""Beyond this T, exp(−T) is lost in rounding, and two pairs interact as point multipoles."""
_ROWS_PER_UNIT = 8
_TAYLOR_TERMS = 7
"""The table then fits in the processor's nearest cache, and is good to 10⁻¹³."""

CASES = [(bra, ket) for index, bra in enumerate(KINDS) for ket in KINDS[: index + 1]]
for_each_case = unrolled(CASES)

_PAIR_ROWS = list(product(range(SP), repeat=2))
"""Of a matrix's elements within one shell pair."""
_CROSS_ROWS = [(a, side, place) for a in range(SP) for place in range(SP) for side in "cd"]
"""Of its elements between the functions of one shell and those of the ket's shells c and d."""


def _scaled_boys(order: int, p: Lanes, q: Lanes, distance_squared: Lanes) -> list[Lanes]:
    """Return (−2α)ⁿ F_n(α R²) / √(p + q) for n = 0 … order, where α = pq / (p + q).

    F_n(T) = ∫₀¹ s²ⁿ exp(−T s²) ds is the Boys function.
    Far apart the result is (−1)ⁿ (2n − 1)!! √π / (2 √(pq) R²ⁿ⁺¹). Both forms take one root and one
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


def _hermite_coulomb(order: int, bra: Block, ket: Block) -> Callable[[Orders], Lanes]:
    """Return R, the repulsion of two Hermite Gaussians, as a function of their summed orders."""
    separation = [bra[x] - ket[x] for x in AXES]
    boys = _scaled_boys(order, bra["exponent"], ket["exponent"], _dot(separation, separation))

    @cache
    def auxiliary(n: int, t: Orders) -> Lanes:
        """Rⁿ[t + 1] = (P − Q) Rⁿ⁺¹[t] + t Rⁿ⁺¹[t − 1], along any one axis."""
        if not any(t):
            return boys[n]
        axis = min((x for x in AXES if t[x]), key=t.__getitem__)  # the fewest second terms
        lower = shifted(t, axis, -1)
        value = separation[axis] * auxiliary(n + 1, lower)
        if lower[axis]:
            value += lower[axis] * auxiliary(n + 1, shifted(lower, axis, -1))
        return value

    return partial(auxiliary, 0)


def _dot(left: Iterable[Lanes], right: Iterable[Lanes]) -> Lanes:
    return reduce(add, map(mul, left, right))


def _signed(u: Orders, value: Lanes) -> Lanes:
    return -value if sum(u) % 2 else value


def _half(bra: PairKind, ket: PairKind, block: Block) -> Block:
    return block.named(product(ket.functions, bra.hermites))


def _quartet(bra: PairKind, ket: PairKind, block: Block) -> Block:
    return block.named(product(bra.functions, ket.functions))


def _add_to_half(
    bra: PairKind, ket: PairKind, ket_e: Block, coulomb: Callable[[Orders], Lanes], half: Block
) -> None:
    for cd in ket.functions:
        terms = [(u, _signed(u, ket_e[cd, u])) for u in ket.hermites_of[cd]]
        for t in bra.hermites:
            half[cd, t] = sum((e * coulomb(plus(t, u)) for u, e in terms), half[cd, t])


@for_each_case
def clear_half(bra: PairKind, ket: PairKind, block: Block) -> None:
    half = _half(bra, ket, block)
    for cd, t in product(ket.functions, bra.hermites):
        half[cd, t] = 0.0


@for_each_case
def clear_quartet(bra: PairKind, ket: PairKind, block: Block) -> None:
    quartet = _quartet(bra, ket, block)
    for ab, cd in product(bra.functions, ket.functions):
        quartet[ab, cd] = 0.0


# The integrals


@for_each_case
def add_ket_primitive(
    bra: PairKind, ket: PairKind, bras: Block, lane: Any, kets: Block, half: Block
) -> None:
    bra_e, ket_e = bras.lane(lane).named(primitive_rows(bra)), kets.named(primitive_rows(ket))
    coulomb = _hermite_coulomb(bra.order + ket.order, bra_e, ket_e)
    _add_to_half(bra, ket, ket_e, coulomb, _half(bra, ket, half))


@for_each_case
def add_bra_primitive(
    bra: PairKind, ket: PairKind, bras: Block, lane: Any, weight: Lanes, half: Block, out: Block
) -> None:
    bra_e = bras.lane(lane).named(primitive_rows(bra))
    half, out = _half(bra, ket, half), _quartet(bra, ket, out)
    for ab in bra.functions:
        terms = [(t, bra_e[ab, t]) for t in bra.hermites_of[ab]]
        for cd in ket.functions:
            out[ab, cd] += weight * sum(e * half[cd, t] for t, e in terms)


# J and K


@for_each_case
def add_coulomb(
    bra: PairKind,
    ket: PairKind,
    integrals: Block,
    bra_density: Block,
    lane: Any,
    ket_density: Block,
    bra_j: Block,
    ket_j: Block,
) -> None:
    """J[ab] += (ab|cd) D[cd], and J[cd] += (ab|cd) D[ab]."""
    integrals = _quartet(bra, ket, integrals)
    d_ab, d_cd = bra_density.lane(lane).named(_PAIR_ROWS), ket_density.named(_PAIR_ROWS)
    bra_j, ket_j = bra_j.named(_PAIR_ROWS), ket_j.named(_PAIR_ROWS)
    to_ket = {cd: ket_j[cd] for cd in ket.functions}
    for ab in bra.functions:
        row, density = {cd: integrals[ab, cd] for cd in ket.functions}, d_ab[ab]
        bra_j[ab] = sum((row[cd] * d_cd[cd] for cd in row), bra_j[ab])
        to_ket = {cd: to_ket[cd] + row[cd] * density for cd in row}
    for cd in ket.functions:
        ket_j[cd] = to_ket[cd]


@for_each_case
def add_exchange(
    bra: PairKind, ket: PairKind, integrals: Block, d_a: Block, d_b: Block, k_a: Block, k_b: Block
) -> None:
    """K[ac] += (ab|cd) D[bd], and the same with a and b, or c and d, changing places."""
    integrals = _quartet(bra, ket, integrals)
    d_a, d_b, k_a, k_b = (block.named(_CROSS_ROWS) for block in (d_a, d_b, k_a, k_b))
    for a in bra.first:
        _exchange_row(ket, k_a, a, d_b, {b: (a, b) for b in bra.second}, integrals)
    for b in bra.second:
        _exchange_row(ket, k_b, b, d_a, {a: (a, b) for a in bra.first}, integrals)


def _exchange_row(
    ket: PairKind, k: Block, own: int, density: Block, partners: dict[int, Any], integrals: Block
) -> None:
    """Add to the row of K of one bra function, summing over its partners in the bra."""
    row: dict[tuple[str, int], Any] = defaultdict(int)
    for (partner, ab), (c, d) in product(partners.items(), ket.functions):
        integral = integrals[ab, (c, d)]
        row["c", c] += integral * density[partner, "d", d]
        row["d", d] += integral * density[partner, "c", c]
    for column, value in row.items():
        k[own, *column] += value


# The gradient. The energy is Σ Γ[ab, cd] (ab|cd), so it is linear in the E of each primitive pair.
# Its derivatives by every E and every centre, the sensitivities, take one pass over the quartets.


@for_each_case
def set_coulomb_weights(
    bra: PairKind,
    ket: PairKind,
    weight: Lanes,
    bra_density: Block,
    lane: Any,
    ket_density: Block,
    gamma: Block,
) -> None:
    """Γ[ab, cd] = D[ab] D[cd]"""
    d_ab, d_cd = bra_density.lane(lane).named(_PAIR_ROWS), ket_density.named(_PAIR_ROWS)
    gamma = _quartet(bra, ket, gamma)
    for ab in bra.functions:
        density = weight * d_ab[ab]
        for cd in ket.functions:
            gamma[ab, cd] = density * d_cd[cd]


@for_each_case
def subtract_exchange_weights(
    bra: PairKind, ket: PairKind, weight: Lanes, d_a: Block, d_b: Block, gamma: Block
) -> None:
    """Γ[ab, cd] −= (D[ac] D[bd] + D[ad] D[bc]) / 4"""
    d_a, d_b, gamma = d_a.named(_CROSS_ROWS), d_b.named(_CROSS_ROWS), _quartet(bra, ket, gamma)
    for (a, b), (c, d) in product(bra.functions, ket.functions):
        both = d_a[a, "c", c] * d_b[b, "d", d] + d_a[a, "d", d] * d_b[b, "c", c]
        gamma[(a, b), (c, d)] -= 0.25 * weight * both


@for_each_case
def set_half_weights(
    bra: PairKind, ket: PairKind, bras: Block, lane: Any, gamma: Block, weights: Block
) -> None:
    """W[cd, t] = Σ_ab Γ[ab, cd] E[ab, t], the derivative of the energy by `half[cd, t]`."""
    bra_e = bras.lane(lane).named(primitive_rows(bra))
    gamma, weights = _quartet(bra, ket, gamma), _half(bra, ket, weights)
    for cd in ket.functions:
        column: dict[Orders, Any] = defaultdict(int)
        for ab, t in bra.terms:
            column[t] += gamma[ab, cd] * bra_e[ab, t]
        for t in bra.hermites:
            weights[cd, t] = column[t]


@for_each_case
def add_ket_sensitivity(
    bra: PairKind,
    ket: PairKind,
    bras: Block,
    lane: Any,
    kets: Block,
    weights: Block,
    half: Block,
    by_bra: Block,
    by_ket: Block,
) -> None:
    """Add to `half`, and to the derivatives by the ket's E and by both centres.

    ∂R[t]/∂P = −∂R[t]/∂Q = R[t + 1], along the axis of the derivative.
    """
    bra_e, by_bra = (block.named(primitive_rows(bra)) for block in (bras.lane(lane), by_bra))
    ket_e, by_ket = (block.named(primitive_rows(ket)) for block in (kets, by_ket))
    weights = _half(bra, ket, weights)
    coulomb = _hermite_coulomb(bra.order + ket.order + 1, bra_e, ket_e)
    _add_to_half(bra, ket, ket_e, coulomb, _half(bra, ket, half))
    by_coulomb: dict[Orders, Any] = defaultdict(int)
    for cd, u in ket.terms:
        e, own = _signed(u, ket_e[cd, u]), {plus(t, u): weights[cd, t] for t in bra.hermites}
        for v, weight in own.items():
            by_coulomb[v] += e * weight
        by_ket[cd, u] += _signed(u, _dot(own.values(), map(coulomb, own)))
    for x in AXES:
        by_centre = sum(weight * coulomb(shifted(v, x, 1)) for v, weight in by_coulomb.items())
        by_bra[x] += by_centre
        by_ket[x] -= by_centre


@for_each_case
def add_bra_sensitivity(
    bra: PairKind, ket: PairKind, gamma: Block, half: Block, by_bra: Block
) -> None:
    """The derivative by E[ab, t] is Σ_cd Γ[ab, cd] half[cd, t]."""
    gamma, half = _quartet(bra, ket, gamma), _half(bra, ket, half)
    by_bra = by_bra.named(primitive_rows(bra))
    for ab, t in bra.terms:
        by_bra[ab, t] = sum((gamma[ab, cd] * half[cd, t] for cd in ket.functions), by_bra[ab, t])
