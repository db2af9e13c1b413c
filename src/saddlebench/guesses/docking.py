"""Bringing the separate molecules of one end to where they can react."""

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import bond_lengths, piece_labels
from saddlebench.geometry.rmsd import superposed
from saddlebench.geometry.space import Space

_APPROACH = 1.1  # Å further apart than at the other end
_CLOSEST = 1.3  # Å between two atoms' covalent spheres
_TRIES = 4


def docked(space: Space, positions: Floats, other: Floats) -> Floats:
    """Move each molecule rigidly, so that it faces the atoms that it meets at the `other` end."""
    labels, others = piece_labels(space, positions), piece_labels(space, other)
    if not labels.any() or not space.floating:
        return positions
    first, second = np.triu_indices(len(labels), 1)
    apart = labels[first] != labels[second]
    closest = (bond_lengths(space.numbers, first, second) + _CLOSEST)[apart]
    wanted = np.maximum(pdist(other)[apart] + _APPROACH, closest)
    weights = (others[first] == others[second])[apart] * (closest / wanted) ** 3
    pieces = [labels == label for label in np.unique(labels)]
    laid = positions.copy()
    for piece in pieces:
        laid[piece] = superposed(positions[piece], other[piece])

    def placed(poses: Floats) -> Floats:
        moved = laid.copy()
        for piece, (turn, shift) in zip(pieces[1:], poses.reshape(-1, 2, 3), strict=True):
            centre = laid[piece].mean(axis=0)
            moved[piece] = Rotation.from_rotvec(turn).apply(laid[piece] - centre) + centre + shift
        return moved

    def misfit(poses: Floats) -> Floats:
        distances = pdist(placed(poses))[apart]
        clashes = 3 * np.minimum(distances - closest, 0.0)
        return np.concatenate([weights * (distances - wanted), clashes, 0.02 * poses])

    starts = np.random.default_rng(0).normal(size=(_TRIES, 6 * len(pieces) - 6))
    starts[0] *= 0.01
    best = min(
        (least_squares(misfit, start, xtol=1e-4) for start in starts), key=lambda fit: fit.cost
    )
    return placed(best.x)
