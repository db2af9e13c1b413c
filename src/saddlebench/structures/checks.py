"""The checks that every structure passes before any costly call, whatever its file's format."""

import logging
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols, covalent_radii
from ase.units import Bohr

from saddlebench.arrays import Bools
from saddlebench.chemistry.bonds import BOND, CRAMPED, LONG_BOND, OVERLAP, STRETCHED_BOND
from saddlebench.errors import InputError

MAX_ATOMS = 5000
MIN_DISTANCE = 0.3
"""Å. Well under the shortest bond, the 0.74 Å of H₂."""
MAX_COORDINATE = 1e6
"""Å. Beyond it, rounding spoils finite differences."""
MIN_VACUUM = 6.0
"""Å between a molecule and its images, for its cell to count as only a box."""

_TOO_CLOSE_FOR_A_METAL = 0.7
"""A stretch, which is a multiple of two covalent radii."""
_SHORTEST_METAL_BOND = 1.55
"""Å. Cr≡N is shorter, but has a stretch of 0.73; uranyl has 0.66, but is longer."""
_METAL_RADIUS = 1.2
_NOBLE_GASES = (2, 10, 18, 36, 54, 86)
_WHOLE = 0.995


def check_geometry(atoms: Atoms) -> None:
    _check_atoms(atoms)
    if fixed_axes(atoms).all():
        raise InputError("Every atom is fixed, so there is nothing to search.")
    _check_cell(atoms)
    nearest = _Neighbours(atoms)
    nearest.refuse_overlap(nearest.distances < MIN_DISTANCE)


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


class _Neighbours:
    """Each atom's nearest other atom or periodic image, and how far away that is."""

    def __init__(self, atoms: Atoms) -> None:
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
        self._others = np.where(found[:, 1] == own, found[:, 0], found[:, 1]) % len(atoms)
        self._symbols, self.distances = atoms.symbols, distances[:, 1]
        self.radii = covalent_radii[atoms.numbers]
        self.stretches = self.distances / (self.radii + self.radii[self._others])

    def names(self, index: np.intp) -> str:
        return " and ".join(f"{self._symbols[at]}{at}" for at in (index, self._others[index]))

    def pair(self, index: np.intp) -> str:
        return f"{self.names(index)} are {self.distances[index]:.2f} Å apart"

    def refuse_overlap(self, too_close: Bools) -> None:
        for index in sorted(np.flatnonzero(too_close), key=self.distances.__getitem__):
            raise InputError(
                f"Atoms {self.names(index)} overlap: they are {self.distances[index]:.3f} Å apart. "
                "Positions must be in Å."
            )


def refuse_partial_occupancy(atoms: Atoms) -> None:
    """Refuse a partly occupied site. An occupancy of 0 means that the column is not used."""
    by_site = atoms.info.get("occupancy")
    shares = (
        [s for site in by_site.values() for s in site.values()] if isinstance(by_site, dict) else []
    )
    for name in ("occupancy", "occupancies", "occ"):
        shares += list(atoms.arrays.get(name, ()))
    if partial := [share for share in shares if isinstance(share, float) and 0 < share < _WHOLE]:
        raise InputError(
            f"A site has an occupancy of {partial[0]:g}, so the file holds an average of several "
            "structures. Keep the sites of one, each with an occupancy of 1."
        )


def count_bonded(atoms: Atoms) -> int:
    """Count the atoms whose nearest neighbour is about a bond's length away."""
    stretches = _Neighbours(atoms).stretches
    return int(((stretches > CRAMPED) & (stretches < BOND)).sum())


def check_bond_lengths(atoms: Atoms, name: str) -> None:
    """Refuse elements that are too large for their bonds, and warn of those that are too small."""
    nearest = _Neighbours(atoms)
    stretches, pair = nearest.stretches, nearest.pair
    noble = np.isin(atoms.numbers, _NOBLE_GASES)
    cramped = (stretches < _TOO_CLOSE_FOR_A_METAL) & (nearest.distances < _SHORTEST_METAL_BOND)
    for index in np.flatnonzero(cramped & (nearest.radii > _METAL_RADIUS)):
        raise InputError(
            f"{pair(index)}, which does not fit these elements. A label such as HO, HG or CA is "
            "read as holmium, mercury or calcium: write the element's own symbol. Lengths are in Å."
        )
    nearest.refuse_overlap(stretches < OVERLAP)
    unbonded = len(atoms) > 2 and not noble.all() and stretches.min() > STRETCHED_BOND
    if unbonded and not atoms.pbc.any() and np.median(stretches) * Bohr < 1.5:
        raise InputError(
            "No two atoms are bonded, and the coordinates look like bohr. "
            "Multiply them by 0.529177 to get Å."
        )
    log = logging.getLogger(__name__)
    if unbonded:
        log.warning("%s: no two atoms are bonded. Are the elements and the unit right?", name)
    for index in np.flatnonzero(noble & (atoms.numbers < 18) & (stretches < LONG_BOND))[:1]:
        log.warning("%s: %s. Is a label such as HE or NE meant for H or N?", name, pair(index))
