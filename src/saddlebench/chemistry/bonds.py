"""What counts as a bond, and the separate pieces that bonds leave.

Distances are judged by their stretch: their multiple of the sum of the two covalent radii.
"""

from collections import Counter

import numpy as np
from ase.data import chemical_symbols, covalent_radii
from ase.symbols import Symbols
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from saddlebench.arrays import Bools, Floats, Ints
from saddlebench.geometry.pairs import Pairs, pairs_within
from saddlebench.geometry.space import Space, aligned, longest_move

Bond = tuple[int, int]
Bonds = set[Bond]

# The ladder of stretches. Below each, a pair counts as what its name says.
OVERLAP = 0.5  # No two atoms come as close.
CRAMPED = 0.65  # Only multiple bonds of metals do.
DOUBLE_BOND = 0.9  # between C and N atoms; ethylene has 0.88, and an amide 0.92
CONJUGATED = 0.97  # butadiene's middle bond has 0.96, and an ester 0.95
UNSTRETCHED = 1.07
FULL_BOND = 1.1
SURE_BOND = 1.15
LONG_BOND = 1.2  # H₂ has 1.19
BARELY_STRETCHED = 1.22
ACROSS_A_SMALL_RING = 1.29
BOND = 1.3
ACROSS_AN_ANGLE = 1.45
STRETCHED_BOND = 1.55
PARTIAL_BOND = 1.75
BREAKING = 1.9
CONTACT = 2.0  # at most a hydrogen bond
EARLY_BOND = 2.4  # as when a radical adds
IN_TOUCH = 3.2  # the loosest of complexes
_REAL_CHANGE = 0.15
"""Of the stretch. Two levels of theory may place one long bond on either side of `BOND`."""
_TEARING = 1.0  # Å. A shorter move crosses half of no cell.
_RING_FORMERS = (6, 7, 8, 14, 15, 16)
BOND_THRESHOLD = 0.9
"""The paper's text says 0.7, but only 0.9 gives its 238 systems."""
MERGE_DISTANCE = 1.0
"""In Å."""

NONMETALS = (1, 2, *range(5, 11), *range(14, 19), *range(32, 37), *range(51, 55), 85, 86)
_DONORS = (7, 8, 9)
# Stretches at which a pair's weight begins to rise, is 1, begins to fall, and is 0 again.
_RAMP = (FULL_BOND, LONG_BOND, 1.62, 1.82)
_RAMP_ACROSS_AN_ANGLE = (FULL_BOND, LONG_BOND, ACROSS_AN_ANGLE, 1.58)
_RAMP_OF_THE_START = (FULL_BOND, LONG_BOND, 2.3, 2.6)


def are_metals(numbers: Ints) -> Bools:
    return ~np.isin(numbers, NONMETALS)


def among_nonmetals(numbers: Ints, bonds: Bonds) -> Bonds:
    metals = are_metals(numbers)
    return {bond for bond in bonds if not metals[list(bond)].any()}


def single_bond_lengths(first: Ints, second: Ints) -> Floats:
    """Return the length in Å of a single bond between the elements with these atomic numbers."""
    return covalent_radii[first] + covalent_radii[second]


def bond_lengths(numbers: Ints, first: Ints, second: Ints) -> Floats:
    """Return the length in Å of a single bond between the atoms with these indices."""
    return single_bond_lengths(numbers[first], numbers[second])


def stretches(space: Space, pairs: Pairs, positions: Floats) -> Floats:
    return pairs.distances(positions) / bond_lengths(space.numbers, pairs.first, pairs.second)


def close_pairs(space: Space, positions: Floats, reach: float) -> Pairs:
    """List the pairs that can change length and have a stretch below `reach`."""
    pairs = pairs_within(space, positions, 2 * reach * covalent_radii[space.numbers].max())
    return pairs.select(stretches(space, pairs, positions) < reach)


def as_bonds(pairs: Pairs) -> Bonds:
    return set(zip(pairs.first.tolist(), pairs.second.tolist(), strict=True))


def bonded_pairs(space: Space, positions: Floats, reach: float = BOND) -> Bonds:
    pairs = close_pairs(space, positions, reach)
    return as_bonds(_without_diagonals(space, pairs, positions) if reach == BOND else pairs)


def _without_diagonals(space: Space, pairs: Pairs, positions: Floats) -> Pairs:
    """Leave out the pairs across a four-membered ring, which can be as close as a long bond."""
    is_long = stretches(space, pairs, positions) > SURE_BOND
    in_rings = np.isin(space.numbers, _RING_FORMERS)
    doubtful = is_long & in_rings[pairs.first] & in_rings[pairs.second]
    if space.periodic or not doubtful.any():
        return pairs
    sure = np.zeros((len(positions),) * 2, dtype=bool)
    first, second = pairs.first[~is_long], pairs.second[~is_long]
    sure[first, second] = sure[second, first] = True
    return pairs.select(~doubtful | ((sure[pairs.first] & sure[pairs.second]).sum(axis=1) < 2))


def all_bonds(space: Space, positions: Floats, reach: float = BOND) -> Bonds:
    """Return the bonds, including those between fixed atoms, which `bonded_pairs` leaves out."""
    all_free = Space(space.numbers, np.zeros_like(space.fixed), space.cell, space.pbc)
    return bonded_pairs(all_free, positions, reach)


