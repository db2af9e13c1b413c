"""The symmetry of a minimum, and which structures near it that symmetry makes equal."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from saddlebench.arrays import Floats, Ints
from saddlebench.geometry.space import Space, aligned, longest_move

_EXACT = 0.05  # Å that an atom of a symmetric minimum may be off
_UNLIKE = 1e3  # Å², the cost of laying an atom over one of another kind

Operation = tuple[Ints, Floats]
"""It takes (N, 3) displacements to `displacements[order] @ rotation`, mirrored or not."""


class Symmetry:
    """Two atoms are alike if their rows of `labels` agree, and both or neither is fixed.

    The cell counts, so a supercell may have less symmetry than its crystal.
    """

    def __init__(self, space: Space, minimum: Floats, labels: Floats) -> None:
        self._space, self._minimum = space, minimum
        marks = np.column_stack([labels, space.fixed])
        self._kinds = np.unique(marks, axis=0, return_inverse=True)[1].ravel()
        self.operations: list[Operation] = [(np.arange(len(minimum)), np.eye(3))]
        if (space.movable.any(axis=1) != space.movable.all(axis=1)).any():
            return  # a rotation could turn a fixed axis into a free one
        if space.periodic:
            self.operations = list(_space_group(space, minimum, self._kinds)) or self.operations
        else:
            self.operations = list(congruences(self._kinds, minimum, minimum, _EXACT))

    def displacements(self, positions: Floats) -> Floats:
        """Return the moves from the minimum, without any motion of the whole."""
        moves = aligned(self._space, positions, self._minimum) - self._minimum
        drifts = self._space.periodic and not self._space.anchored
        return moves - np.median(moves, axis=0) if drifts else moves

    def are_equal(self, one: Floats, other: Floats, within: float) -> bool:
        """Whether an image of one has each atom `within` so many Å of its place in the other."""
        if self._space.floating:  # also with like atoms exchanged, as in a methyl group that turned
            return any(congruences(self._kinds, one, other, within))
        return any(self._matches(one, other, within))

    def copies(self, positions: Floats, within: float) -> int:
        """Count the different images of a structure, itself included."""
        return round(
            len(self.operations) / max(1, sum(self._matches(positions, positions, within)))
        )

    def order_of_the_minimum(self, positions: Floats, within: float) -> Ints | None:
        """Return the order of its atoms in which a structure is the minimum, if there is one."""
        if longest_move(self.displacements(positions)) < within:
            return np.arange(len(positions))
        if not self._space.floating:
            return None
        found = congruences(self._kinds, positions, self._minimum, within)
        return next((order for order, rotation in found if np.linalg.det(rotation) > 0), None)

    def _matches(self, one: Floats, other: Floats, within: float) -> Iterator[bool]:
        moves, wanted = self.displacements(one), self.displacements(other)
        for order, rotation in self.operations:
            image: Floats = moves[order] @ rotation
            if self._space.floating:
                image = aligned(self._space, self._minimum + image, self._minimum + wanted)
                image -= self._minimum
            yield longest_move(image - wanted) < within


def congruences(kinds: Ints, one: Floats, other: Floats, within: float) -> Iterator[Operation]:
    """Yield each way of laying one structure over another, both centred."""
    one, other = one - one.mean(axis=0), other - other.mean(axis=0)
    radii, own_radii = np.linalg.norm(other, axis=1), np.linalg.norm(one, axis=1)
    if np.abs(np.sort(radii) - np.sort(own_radii)).max() > within:
        return
    # An operation is known by its hand, and by where it takes two atoms off a line with the centre.
    first = radii.argmax()
    marks = [first, np.linalg.norm(np.cross(other, other[first]), axis=1).argmax()]
    span, seen = np.linalg.norm(np.subtract(*other[marks])), set()
    twins = [
        np.flatnonzero((kinds == kinds[i]) & (abs(own_radii - radii[i]) < within)) for i in marks
    ]
    for pair, hand in product(map(list, product(*twins)), (1, -1)):
        if abs(np.linalg.norm(np.subtract(*one[pair])) - span) < 2 * within:
            gaps = cdist(other, one @ _rotation(one[pair], other[marks], hand), "sqeuclidean")
            order = linear_sum_assignment(gaps + _UNLIKE * (kinds[:, None] != kinds))[1]
            rotation, key = _rotation(one[order], other, hand), (hand, order.tobytes())
            if key not in seen and longest_move(one[order] @ rotation - other) < within:
                seen.add(key)
                yield order, rotation


def _rotation(moved: Floats, target: Floats, hand: int) -> Floats:
    left, _, right = np.linalg.svd(moved.T @ target)
    left[:, -1] *= hand * np.sign(np.linalg.det(left @ right))
    return left @ right


def _space_group(space: Space, positions: Floats, kinds: Ints) -> Iterator[Operation]:
    import spglib
    from ase.cell import Cell

    # Along an open direction the images are set far apart, at right angles to the rest.
    cell = Cell(space.cell * space.pbc[:, None]).complete().array
    cell[~space.pbc] *= 3 * np.ptp(positions, axis=0).max() + 10
    scaled = positions @ np.linalg.inv(cell)
    found = spglib.get_symmetry_dataset((cell, scaled, kinds), _EXACT, _throw=True)  # type: ignore[arg-type]
    for turn, shift in zip(found.rotations, found.translations, strict=True) if found else ():
        gaps = scaled[:, None] - (scaled @ turn.T + shift)
        order = np.linalg.norm((gaps - gaps.round()) @ cell, axis=2).argmin(axis=1)
        yield order, np.linalg.solve(cell, turn.T @ cell)
