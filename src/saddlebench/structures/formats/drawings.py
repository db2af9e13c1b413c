"""Refusing what editors and databases save in place of a whole molecule in three dimensions."""

import logging
from collections.abc import Mapping

import numpy as np
from ase import Atoms
from ase.data import covalent_radii

from saddlebench.errors import InputError
from saddlebench.structures.checks import check_geometry

Bonds = Mapping[tuple[int, int], float]
"""Orders, by atom indices."""

_VALENCES = {5: 3, 6: 4, 7: 3, 8: 2, 14: 4, 15: 3, 16: 2}
_PAULING = 0.3  # Å by which a bond shortens as its order grows e-fold
# As multiples of two covalent radii: a half-made bond, and one across an angle.
_CONTACT, _ACROSS_AN_ANGLE = 1.75, 1.3


def bond_lengths(positions: list[list[float]], names: list[str]) -> list[float]:
    """Return each atom's shortest distance in Å, as if its hydrogens were carbons."""
    from scipy.spatial import KDTree

    if len(positions) < 2:
        return [np.inf] * len(positions)
    distances, found = KDTree(positions).query(positions, k=range(2, min(len(positions), 5) + 1))
    hydrogen = np.array([name.lstrip(" 0123456789")[:1] in "Hh" for name in names])
    longer = (covalent_radii[6] - covalent_radii[1]) * (hydrogen[found] & ~hydrogen[:, None])
    return (distances + longer).min(axis=1).tolist()


def usual_valence(number: int, charge: int = 0) -> int:
    """An ion has the valence of the element that it is isoelectronic with."""
    return _VALENCES.get(number - charge, 0) if number in _VALENCES else 0


def refuse_drawing(atoms: Atoms, bonds: Bonds, marked_2d: bool) -> None:
    """A flat molecule can be real, but not with its bonds to hydrogen as long as the others."""
    if not len(atoms) or atoms.positions[:, 2].any():
        return
    lengths = [atoms.get_distance(*pair) for pair in bonds]
    kinds = {1 in atoms.numbers[list(pair)] for pair in bonds}
    if marked_2d or (len(kinds) == 2 and len(bonds) > 2 and np.ptp(lengths) < 0.01):
        raise InputError("It is a 2D drawing, not a geometry. Save it with 3D coordinates.")


def refuse_missing_hydrogens(atoms: Atoms, bonds: Bonds, valences: list[int], spare: int) -> None:
    """Count the open valences, of which `spare` may be radicals or ions that the file cannot mark.

    Near a saddle a bond table is unreliable, so close atoms count as bonded too.
    """
    check_geometry(atoms)
    radii = covalent_radii[atoms.numbers]
    lengths, single = atoms.get_all_distances(), radii[:, None] + radii
    np.fill_diagonal(lengths, np.inf)
    listed = np.zeros_like(lengths)
    for (first, second), order in bonds.items():
        listed[first, second] = listed[second, first] = order
    bonded = (listed > 0) | (lengths < 1.15 * single)
    missing = {}
    for index in np.flatnonzero(valences):
        reach = np.where(bonded[bonded[index]].any(axis=0), _ACROSS_AN_ANGLE, _CONTACT)
        by_length = np.exp((single[index] - lengths[index]) / _PAULING).clip(1, 3)
        orders = np.maximum(listed[index], by_length * (lengths[index] < reach * single[index]))
        if (count := int(valences[index] - orders.sum() + 0.35)) > 0:
            missing[f"{atoms.symbols[index]}{index}"] = count
    names = " ".join(list(missing)[:6])
    if sum(missing.values()) > spare:
        raise InputError(
            f"Hydrogens are missing, on {names}. Add them; or, if the atoms are all there, save "
            "the structure as XYZ with its charge and multiplicity."
        )
    if missing:
        logging.getLogger(__name__).warning("A valence is open on %s. Is a hydrogen lost?", names)
