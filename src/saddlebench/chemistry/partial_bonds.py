"""Which pairs of atoms are on their way to or from a bond, judged by their distance."""

import numpy as np

from saddlebench.arrays import Bools, Floats
from saddlebench.chemistry.bonds import ACROSS_AN_ANGLE, FULL_BOND, LONG_BOND, stretches
from saddlebench.geometry.pairs import Pairs
from saddlebench.geometry.space import Space

NONMETALS = (1, 2, *range(5, 11), *range(14, 19), *range(32, 37), *range(51, 55), 85, 86)
_DONORS = (7, 8, 9)
# Stretches at which a pair's weight begins to rise, is 1, begins to fall, and is 0 again.
_RAMP = (FULL_BOND, LONG_BOND, 1.62, 1.82)
_RAMP_ACROSS_AN_ANGLE = (FULL_BOND, LONG_BOND, ACROSS_AN_ANGLE, 1.58)
_RAMP_OF_THE_START = (FULL_BOND, LONG_BOND, 2.3, 2.6)


def share_a_neighbour(space: Space, bonds: Pairs, pairs: Pairs) -> Bools:
    """Two ligands of one metal do react with each other, so that neighbour does not count."""
    bonded = np.zeros((len(space.numbers),) * 2, dtype=bool)
    bonded[bonds.first, bonds.second] = bonded[bonds.second, bonds.first] = True
    metal = ~np.isin(space.numbers, NONMETALS)
    ligands = ~(metal[pairs.first] | metal[pairs.second])
    shared = bonded[pairs.first] & bonded[pairs.second] & ~(ligands[:, None] & metal)
    return shared.sum(axis=1) > 0


def half_formed(space: Space, pairs: Pairs, positions: Floats) -> Floats:
    """Return a weight for each pair: 1 for a half-formed bond, falling to 0 for a bond or none.

    Hydrogen bonds and contacts between metal atoms are as long, but at rest, and so get 0.
    """
    stretch, numbers = stretches(space, pairs, positions), space.numbers
    between = (stretch > _RAMP[0]) & (stretch < _RAMP[-1])
    some, length = pairs.select(between), stretch[between]
    weights = np.where(
        share_a_neighbour(space, pairs.select(stretch < _RAMP[1]), some),
        np.interp(length, _RAMP_ACROSS_AN_ANGLE, (0, 1, 1, 0)),
        np.interp(length, _RAMP, (0, 1, 1, 0)),
    )
    full = pairs.select(stretch <= _RAMP[0])
    donor, metal = np.isin(numbers, _DONORS), ~np.isin(numbers, NONMETALS)
    donated = np.zeros(len(numbers), dtype=bool)
    donated[full.first[donor[full.second]]] = donated[full.second[donor[full.first]]] = True
    donated &= numbers == 1
    at_rest = donated[some.first] & donor[some.second] | donated[some.second] & donor[some.first]
    at_rest |= metal[some.first] & metal[some.second]
    result = np.zeros(len(pairs))
    result[between] = weights * ~at_rest
    return result


def still_half_formed(space: Space, pairs: Pairs, positions: Floats, at_start: Floats) -> Floats:
    """As `half_formed`, but a pair with a weight `at_start` keeps it as its atoms drift apart."""
    kept = np.interp(stretches(space, pairs, positions), _RAMP_OF_THE_START, (0, 1, 1, 0))
    return np.maximum(half_formed(space, pairs, positions), at_start * kept)
