"""A Hessian: its index, which tells a saddle from other stationary points, and its vibrations."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from ase import units
from scipy.linalg import eigh

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import STEEP
from saddlebench.geometry.space import Space, unit

FLAT = 0.005
"""eV/Å². Nearer zero, the force left at convergence can decide a curvature's sign."""
STEP = 0.005
"""Å, of the finite differences where the engine has no Hessian."""
_LINEAR = 0.03  # Å
_SURE = 3.0  # standard deviations of a curvature
_WAVENUMBER = units._hbar * units.J * units.s / units.invcm  # cm⁻¹ per √(eV/Å²/amu)

HessianKind = Literal["full", "estimated", "lowest_modes"]
"""The lowest modes alone give the index, but no frequencies."""


@dataclass(frozen=True, eq=False)
class Hessian:
    """It holds no masses and no temperature, so it serves every isotope at every temperature."""

    basis: Floats
    """(3N, d), orthonormal and without rigid motion."""
    matrix: Floats
    """(d, d) along the basis, symmetric, in eV/Å²."""
    kind: HessianKind = "full"
    errors: Floats = field(default_factory=lambda: np.empty(0))
    """(n, d, d), random draws of an estimate's error."""
    index_calls: int | None = 0
    """How many calls made the index sure. None if it is not."""
    remark: str = ""

    @cached_property
    def curvatures(self) -> Floats:
        """The eigenvalues, ascending."""
        return np.linalg.eigh(self.matrix)[0]

    @cached_property
    def directions(self) -> Floats:
        """(d, N, 3), the unit eigenvectors that go with the curvatures."""
        return (self.basis @ np.linalg.eigh(self.matrix)[1]).T.reshape(len(self.matrix), -1, 3)

    @property
    def cartesian(self) -> Floats:
        return self.basis @ self.matrix @ self.basis.T

    @property
    def alternatives(self) -> Floats:
        """(2n, d, d), other matrices that the calls of an estimate allow."""
        return self.matrix + np.concatenate([self.errors, -self.errors])

    @cached_property
    def margins(self) -> Floats | float:
        """By how much each curvature may be off."""
        if not len(self.errors):
            return 0.0
        return _SURE * root_mean_square(np.linalg.eigvalsh(self.alternatives) - self.curvatures)

    @property
    def negative_modes(self) -> int:
        return int((self.curvatures < -np.maximum(FLAT, self.margins)).sum())

    @property
    def doubts(self) -> Floats:
        """For each curvature. Under 1, its sign is known, or it is known to be flat."""
        return self.margins / np.maximum(np.abs(self.curvatures), FLAT)

    @property
    def is_sure(self) -> bool:
        return self.index_calls is not None

    @property
    def verdict(self) -> Literal["first_order", "wrong_index", "flat"]:
        """On the point as a saddle. `flat` means that the index hangs on too flat a mode."""
        at_most = int((self.curvatures < np.maximum(FLAT, self.margins)).sum())
        if not self.negative_modes <= 1 <= at_most:
            return "wrong_index"
        # A nearly free rotor beside the clear mode of a reaction leaves no doubt.
        is_clear = self.curvatures[0] < STEEP and self.is_sure
        return "first_order" if self.negative_modes == at_most or is_clear else "flat"

    def vibrations(self, space: Space, positions: Floats, masses: Floats) -> tuple[Floats, Floats]:
        """Return the frequencies in cm⁻¹, with imaginary ones negative, and the lowest mode.

        That is a unit (N, 3) displacement. Masses are in amu.
        """
        if self.kind == "lowest_modes":
            return np.empty(0), self.directions[0]
        frequencies, modes = normal_modes(self, space, positions, masses)
        return frequencies, next(modes)


def normal_modes(
    hessian: Hessian, space: Space, positions: Floats, masses: Floats
) -> tuple[Floats, Iterator[Floats]]:
    moves, inertia = vibrating(space, shape_of(space, positions), hessian.basis, masses)
    squares, modes = eigh(hessian.matrix, inertia)
    return wavenumbers(squares), (unit(moves @ mode).reshape(-1, 3) for mode in modes.T)


def symmetric(matrix: Floats) -> Floats:
    return 0.5 * (matrix + matrix.T)


def root_mean_square(samples: Floats) -> Floats:
    return np.sqrt((samples**2).mean(axis=0))


def vibrating(
    space: Space, positions: Floats, basis: Floats, masses: Floats
) -> tuple[Floats, Floats]:
    """Return the basis as vibrations move along it, and their (d, d) masses.

    Vibrations carry no momentum: each direction gets the rigid motion that cancels its own.
    """
    masses, rigid = np.repeat(masses, 3)[:, None], space.rigid_basis(positions)
    moves = basis - rigid @ np.linalg.solve(rigid.T @ (masses * rigid), rigid.T @ (masses * basis))
    return moves, moves.T @ (masses * moves)


def wavenumbers(squares: Floats) -> Floats:
    """From eV/Å²/amu to cm⁻¹, with imaginary ones negative."""
    return _WAVENUMBER * np.sign(squares) * np.sqrt(np.abs(squares))


def shape_of(space: Space, positions: Floats) -> Floats:
    """Return the geometry that a vibrational analysis takes."""
    return straightened(positions) if space.floating else positions


def straightened(positions: Floats) -> Floats:
    """Put a molecule on its axis if it is linear to within convergence, or it would lose a bend."""
    centre = positions.mean(axis=0)
    axis = np.linalg.svd(positions - centre, full_matrices=False)[2][0]
    on_axis = centre + np.outer((positions - centre) @ axis, axis)
    return on_axis if np.linalg.norm(positions - on_axis, axis=1).max() < _LINEAR else positions
