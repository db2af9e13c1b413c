"""Telling what is coordinated to a metal from the bonds that make a molecule what it is.

The IRC from a metal's saddle mostly ends in a complex: of an alkane, of CO₂, or with an agostic
hydrogen. On a surface it ends on the nearest site. Neither is another reaction.
"""

import numpy as np

from saddlebench.arrays import Floats, Ints
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import STRETCHED_BOND, Bond, all_bonds, are_metals
from saddlebench.chemistry.graph import matrix_of, pieces_of
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.geometry.space import Space

MOST_METALS = 3
"""Atoms in a complex. More are a cluster or a surface."""


def is_mediated(numbers: Ints, change: BondChange) -> bool:
    """Whether non-metals react with each other beside a metal."""
    return bool(are_metals(numbers).any() and change.among_nonmetals(numbers).changed)


def is_a_surface(space: Space) -> bool:
    return space.periodic or bool(are_metals(space.numbers).sum() > MOST_METALS)


def net_change(space: Space, before: Floats, after: Floats) -> BondChange:
    """Return the bonds that differ. On a surface, those are the adsorbate's own if it has any."""
    found = BondChange.between(space, before, after)
    return found.deciding(space.numbers) if is_a_surface(space) else found


def other_bonds(space: Space, before: Floats, after: Floats, reaction: BondChange) -> BondChange:
    """Return the changes between two structures that are more than coordination.

    Those are any among the non-metals. In a complex, so is the loss of a ligand, and that of a
    metal's bond which the `reaction` changes, unless a like atom of its ligand has taken it over.
    """
    found = BondChange.between(space, before, after)
    own = found.among_nonmetals(space.numbers)
    if is_a_surface(space) or not (doubtful := found.broken - own.broken):
        return own
    ligands = Skeleton(space, before, ligands_only=True)
    pieces, kinds = pieces_of(ligands.bonded), np.array(ligands.kinds)
    near = matrix_of(all_bonds(space, after, STRETCHED_BOND), len(after))

    def is_lost(bond: Bond) -> bool:
        atom, metal = sorted(bond, key=are_metals(space.numbers).__getitem__)
        like = (pieces == pieces[atom]) & ((kinds == kinds[atom]) | (bond not in reaction.changed))
        return not near[metal, like].any()

    return BondChange(own.formed, own.broken | set(filter(is_lost, doubtful)))
