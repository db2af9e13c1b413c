"""The index of the true Hessian, which tells a first-order saddle from other stationary points."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from ase import units
from scipy.linalg import eigh

from saddlebench.arrays import Floats
from saddlebench.geometry.space import Space, unit

FLAT = 0.005
"""eV/Å². Nearer zero, the force left at convergence can decide a curvature's sign."""
STEP = 0.005
"""Å, of the finite differences where the engine has no Hessian."""
_LINEAR = 0.03  # Å
_WAVENUMBER = units._hbar * units.J * units.s / units.invcm  # cm⁻¹ per √(eV/Å²/amu)


@dataclass(frozen=True, eq=False)
class Verification:
    curvatures: Floats
    """Eigenvalues without rigid modes, ascending, in eV/Å²."""
    mode: Floats
    """The lowest normal mode, as a unit (N, 3) displacement."""
    frequencies_cm: Floats
    """Ascending, with imaginary ones negative. Empty if only the index was measured."""
    directions: Floats
    """(k, N, 3), the unit eigenvectors that go with the curvatures."""
    margins: Floats | float = 0.0
    """By how much each curvature may be off, if it is an estimate."""

    @property
    def imaginary_cm(self) -> float | None:
        lowest = self.frequencies_cm.min(initial=0.0)
        return float(-lowest) if lowest < 0 else None

    @property
    def negative_modes(self) -> int:
        return int((self.curvatures < -np.maximum(FLAT, self.margins)).sum())

    @property
    def doubts(self) -> Floats:
        """For each curvature. Under 1, its sign is known, or it is known to be flat."""
        return self.margins / np.maximum(np.abs(self.curvatures), FLAT)

    @property
    def verdict(self) -> Literal["first_order", "wrong_index", "flat"]:
        at_most = int((self.curvatures < np.maximum(FLAT, self.margins)).sum())
        if not self.negative_modes <= 1 <= at_most:
            return "wrong_index"
        return "first_order" if self.negative_modes == at_most else "flat"

    def remark(self) -> str:
        if self.verdict == "wrong_index":
            return f"the Hessian has {self.negative_modes} negative modes"
        flattest = min(self.curvatures, key=abs)
        flat = f"a mode of curvature {flattest:.4f} eV/Å² is too flat to judge"
        return flat if self.verdict == "flat" else ""


def analyse(
    space: Space, positions: Floats, basis: Floats, hessian: Floats, masses: Floats
) -> Verification:
    """Judge a (d, d) Hessian given along the internal (3N, d) basis, with masses in amu."""
    hessian = 0.5 * (hessian + hessian.T)
    moves, inertia = vibrating(space, positions, basis, masses)
    squares, modes = eigh(hessian, inertia)
    mode = unit(moves @ modes[:, 0]).reshape(-1, 3)
    curvatures, directions = np.linalg.eigh(hessian)
    directions = (basis @ directions).T.reshape(-1, *positions.shape)
    return Verification(curvatures, mode, wavenumbers(squares), directions)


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


def straightened(positions: Floats) -> Floats:
    """Put a molecule on its axis if it is linear to within convergence, or it would lose a bend."""
    centre = positions.mean(axis=0)
    axis = np.linalg.svd(positions - centre, full_matrices=False)[2][0]
    on_axis = centre + np.outer((positions - centre) @ axis, axis)
    return on_axis if np.linalg.norm(positions - on_axis, axis=1).max() < _LINEAR else positions
