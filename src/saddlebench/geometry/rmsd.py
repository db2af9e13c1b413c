"""Root-mean-square displacement."""

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.geometry.space import Space


def rmsd(space: Space, one: Floats, other: Floats) -> float:
    """Return the RMSD in Å: after the best rotation for a free molecule, else as they stand."""
    if not (space.periodic or space.fixed.any()):
        one, other = one - one.mean(axis=0), other - other.mean(axis=0)
        left, _, right = np.linalg.svd(one.T @ other)
        left[:, -1] *= np.sign(np.linalg.det(left @ right))  # a mirror image is not a rotation
        one = one @ left @ right
    moves = space.shortest(one - other)[space.free]
    return float(np.sqrt((moves**2).sum(axis=1).mean()))
