"""Laying one geometry over another, and the root-mean-square displacement that is left."""

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.geometry.space import Space


def superposed(moved: Floats, target: Floats) -> Floats:
    """Return `moved` after the translation and rotation that bring it nearest to `target`."""
    moved, centre = moved - moved.mean(axis=0), target.mean(axis=0)
    left, _, right = np.linalg.svd(moved.T @ (target - centre))
    left[:, -1] *= np.sign(np.linalg.det(left @ right))  # a mirror image is not a rotation
    return moved @ left @ right + centre


def aligned(space: Space, moved: Floats, target: Floats) -> Floats:
    """Return the copy of `moved` nearest to `target`: turned if it is free, else by its images."""
    if not space.floating:
        return target + space.shortest(moved - target)
    return superposed(moved, target)


def rmsd(space: Space, one: Floats, other: Floats) -> float:
    """Return the RMSD of the free atoms in Å, after aligning."""
    moves = (aligned(space, one, other) - other)[space.free]
    return float(np.sqrt((moves**2).sum(axis=1).mean()))
