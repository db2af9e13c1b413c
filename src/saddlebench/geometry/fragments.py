"""Molecular fragments from bond orders."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from saddlebench.arrays import Floats, Ints

BOND_THRESHOLD = 0.9
"""The paper's text says 0.7, but only 0.9 gives its 238 systems."""
MERGE_DISTANCE = 1.0
"""In Å."""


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
