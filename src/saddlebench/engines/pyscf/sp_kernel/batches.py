"""The shell pairs of one geometry as sums of Hermite Gaussians, packed for the compiled loops.

With exponents α and β on the centres A and B, the functions a and b multiply to

    a(r) b(r) = Σ_t E[ab, t] Λ_t(r),    Λ_t = ∂^t exp(−p |r − P|²) / ∂P^t,

where p = α + β, P = (αA + βB) / p, and t stands for three orders, one along each axis.
Helgaker, Jørgensen and Olsen derive this in Molecular Electronic-Structure Theory, section 9.5.

Pairs of one kind form batches, with one pair in each vector lane. They are sorted by their number
of primitives and by their size, so that the lanes of a batch have about the same work to do.
"""

from functools import cache
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from saddlebench.arrays import Floats, Ints
from saddlebench.engines.pyscf.sp_kernel.lanes import WIDTH, blocks
from saddlebench.engines.pyscf.sp_kernel.shells import Shells

Orders = tuple[int, ...]
"""Along x, y and z."""
FunctionPair = tuple[int, int]
"""The places of two functions in their shells."""

AXES = range(3)
POWERS: list[Orders] = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
"""Of x, y and z in the functions s, px, py and pz."""
_NO_OVERLAP = 40.0
"""Primitives whose product is below exp(−this) are dropped before anything else is computed."""
_CENTRE, _FIRST_TERM = slice(1, 4), 4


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


def primitive_rows(kind: PairKind) -> list[Any]:
    """Name the rows of a primitive pair's block: p, the three coordinates of P, and every E."""
    return ["exponent", *AXES, *kind.terms]


class Batches(NamedTuple):
    """A lane that no pair or primitive fills has a bound and coefficients of zero."""

    kind: Ints
    """(batches,), an index of KINDS, ascending."""
    shells: Ints
    """(batches, WIDTH, 2), the first function of each."""
    bound: Floats
    """(batches, WIDTH), the Schwarz bound of each pair."""
    start: Ints
    """(batches + 1,). A batch owns the primitives from its start to the next, largest first."""
    primitives: Floats
    """(primitives, rows, WIDTH), with the rows of `primitive_rows`."""
    primitive_bound: Floats
    """(primitives, WIDTH)"""
    largest_bound: Floats
    """(primitives,), over the lanes."""


class ShellPairs:
    def __init__(self, shells: Shells, coordinates: Floats, negligible: float) -> None:
        """Leave out the primitive pairs whose Schwarz bound is below `negligible`."""
        self._n_atoms = len(coordinates)
        self._products = [_Products(shells, coordinates, n, negligible) for n in range(len(KINDS))]
        layouts = [_Layout(products) for products in self._products]
        depths = np.concatenate([layout.depths for layout in layouts])
        start = np.append(0, np.cumsum(depths))
        primitives = blocks(start[-1], len(primitive_rows(KINDS[-1])))
        primitives[:, 0] = 1.0  # an exponent for the empty lanes
        bound, primitive_bound = np.zeros((len(depths), WIDTH)), np.zeros((start[-1], WIDTH))
        members = np.zeros((len(depths), WIDTH, 2), dtype=np.intp)
        self._places: list[tuple[Ints, Ints]] = []
        first_batch = 0
        for products, layout in zip(self._products, layouts, strict=True):
            batch, lane = first_batch + layout.pair // WIDTH, layout.pair % WIDTH
            block = start[batch] + layout.rank
            primitives[block, : len(products.rows), lane] = products.rows.T
            primitive_bound[block, lane] = products.bound
            np.add.at(bound, (batch, lane), products.bound)
            members[batch, lane] = products.shells.T
            self._places.append((block, lane))
            first_batch += len(layout.depths)
        kind = np.repeat(np.arange(len(KINDS)), [len(layout.depths) for layout in layouts])
        largest = primitive_bound.max(axis=1)
        self.batches = Batches(kind, members, bound, start, primitives, primitive_bound, largest)

    def nuclear_gradient(self, sensitivity: Floats) -> Floats:
        """Apply the chain rule to an energy's derivatives by each number in `batches.primitives`.

        The nuclei enter only through P = (αA + βB) / p, and through A − B in the coefficients E.
        """
        gradient = np.zeros((self._n_atoms, 3))
        for products, (block, lane) in zip(self._products, self._places, strict=True):
            rows = sensitivity[block, : len(primitive_rows(products.kind)), lane].T
            by_centre, by_term = rows[_CENTRE], rows[_FIRST_TERM:] * products.factors
            alpha, beta = products.exponents
            slopes = expansion_derivative(products.kind, alpha, beta, products.separation)
            by_separation = np.einsum("kn,kxn->xn", by_term, slopes)
            first, second = products.atoms
            np.add.at(gradient, first, (alpha / (alpha + beta) * by_centre + by_separation).T)
            np.add.at(gradient, second, (beta / (alpha + beta) * by_centre - by_separation).T)
        return gradient


