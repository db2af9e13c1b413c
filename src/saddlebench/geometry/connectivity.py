"""Bonds and separate pieces judged by distance alone, which needs no engine."""

import numpy as np
from ase.data import covalent_radii
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from saddlebench.arrays import Floats, Ints
from saddlebench.geometry.pairs import pairs_within
from saddlebench.geometry.space import Space

BOND = 1.3
CONTACT = 2.0
"""Multiples of the sum of two covalent radii. A contact includes bonds that are half made."""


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
