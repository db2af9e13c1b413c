"""The small first move and the first direction, with which all dimer methods start."""

from typing import Literal

import numpy as np
from ase.data import atomic_masses

from saddlebench.arrays import Floats
from saddlebench.contract import Prior, Start, Surface
from saddlebench.errors import SurfaceError
from saddlebench.geometry.pairs import pairs_within
from saddlebench.geometry.space import unit
from saddlebench.methods.differences import MOST_ATOMS_FOR_A_HESSIAN, difference_hessian

Displacement = Literal["least_coordinated", "softest_mode"]

DISPLACEMENT = 0.01  # Å
_NEIGHBOUR_RADIUS = 3.3  # Å
_OUTWARD_SHARE = 0.2


def first_dimer(kind: Displacement, start: Start, surface: Surface) -> tuple[Floats, Floats]:
    """Return the displaced positions and a unit direction. The user's own direction comes first."""
    direction = start.direction
    if direction is None and kind == "softest_mode":
        direction = _softest_or_none(start, surface)
    if direction is None:
        return least_coordinated(start)
    return start.positions + DISPLACEMENT * direction, direction


def _softest_or_none(start: Start, surface: Surface) -> Floats | None:
    if surface.prior is None:
        surface.warn("with no low-level method for the softest mode, the first direction is random")
    elif len(start.space.free) > MOST_ATOMS_FOR_A_HESSIAN:
        surface.warn("a Hessian of so many atoms is slow, so the first direction is random")
    else:
        try:
            return softest_mode(start, surface.prior)
        except SurfaceError as error:
            surface.warn(f"the low-level method failed ({error}), so the first direction is random")
    return None


def least_coordinated(start: Start) -> tuple[Floats, Floats]:
    """Shake the surroundings of one of the atoms with the fewest neighbours, slightly outwards."""
    space, positions = start.space, start.positions
    pairs = pairs_within(space, positions, _NEIGHBOUR_RADIUS)
    counts = np.bincount(np.append(pairs.first, pairs.second), minlength=len(positions))[space.free]
    centre = start.rng.choice(space.free[counts == counts.min()])
    region = np.arange(len(positions)) == centre
    region[pairs.second[pairs.first == centre]] = True
    region[pairs.first[pairs.second == centre]] = True
    moving = region[:, None] & space.movable

    shake = moving * start.rng.normal(0.0, DISPLACEMENT, positions.shape)
    pushes = pairs.vectors(positions) / pairs.distances(positions)[:, None] ** 3
    outward = np.zeros_like(positions)
    np.add.at(outward, pairs.first, pushes)
    np.subtract.at(outward, pairs.second, pushes)
    outward *= moving
    if np.linalg.norm(outward) > 1e-9:
        push = _OUTWARD_SHARE * np.linalg.norm(shake) * unit(outward)
        shake = (1 - _OUTWARD_SHARE) * shake + push
    return positions + shake, unit(moving * start.rng.normal(size=positions.shape))


def softest_mode(start: Start, prior: Prior) -> Floats:
    """Return the lowest normal mode of the low-level method, as a unit Cartesian direction."""
    space, positions = start.space, start.positions
    movable = space.movable.ravel()
    hessian = difference_hessian(prior, positions, np.eye(positions.size)[:, movable], DISPLACEMENT)
    weights = np.repeat(atomic_masses[space.numbers], 3)[movable] ** -0.5
    _, modes = np.linalg.eigh(0.5 * (hessian + hessian.T) * np.outer(weights, weights))
    direction = np.zeros(positions.size)
    direction[movable] = modes[:, 0] * weights
    return unit(direction).reshape(-1, 3)