def laid_over(space: Space, moved: Floats, target: Floats) -> Floats:
    """As `aligned`, but in a cell a molecule stays whole where its atoms' nearest images do not."""
    laid = aligned(space, moved, target)
    if space.periodic and longest_move(moves := laid - target) > _TEARING:
        kept = among_nonmetals(space.numbers, all_bonds(space, moved) & all_bonds(space, target))
        pieces = _pieces(kept, len(moves))
        leaders = moves[np.unique(pieces, return_index=True)[1][pieces]]
        return target + leaders + space.shortest(moves - leaders)
    return laid


def lost_bonds(space: Space, before: Floats, after: Floats) -> Bonds:
    """Return the bonds of one structure that are clearly broken in another."""
    after = laid_over(space, after, before) if space.periodic else after
    pairs = _without_diagonals(space, close_pairs(space, before, BOND), before)
    old, new = (stretches(space, pairs, positions) for positions in (before, after))
    return as_bonds(pairs.select(new > np.maximum(BOND, old + _REAL_CHANGE)))


def bond_names(space: Space, bonds: Bonds) -> str:
    """Name the bonds, as in `C0-H3 O2-H5`."""
    labels = [f"{chemical_symbols[number]}{i}" for i, number in enumerate(space.numbers)]
    return " ".join(f"{labels[i]}-{labels[j]}" for i, j in sorted(bonds))


def piece_labels(space: Space, positions: Floats, reach: float = BOND) -> Ints:
    """Number each atom's piece, from 0 in order of first appearance."""
    return _pieces(all_bonds(space, positions, reach), len(positions))


def _pieces(bonds: Bonds, count: int) -> Ints:
    ends = np.array(list(bonds), dtype=int).reshape(-1, 2)
    graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def piece_names(space: Space, positions: Floats, reach: float = BOND) -> str:
    """Name the separate pieces, as in `CH3 + 2 H2`."""
    labels, numbers = piece_labels(space, positions, reach), space.numbers
    pieces = (Symbols(numbers[labels == at]).get_chemical_formula() for at in np.unique(labels))
    return " + ".join(f"{n} {piece}" if n > 1 else piece for piece, n in Counter(pieces).items())


def fragment_labels(
    positions: Floats,
    bond_orders: Floats,
    *,
    threshold: float = BOND_THRESHOLD,
    merge_distance: float = MERGE_DISTANCE,
) -> Ints:
    """Number each atom's fragment, from 0 in order of first appearance.

    Atoms are joined by a bond order above `threshold`. Pieces whose centroids are closer than
    `merge_distance` then count as one.
    """
    count, pieces = connected_components(bond_orders > threshold, directed=False)
    centroids = np.array([positions[pieces == piece].mean(axis=0) for piece in range(count)])
    _, merged = connected_components(cdist(centroids, centroids) < merge_distance, directed=False)
    return merged[pieces].astype(np.intp)


def has_parted(space: Space, start: Floats, end: Floats) -> bool:
    """Whether pieces have come apart. A complex that was loose at the start may stay so."""
    return any(
        piece_labels(space, end, loose).max() > piece_labels(space, start, tight).max()
        for tight, loose in ((PARTIAL_BOND, CONTACT), (CONTACT, IN_TOUCH))
    )


def share_a_neighbour(space: Space, bonds: Pairs, pairs: Pairs) -> Bools:
    """Two ligands of one metal do react with each other, so that neighbour does not count."""
    bonded = np.zeros((len(space.numbers),) * 2, dtype=bool)
    bonded[bonds.first, bonds.second] = bonded[bonds.second, bonds.first] = True
    metal = are_metals(space.numbers)
    ligands = ~(metal[pairs.first] | metal[pairs.second])
    shared = bonded[pairs.first] & bonded[pairs.second] & ~(ligands[:, None] & metal)
    return shared.sum(axis=1) > 0


def half_formed(space: Space, pairs: Pairs, positions: Floats) -> Floats:
    """Return a weight for each pair: 1 for a half-formed bond, falling to 0 for a bond or none.

    Hydrogen bonds and contacts between metal atoms are as long, but at rest, and so get 0.
    """
    stretch, numbers = stretches(space, pairs, positions), space.numbers
    between = (stretch > _RAMP[0]) & (stretch < _RAMP[-1])
    some, length = pairs.select(between), stretch[between]
    weights = np.where(
        share_a_neighbour(space, pairs.select(stretch < _RAMP[1]), some),
        np.interp(length, _RAMP_ACROSS_AN_ANGLE, (0, 1, 1, 0)),
        np.interp(length, _RAMP, (0, 1, 1, 0)),
    )
    full = pairs.select(stretch <= _RAMP[0])
    donor, metal = np.isin(numbers, _DONORS), are_metals(numbers)
    donated = np.zeros(len(numbers), dtype=bool)
    donated[full.first[donor[full.second]]] = donated[full.second[donor[full.first]]] = True
    donated &= numbers == 1
    at_rest = donated[some.first] & donor[some.second] | donated[some.second] & donor[some.first]
    at_rest |= metal[some.first] & metal[some.second]
    result = np.zeros(len(pairs))
    result[between] = weights * ~at_rest
    return result


def still_half_formed(space: Space, pairs: Pairs, positions: Floats, at_start: Floats) -> Floats:
    """As `half_formed`, but a pair with a weight `at_start` keeps it as its atoms drift apart."""
    kept = np.interp(stretches(space, pairs, positions), _RAMP_OF_THE_START, (0, 1, 1, 0))
    return np.maximum(half_formed(space, pairs, positions), at_start * kept)
