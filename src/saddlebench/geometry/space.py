"""The atoms that a search moves: which motions count, and how far two geometries lie apart."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space, orth

from saddlebench.arrays import Bools, Floats, Ints
from saddlebench.geometry.held import Held, Hold

# Å. A rotation that moves the atoms less than this per radian is the axis of a linear molecule.
_LINEAR = 1e-3


@dataclass(frozen=True, eq=False)
class Space:
    """Everything about a structure that stays the same during a search."""

    numbers: Ints
    fixed: Bools
    """(N,), the atoms that cannot move at all."""
    cell: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    pbc: Bools = field(default_factory=lambda: np.zeros(3, dtype=bool))
    fixed_axes: Bools = field(default_factory=lambda: np.zeros(3, dtype=bool))
    """(N, 3), single coordinates that cannot move."""
    held: Held = field(default_factory=Held)

    @cached_property
    def movable(self) -> Bools:
        """The (N, 3) mask of the coordinates that may change."""
        return ~(self.fixed[:, None] | self.fixed_axes)

    @property
    def anchored(self) -> bool:
        return not self.movable.all()

    @property
    def floating(self) -> bool:
        """Whether it may be moved and turned as a whole."""
        return not (self.periodic or self.anchored)

    @property
    def free(self) -> Ints:
        return np.flatnonzero(~self.fixed)

    @property
    def periodic(self) -> bool:
        return bool(self.pbc.any())

    def masked(self, vectors: Floats) -> Floats:
        """Return (N, 3) vectors with zeros on the fixed atoms and axes."""
        return np.where(self.movable, vectors, 0.0)

    def shortest(self, vectors: Floats) -> Floats:
        """Return the minimum images of (..., 3) vectors."""
        if not self.periodic:
            return vectors
        from ase.geometry import find_mic

        images, _ = find_mic(vectors.reshape(-1, 3), self.cell, self.pbc)
        return images.reshape(vectors.shape)

    def images(self, positions: Floats, chain: Sequence[int]) -> Floats:
        """Return the (k, 3) shifts that put each atom of a chain next to the one before it."""
        links = np.diff(positions[list(chain)], axis=0)
        return np.vstack([np.zeros(3), np.cumsum(self.shortest(links) - links, axis=0)])

    def holding(self, holds: Sequence[Hold]) -> "Space":
        return replace(self, held=Held(tuple(holds), self.movable))

    def rigid_basis(self, positions: Floats) -> Floats:
        """Return orthonormal (3N, k) rigid motions that keep the cell and the fixed atoms."""
        lattice = self.cell[self.pbc]
        axes = np.eye(3) if len(lattice) == 0 else np.empty((0, 3))
        if len(lattice) == 1:
            axes = lattice / np.linalg.norm(lattice)
        centred = positions - positions.mean(axis=0)
        translations = np.broadcast_to(np.eye(3)[:, None], (3, *positions.shape))
        motions = np.concatenate([translations, np.cross(axes[:, None], centred)])
        motions = motions.reshape(len(motions), -1).T
        if self.anchored:
            on_fixed = ~self.movable.ravel()
            motions = motions @ null_space(np.linalg.qr(motions[on_fixed], mode="r"), rcond=1e-6)
            motions[on_fixed] = 0.0
        basis, sizes, _ = np.linalg.svd(motions, full_matrices=False)
        return basis[:, sizes > _LINEAR]

    def internal_basis(self, positions: Floats) -> Floats:
        """Return orthonormal (3N, d) motions of the free atoms with no rigid part."""
        movable = self.movable.ravel()
        rigid = self.rigid_basis(positions)[movable]
        complete, _ = np.linalg.qr(rigid, mode="complete")
        basis = np.zeros((positions.size, len(rigid) - rigid.shape[1]))
        basis[movable] = complete[:, rigid.shape[1] :]
        return basis

    def barred_basis(self, positions: Floats) -> Floats:
        """Return an orthonormal basis of rigid motions and those that change a held coordinate."""
        rigid = self.rigid_basis(positions)
        return orth(np.hstack([rigid, self.held.normals(positions).T])) if self.held else rigid

    def vibration_basis(self, positions: Floats) -> Floats:
        """Return an orthonormal basis of the internal motions that change no held coordinate."""
        basis = self.internal_basis(positions)
        return basis @ null_space(self.held.normals(positions) @ basis) if self.held else basis

    def without_rigid(self, positions: Floats, vector: Floats) -> Floats:
        """Return an (N, 3) displacement less its rigid part."""
        return across(self.rigid_basis(positions), vector)


def across(basis: Floats, vector: Floats) -> Floats:
    """Return an (N, 3) vector less its part along the orthonormal columns of a (3N, k) basis."""
    return vector - (basis @ (vector.ravel() @ basis)).reshape(-1, 3)


def unit(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector)


def longest_move(step: Floats) -> float:
    """Return how far an (N, 3) step takes the atom that it moves most."""
    return float(np.sqrt((step * step).sum(axis=1).max()))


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
