"""Which bonds form and break along a mode."""

import numpy as np
from ase.data import chemical_symbols, covalent_radii

from saddlebench.arrays import Bools, Floats
from saddlebench.geometry.pairs import pairs_within
from saddlebench.geometry.space import Space, unit

# Lengths as multiples of the sum of the covalent radii.
_FULL_BOND = 1.07
_PARTIAL_BOND = 1.75
_ACROSS_AN_ANGLE = 1.45
# A bond takes part if its length changes this fast per Å of mode, and by this share of the fastest.
_MIN_RATE = 0.2
_MIN_SHARE = 0.3
_NONMETALS = (1, 2, *range(5, 11), *range(14, 19), *range(32, 37), *range(51, 55), 85, 86)


def bond_changes(space: Space, positions: Floats, mode: Floats) -> tuple[str, str]:
    """Name the partial bonds that shorten, and those that lengthen, as in `C0-H3 O2-H5`."""
    radii = covalent_radii[space.numbers]
    pairs = pairs_within(space, positions, 2 * _PARTIAL_BOND * radii.max())
    first, second, distances = pairs.first, pairs.second, pairs.distances(positions)
    stretch = distances / (radii[first] + radii[second])

    bonded = np.zeros((len(positions), len(positions)), dtype=bool)
    bonded[first[stretch < _FULL_BOND], second[stretch < _FULL_BOND]] = True
    bonded |= bonded.T
    # Two ligands of one metal do react with each other, so that neighbour does not count.
    metal = ~np.isin(space.numbers, _NONMETALS)
    ligands = ~(metal[first] | metal[second])
    share_a_neighbour = (bonded[first] & bonded[second] & ~(ligands[:, None] & metal)).any(axis=1)
    longest = np.where(share_a_neighbour, _ACROSS_AN_ANGLE, _PARTIAL_BOND)

    direction = unit(mode)
    rates = (pairs.vectors(positions) * (direction[first] - direction[second])).sum(1) / distances
    rates = np.where((stretch > _FULL_BOND) & (stretch < longest), rates, 0.0)
    threshold = max(_MIN_RATE, _MIN_SHARE * np.abs(rates).max(initial=0.0))

    def names(selected: Bools) -> str:
        labels = [f"{chemical_symbols[number]}{i}" for i, number in enumerate(space.numbers)]
        bonds = sorted(set(zip(first[selected], second[selected], strict=True)))
        return " ".join(f"{labels[i]}-{labels[j]}" for i, j in bonds)

    return names(rates < -threshold), names(rates > threshold)
