"""Which bonds form and break along a mode."""

import numpy as np
from ase.data import chemical_symbols, covalent_radii

from saddlebench.arrays import Bools, Floats
from saddlebench.chemistry.bonds import PARTIAL_BOND, piece_labels
from saddlebench.chemistry.partial_bonds import half_formed, share_a_neighbour, stretches
from saddlebench.geometry.pairs import Pairs, pairs_within
from saddlebench.geometry.space import Space, unit

Bonds = set[tuple[int, int]]

STEEP = -0.4
"""eV/Å². No motion of two molecules that merely touch has a curvature below this."""
# Lengths as multiples of the sum of the covalent radii.
_FULL_BOND = 1.07
_CLEARLY_STRETCHED = 1.22  # H₂ has 1.19
_ACROSS_A_SMALL_RING = 1.29
_ACROSS_AN_ANGLE = 1.45
_EARLY_BOND = 2.4  # as when a radical adds
# A bond takes part if its length changes this fast per Å of mode, and by this share of the fastest.
_MIN_RATE = 0.2
_MIN_SHARE = 0.3


def bond_changes(
    space: Space, positions: Floats, mode: Floats, curvature: float = 0.0
) -> tuple[str, str]:
    shorter, longer = changing_bonds(space, positions, mode, curvature)
    return bond_names(space, shorter), bond_names(space, longer)


def changing_bonds(
    space: Space, positions: Floats, mode: Floats, curvature: float
) -> tuple[Bonds, Bonds]:
    """Return the partial bonds that shorten, and those that lengthen."""
    pairs = pairs_within(space, positions, 2 * _EARLY_BOND * covalent_radii[space.numbers].max())
    stretch = stretches(space, pairs, positions)
    across = share_a_neighbour(space, pairs.select(stretch < _FULL_BOND), pairs)
    partial = (stretch > _FULL_BOND) & (stretch < np.where(across, _ACROSS_AN_ANGLE, PARTIAL_BOND))

    relative = (unit(mode)[pairs.first] - unit(mode)[pairs.second]) * pairs.vectors(positions)
    rates = relative.sum(axis=1) / pairs.distances(positions)
    if curvature < STEEP and not (np.abs(rates[partial]) > _MIN_RATE).any():
        pieces = piece_labels(space, positions, PARTIAL_BOND)
        gaps = np.where(pieces[pairs.first] != pieces[pairs.second], stretch, np.inf)
        partial = (gaps < _EARLY_BOND) & (gaps == gaps.min(initial=np.inf))
    rates = np.where(partial, rates, 0.0)
    threshold = max(_MIN_RATE, _MIN_SHARE * np.abs(rates).max(initial=0.0))
    return _bonds(pairs, rates < -threshold), _bonds(pairs, rates > threshold)


def half_formed_bonds(space: Space, positions: Floats) -> Bonds:
    """Return the bonds that a guess has clearly left half formed."""
    pairs = pairs_within(space, positions, 2 * PARTIAL_BOND * covalent_radii[space.numbers].max())
    stretch = stretches(space, pairs, positions)
    across = share_a_neighbour(space, pairs.select(stretch < _FULL_BOND), pairs)
    clear = (half_formed(space, pairs, positions) == 1) & (stretch > _CLEARLY_STRETCHED)
    return _bonds(pairs, clear & ~(across & (stretch > _ACROSS_A_SMALL_RING)))


def bond_names(space: Space, bonds: Bonds) -> str:
    """As in `C0-H3 O2-H5`."""
    labels = [f"{chemical_symbols[number]}{i}" for i, number in enumerate(space.numbers)]
    return " ".join(f"{labels[i]}-{labels[j]}" for i, j in sorted(bonds))


def _bonds(pairs: Pairs, selected: Bools) -> Bonds:
    return set(zip(pairs.first[selected].tolist(), pairs.second[selected].tolist(), strict=True))
