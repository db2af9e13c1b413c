"""The checks that every starting structure passes before any costly call."""

from typing import Any

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from saddlebench.arrays import Bools, Floats, Ints
from saddlebench.errors import InputError

MAX_ATOMS = 5000
MIN_DISTANCE = 0.3
"""Å. Well under the shortest bond, the 0.74 Å of H₂."""
MAX_COORDINATE = 1e6
"""Å. Beyond it, rounding spoils finite differences."""
MIN_VACUUM = 6.0
"""Å between a molecule and its images, for its cell to count as only a box."""


def check_geometry(atoms: Atoms) -> None:
    _check_atoms(atoms)
    if fixed_axes(atoms).all():
        raise InputError("Every atom is fixed, so there is nothing to search.")
    _check_cell(atoms)
    _check_overlap(atoms)


def fixed_axes(atoms: Atoms) -> Bools:
    """Return which (N, 3) coordinates are fixed. A kind that cannot be held is refused."""
    fixed = np.zeros((len(atoms), 3), dtype=bool)
    for constraint in atoms.constraints:
        kind = type(constraint).__name__
        if kind in ("FixInternals", "FixBondLengths"):
            continue
        if kind not in ("FixAtoms", "FixCartesian", "FixScaled"):
            raise InputError(
                f"The constraint {kind} is not supported: only whole atoms (FixAtoms), their x, y "
                "and z (FixCartesian), and bonds, angles and torsions (FixInternals) can be held."
            )
        axes = np.array(getattr(constraint, "mask", [True] * 3), dtype=bool)
        try:
            fixed[constraint.index] |= _across(atoms, ~axes) if kind == "FixScaled" else axes
        except IndexError:
            raise InputError(f"{kind} names an atom beyond the {len(atoms)} there are.") from None
    return fixed


def constraints_for(fixed: Bools) -> list[Any]:
    """Return ASE's constraints for these (N, 3) fixed coordinates."""
    if not fixed.any():
        return []
    from ase.constraints import FixAtoms, FixCartesian  # takes half a second to import

    kinds = [axes for axes in np.unique(fixed, axis=0)[::-1] if axes.any()]
    groups = [(axes, np.flatnonzero((fixed == axes).all(axis=1))) for axes in kinds]
    return [FixAtoms(atoms) if axes.all() else FixCartesian(atoms, axes) for axes, atoms in groups]


def _across(atoms: Atoms, along: Bools) -> Bools:
    """Return the axes that an atom keeps if it may move `along` these cell vectors."""
    reached = (np.abs(atoms.cell.complete()[along]) > 1e-6).any(axis=0)
    if reached.sum() != along.sum():
        flags = " ".join("T" if free else "F" for free in along)
        raise InputError(
            f"Selective dynamics {flags} in this cell fixes a direction that is not x, y or z, "
            "which is not supported. Turn the cell so that the free vectors lie along the axes."
        )
    return ~reached


def out_of_its_box(atoms: Atoms) -> Atoms | None:
    """Return a molecule whole and not periodic, if vacuum parts it from all its images."""
    lattice = atoms.cell.array[atoms.pbc]
    molecule = atoms.copy()
    for vector, dual in zip(lattice, np.linalg.pinv(lattice).T, strict=True):
        fractions = atoms.positions @ dual
        ordered = np.sort(fractions % 1.0)
        gaps = np.diff(ordered, append=ordered[0] + 1.0)
        if gaps.max() / np.linalg.norm(dual) < MIN_VACUUM:
            return None
        cells = np.floor(fractions - ordered[gaps.argmax()] - gaps.max() / 2)
        molecule.positions -= np.outer(cells - cells[0], vector)
    molecule.pbc = False
    return molecule


def _check_atoms(atoms: Atoms) -> None:
    if len(atoms) == 0:
        raise InputError("The structure has no atoms.")
    if len(atoms) == 1:
        raise InputError("The structure has one atom, and a lone atom has no saddle point.")
    if len(atoms) > MAX_ATOMS:
        raise InputError(f"The structure has {len(atoms)} atoms; the limit is {MAX_ATOMS}.")
    for index in np.flatnonzero((atoms.numbers < 1) | (atoms.numbers >= len(chemical_symbols))):
        raise InputError(f"Atom {index} is a dummy atom, not an element. Remove it.")
    for index in np.flatnonzero(~(np.abs(atoms.positions) < MAX_COORDINATE).all(axis=1)):
        raise InputError(f"Atom {index} has an impossible position: {atoms.positions[index]}.")
    masses = atoms.get_masses()
    for index in np.flatnonzero(~((masses > 0) & np.isfinite(masses))):
        raise InputError(f"Atom {index} has an impossible mass: {masses[index]}.")


def _check_cell(atoms: Atoms) -> None:
    periodic = atoms.cell.array[atoms.pbc]
    if not len(periodic):
        return
    if not (np.abs(atoms.cell.array) < MAX_COORDINATE).all():
        raise InputError("The cell has a vector that is not a finite length.")
    if np.linalg.svd(periodic, compute_uv=False).min() < MIN_DISTANCE:
        raise InputError("The structure is periodic, but its cell is missing or flat.")


def _check_overlap(atoms: Atoms) -> None:
    distances, neighbours = nearest_neighbours(atoms)
    first = int(distances.argmin())
    if distances[first] < MIN_DISTANCE:
        second = int(neighbours[first])
        raise InputError(
            f"Atoms {atoms.symbols[first]}{first} and {atoms.symbols[second]}{second} overlap: "
            f"they are {distances[first]:.3f} Å apart. Positions must be in Å."
        )


def nearest_neighbours(atoms: Atoms) -> tuple[Floats, Ints]:
    """Return each atom's distance to the nearest other atom or image, and that one's index."""
    from scipy.spatial import KDTree

    images = positions = atoms.positions
    if atoms.pbc.any():
        lattice = atoms.cell.array[atoms.pbc]
        positions = positions - np.floor(positions @ np.linalg.pinv(lattice)) @ lattice
        steps = np.indices((3,) * len(lattice)).reshape(len(lattice), -1).T - 1
        images = (positions + (steps @ lattice)[:, None]).reshape(-1, 3)
    distances, found = KDTree(images).query(positions, k=2)
    own = np.arange(len(positions)) + (len(images) - len(positions)) // 2  # they are midmost
    # Of two atoms on one spot, either may come first.
    return distances[:, 1], np.where(found[:, 1] == own, found[:, 0], found[:, 1]) % len(atoms)
