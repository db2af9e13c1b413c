"""The compiled loops over all pairs of shell pairs.

Each batch in turn is the ket, and meets as its bra every pair from its own first on. Two pairs of
one batch so meet twice, and count half each time. The loops allocate nothing.
"""

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.engines.pyscf.sp_kernel import quartets
from saddlebench.engines.pyscf.sp_kernel.batches import Batches
from saddlebench.engines.pyscf.sp_kernel.compiling import compiled, inlined
from saddlebench.engines.pyscf.sp_kernel.lanes import WIDTH
from saddlebench.engines.pyscf.sp_kernel.shells import SP

CROSS = 2 * SP
"""A `cross` array has this many rows for each function: one for each function of the ket."""
_QUARTET_ROWS = np.array([len(bra.functions) * len(ket.functions) for bra, ket in quartets.CASES])


@inlined
def _case(batches: Batches, bra: int, ket: int) -> int:
    """Return the index in `quartets.CASES`."""
    return batches.kind[bra] * (batches.kind[bra] + 1) // 2 + batches.kind[ket]


@inlined
def _smallest_partner(batches: Batches, ket: int, tolerance: float) -> float:
    """Return the Schwarz bound below which a bra's integrals with this batch are left out."""
    largest = 0.0
    for lane in range(WIDTH):
        largest = max(largest, batches.bound[ket, lane])
    return tolerance / largest


@compiled
def count_integrals(batches: Batches, tolerance: float) -> int:
    """Return the number of rows that `compute_integrals` fills."""
    rows = 0
    for ket in range(len(batches.kind)):
        smallest = _smallest_partner(batches, ket, tolerance)
        for bra in range(ket, len(batches.kind)):
            for lane in range(WIDTH):
                if batches.bound[bra, lane] >= smallest:
                    rows += _QUARTET_ROWS[_case(batches, bra, ket)]
    return rows


@compiled
def compute_integrals(batches: Batches, tolerance: float, half: Floats, integrals: Floats) -> None:
    """Store the integrals in the order in which they are met. `half` is scratch."""
    start, primitives, row = batches.start, batches.primitives, 0
    for ket in range(len(batches.kind)):
        smallest = _smallest_partner(batches, ket, tolerance)
        for bra in range(ket, len(batches.kind)):
            case, weight = _case(batches, bra, ket), 0.5 if bra == ket else 1.0
            for lane in range(WIDTH):
                if batches.bound[bra, lane] < smallest:
                    continue
                out = integrals[row:]
                row += _QUARTET_ROWS[case]
                quartets.clear_quartet(case, out)
                for i in range(start[bra], start[bra + 1]):
                    bound = batches.primitive_bound[i, lane]
                    if bound * batches.largest_bound[start[ket]] < tolerance:
                        break
                    quartets.clear_half(case, half)
                    for j in range(start[ket], start[ket + 1]):
                        if bound * batches.largest_bound[j] < tolerance:
                            break
                        quartets.add_ket_primitive(case, primitives[i], lane, primitives[j], half)
                    quartets.add_bra_primitive(case, primitives[i], lane, weight, half, out)


@inlined
def _ket_size(batches: Batches, ket: int, side: int) -> int:
    return SP if batches.kind[ket] > side else 1


@inlined
def _cross_rows(batches: Batches, bra: int, lane: int) -> tuple[int, int]:
    return CROSS * batches.shells[bra, lane, 0], CROSS * batches.shells[bra, lane, 1]


@inlined
def _gather(batches: Batches, ket: int, matrix: Floats, cross: Floats) -> None:
    """Copy the rows of a matrix that belong to the ket's functions into lanes."""
    for side in range(2):
        for place in range(_ket_size(batches, ket, side)):
            for lane in range(WIDTH):
                source = matrix[batches.shells[ket, lane, side] + place]
                target = cross[2 * place + side :: CROSS, lane]
                for function in range(len(matrix)):
                    target[function] = source[function]


