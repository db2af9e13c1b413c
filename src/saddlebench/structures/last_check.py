"""What shows that a file was misread or miswritten, whatever its format."""

import logging

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.units import Bohr

from saddlebench.chemistry.bonds import BOND, CRAMPED, LONG_BOND, OVERLAP, STRETCHED_BOND
from saddlebench.errors import InputError
from saddlebench.structures.checks import nearest_neighbours

_TOO_CLOSE_FOR_A_METAL = 0.7
"""A stretch, which is a multiple of two covalent radii."""
_SHORTEST_METAL_BOND = 1.55
"""Å. Cr≡N is shorter, but has a stretch of 0.73; uranyl has 0.66, but is longer."""
_METAL_RADIUS = 1.2
_NOBLE_GASES = (2, 10, 18, 36, 54, 86)
_WHOLE = 0.995


def refuse_partial_occupancy(atoms: Atoms) -> None:
    """Programs that do not use the column fill it with 0."""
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
    distances, neighbours = nearest_neighbours(atoms)
    radii = covalent_radii[atoms.numbers]
    stretches = distances / (radii + radii[neighbours])
    return int(((stretches > CRAMPED) & (stretches < BOND)).sum())


def check_bond_lengths(atoms: Atoms, name: str) -> None:
    """Refuse elements that are too large for their bonds, and warn of those that are too small."""
    distances, neighbours = nearest_neighbours(atoms)
    radii = covalent_radii[atoms.numbers]
    stretches = distances / (radii + radii[neighbours])
    noble = np.isin(atoms.numbers, _NOBLE_GASES)

    def pair(index: np.intp) -> str:
        other = neighbours[index]
        names = f"{atoms.symbols[index]}{index} and {atoms.symbols[other]}{other}"
        return f"{names} are {distances[index]:.2f} Å apart"

    cramped = (stretches < _TOO_CLOSE_FOR_A_METAL) & (distances < _SHORTEST_METAL_BOND)
    for index in np.flatnonzero(cramped & (radii > _METAL_RADIUS)):
        raise InputError(
            f"{pair(index)}, which does not fit these elements. A label such as HO, HG or CA is "
            "read as holmium, mercury or calcium: write the element's own symbol. Lengths are in Å."
        )
    for index in np.flatnonzero(stretches < OVERLAP):
        raise InputError(f"Atoms overlap: {pair(index)}. Positions must be in Å.")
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