class _Products:
    """The primitive pairs of one kind. The last axis of every array runs over them."""

    def __init__(
        self, shells: Shells, coordinates: Floats, sp_shells: int, negligible: float
    ) -> None:
        self.kind = kind = KINDS[sp_shells]
        both = _overlapping(shells, coordinates, sp_shells)
        own_shells, exponents = shells.shell[both], shells.exponent[both]
        atoms, (alpha, beta), p = shells.atom[both], exponents, exponents.sum(axis=0)
        first, second = coordinates[atoms].transpose(0, 2, 1)
        a, b = np.array([ab for ab, _ in kind.terms]).T
        factors = (shells.coefficients[both[0]][:, a] * shells.coefficients[both[1]][:, b]).T
        # Each pair takes its half of the integral's prefactor 2 π^(5/2) / (p q). The loops count
        # a pair for both orders of its shells, which is twice too often for a shell with itself.
        factors *= np.sqrt(2 * np.pi**2.5) / p * np.where(own_shells[0] == own_shells[1], 0.5, 1)
        terms = factors * expansion(kind, alpha, beta, first - second)
        bound = schwarz_bound(kind, terms, p)
        kept = bound >= negligible
        self.rows = np.vstack([p, (alpha * first + beta * second) / p, terms])[:, kept]
        self.shells, self.atoms, self.bound = own_shells[:, kept], atoms[:, kept], bound[kept]
        self.exponents, self.factors = exponents[:, kept], factors[:, kept]
        self.separation = (first - second)[:, kept]


def _overlapping(shells: Shells, coordinates: Floats, sp_shells: int) -> Ints:
    """Return the (2, n) indices of the primitives that pair up, with an sp shell first."""
    shell, exponent = shells.shell, shells.exponent
    centres, has_p = coordinates[shells.atom], shells.has_p
    i, j = np.nonzero((shell[:, None] >= shell) & (has_p[:, None] + has_p == sp_shells))
    reduced = exponent[i] * exponent[j] / (exponent[i] + exponent[j])
    return np.array([i, j])[:, reduced * ((centres[i] - centres[j]) ** 2).sum(axis=1) < _NO_OVERLAP]


class _Layout:
    def __init__(self, products: _Products) -> None:
        key = products.shells[0] << 32 | products.shells[1]
        _, pair, counts = np.unique(key, return_inverse=True, return_counts=True)
        order = np.lexsort((-np.bincount(pair, products.bound), -counts))
        self.pair, counts = np.argsort(order)[pair], counts[order]
        """For each product, the place of its shell pair among those of its kind."""
        position = np.argsort(np.lexsort((-products.bound, self.pair)))
        self.rank = position - (np.cumsum(counts) - counts)[self.pair]
        """For each product, its place within that pair."""
        self.depths = counts[::WIDTH]
        """For each batch, the most products in any of its pairs."""