@inlined
def _scatter(batches: Batches, ket: int, cross: Floats, matrix: Floats) -> None:
    """Add the lanes to the rows that `_gather` reads, and empty them."""
    for side in range(2):
        for place in range(_ket_size(batches, ket, side)):
            for lane in range(WIDTH):
                target = matrix[batches.shells[ket, lane, side] + place]
                source = cross[2 * place + side :: CROSS, lane]
                for function in range(len(matrix)):
                    target[function] += source[function]
                    source[function] = 0.0


@compiled
def contract_integrals(
    batches: Batches,
    tolerance: float,
    integrals: Floats,
    densities: Floats,
    pair_densities: Floats,
    cross_densities: Floats,
    cross_k: Floats,
    bra_j: Floats,
    ket_j: Floats,
    k: Floats,
) -> None:
    """Add to J and K for each density. Both `cross` arrays are scratch."""
    row = 0
    for ket in range(len(batches.kind)):
        smallest = _smallest_partner(batches, ket, tolerance)
        for n in range(len(densities)):
            _gather(batches, ket, densities[n], cross_densities[n])
        for bra in range(ket, len(batches.kind)):
            case = _case(batches, bra, ket)
            for lane in range(WIDTH):
                if batches.bound[bra, lane] < smallest:
                    continue
                own = integrals[row:]
                row += _QUARTET_ROWS[case]
                a, b = _cross_rows(batches, bra, lane)
                for n in range(len(densities)):
                    d_ab, d_cd = pair_densities[n, bra], pair_densities[n, ket]
                    j_ab, j_cd = bra_j[n, bra, lane], ket_j[n, ket]
                    quartets.add_coulomb(case, own, d_ab, lane, d_cd, j_ab, j_cd)
                    d_a, d_b = cross_densities[n, a:], cross_densities[n, b:]
                    quartets.add_exchange(case, own, d_a, d_b, cross_k[n, a:], cross_k[n, b:])
        for n in range(len(densities)):
            _scatter(batches, ket, cross_k[n], k[n])


@compiled
def differentiate(
    batches: Batches,
    tolerance: float,
    densities: Floats,
    pair_density: Floats,
    cross_densities: Floats,
    scratch: Floats,
    by_bra: Floats,
    by_ket: Floats,
) -> None:
    """Add to the sensitivities. Exchange is summed over `densities`; Coulomb is of the pairs'."""
    start, primitives = batches.start, batches.primitives
    gamma, weights, half = scratch[0], scratch[1], scratch[2]
    for ket in range(len(batches.kind)):
        smallest = _smallest_partner(batches, ket, tolerance)
        for n in range(len(densities)):
            _gather(batches, ket, densities[n], cross_densities[n])
        for bra in range(ket, len(batches.kind)):
            case, weight = _case(batches, bra, ket), 0.5 if bra == ket else 1.0
            for lane in range(WIDTH):
                if batches.bound[bra, lane] < smallest:
                    continue
                d_ab, d_cd = pair_density[bra], pair_density[ket]
                quartets.set_coulomb_weights(case, weight, d_ab, lane, d_cd, gamma)
                a, b = _cross_rows(batches, bra, lane)
                for n in range(len(densities)):
                    d_a, d_b = cross_densities[n, a:], cross_densities[n, b:]
                    quartets.subtract_exchange_weights(case, weight, d_a, d_b, gamma)
                for i in range(start[bra], start[bra + 1]):
                    bound, own = batches.primitive_bound[i, lane], by_bra[i, lane]
                    if bound * batches.largest_bound[start[ket]] < tolerance:
                        break
                    quartets.set_half_weights(case, primitives[i], lane, gamma, weights)
                    quartets.clear_half(case, half)
                    for j in range(start[ket], start[ket + 1]):
                        if bound * batches.largest_bound[j] < tolerance:
                            break
                        quartets.add_ket_sensitivity(
                            case, primitives[i], lane, primitives[j], weights, half, own, by_ket[j]
                        )
                    quartets.add_bra_sensitivity(case, gamma, half, own)
