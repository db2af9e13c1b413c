"""Telling what is coordinated to a metal from the bonds that make a molecule what it is.

The IRC from a metal's saddle mostly ends in a complex: of an alkane, of CO₂, or with an agostic
hydrogen. On a surface it ends on the nearest site. Neither is another reaction.
"""

import numpy as np

from saddlebench.arrays import Floats, Ints
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import (
    IN_TOUCH,
    STRETCHED_BOND,
    Bond,
    all_bonds,
    are_metals,
    stretches,
)
from saddlebench.chemistry.graph import matrix_of, pieces_of
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.geometry.pairs import Pairs
from saddlebench.geometry.space import Space, unit

MOST_METALS = 3
"""Atoms in a complex. More are a cluster or a surface."""
_LEAST_RATE = 0.5  # Å that a bond lengthens, per Å of an aim that is meant to break it
_AS_FAST = 0.7  # share of the fastest bond's rate


def is_mediated(numbers: Ints, change: BondChange) -> bool:
    """Whether non-metals react with each other beside a metal."""
    return bool(are_metals(numbers).any() and change.among_nonmetals(numbers).changed)


def is_a_surface(space: Space) -> bool:
    return space.periodic or bool(are_metals(space.numbers).sum() > MOST_METALS)


def aimed_at(space: Space, pairs: Pairs, positions: Floats, aim: Floats | None) -> Floats:
    """Return 1 for each of an adsorbate's own bonds that an (N, 3) aim makes or breaks, else 0.

    Many of its contacts with the metal are as long as a half-formed bond, and none of them reacts.
    """
    metals = are_metals(space.numbers)
    if aim is None or not (metals.any() and is_a_surface(space)):
        return np.zeros(len(pairs))
    stretch, aim = stretches(space, pairs, positions), unit(aim)
    rates = np.abs(np.vecdot(pairs.vectors(positions), aim[pairs.first] - aim[pairs.second]))
    rates /= pairs.distances(positions)
    rates *= ~(metals[pairs.first] | metals[pairs.second]) & (stretch < IN_TOUCH)
    shares = (rates > _LEAST_RATE) * rates / stretch  # its neighbours leave with the atom too
    return (shares > _AS_FAST * shares.max()).astype(float)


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
