"""Bonds and separate pieces, judged by distance or by bond orders."""

from collections import Counter

import numpy as np
from ase.data import covalent_radii
from ase.symbols import Symbols
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from saddlebench.arrays import Floats, Ints
from saddlebench.geometry.pairs import pairs_within
from saddlebench.geometry.space import Space

BOND = 1.3
PARTIAL_BOND = 1.75
CONTACT = 2.0
IN_TOUCH = 3.2
"""Multiples of the sum of two covalent radii. A contact is at most a hydrogen bond, and a
touch the loosest of complexes."""
OVERLAP = 0.5
CRAMPED = 0.65
SURE_BOND = 1.15
STRETCHED_BOND = 1.55
"""The same multiples, for judging a file. No two atoms come as close as an overlap, and only
multiple bonds of metals are cramped."""
PAULING_LENGTH = 0.3
"""Å by which a bond shortens as its order grows e-fold."""
BOND_THRESHOLD = 0.9
"""The paper's text says 0.7, but only 0.9 gives its 238 systems."""
MERGE_DISTANCE = 1.0
"""In Å."""


def single_bond_lengths(first: Ints, second: Ints) -> Floats:
    """In Å, between the elements with these atomic numbers."""
    return covalent_radii[first] + covalent_radii[second]


def bonded_pairs(space: Space, positions: Floats, reach: float = BOND) -> set[tuple[int, int]]:
    radii = covalent_radii[space.numbers]
    pairs = pairs_within(space, positions, 2 * reach * radii.max())
    near = pairs.distances(positions) < reach * (radii[pairs.first] + radii[pairs.second])
    return set(zip(pairs.first[near].tolist(), pairs.second[near].tolist(), strict=True))


def piece_labels(space: Space, positions: Floats, reach: float = BOND) -> Ints:
    """Number each atom's piece, from 0 in order of first appearance."""
    all_free = Space(space.numbers, np.zeros_like(space.fixed), space.cell, space.pbc)
    bonds = np.array(list(bonded_pairs(all_free, positions, reach)), dtype=int).reshape(-1, 2)
    graph = coo_array((np.ones(len(bonds)), tuple(bonds.T)), shape=(len(positions),) * 2)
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
