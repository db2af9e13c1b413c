"""The small sets of bond changes that a molecule might undergo in one step."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np
from scipy.spatial.distance import cdist

from saddlebench.arrays import Bools, Ints
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import Bond, single_bond_lengths
from saddlebench.chemistry.graph import beyond, bonds_in, matrix_of
from saddlebench.chemistry.stereo import Skeleton

_VALENCE = {1: 1, 5: 3, 6: 4, 7: 3, 8: 2, 9: 1, 14: 4, 15: 3, 16: 2, 17: 1, 35: 1, 53: 1}
_MOST_NEIGHBOURS = {1: 1, 5: 4, 6: 4, 7: 4, 8: 3, 9: 1}
_REACH = 3.0  # Å beyond a single bond, within which two atoms may form one
# What each makes a change less likely by, roughly in eV.
_UNPAIRED, _CHANGED_BOND, _SMALL_RING, _PER_ANGSTROM = 1.0, 0.5, 0.5, 0.4


def rearrangements(
    molecule: Skeleton, symmetry: Sequence[Ints], multiplicity: int
) -> list[BondChange]:
    """Up to two bonds form, and two break. The likeliest come first, without their symmetric twins.

    symmetry: the orders of the atoms in which the molecule looks the same.
    """
    numbers, bonded = molecule.numbers, molecule.bonded
    gaps = cdist(molecule.positions, molecule.positions)
    gaps -= single_bond_lengths(numbers[:, None], numbers)
    most = np.array([_MOST_NEIGHBOURS.get(number, 6) for number in numbers.tolist()])
    before, near = _unpaired(numbers, bonded), (gaps < _REACH) & ~bonded & (gaps > 0)
    scored: dict[object, tuple[float, BondChange]] = {}
    for change in _changes(molecule, near, multiplicity > 1):
        after = bonded ^ matrix_of(change.changed, len(numbers))
        neighbours = after.sum(axis=0)
        if (neighbours > np.maximum(most, bonded.sum(axis=0))).any():
            continue
        if (unpaired := _unpaired(numbers, after) - before) > 2:
            continue
        score = _UNPAIRED * unpaired + _CHANGED_BOND * len(change.changed)
        for first, second in change.formed:
            score += _PER_ANGSTROM * gaps[first, second]
            score += _SMALL_RING * (after[first] & after[second]).any()
        key = min(_relabelled(change, order) for order in symmetry)
        scored.setdefault(key, (round(score, 2), change))
    return [change for _, change in sorted(scored.values(), key=lambda pair: pair[0])]


def _changes(molecule: Skeleton, near: Bools, is_open_shell: bool) -> Iterator[BondChange]:
    bonded, numbers = molecule.bonded, molecule.numbers
    bonds, pairs = sorted(bonds_in(bonded)), sorted(bonds_in(near))
    has_room = _free_valences(numbers, bonded) > 0
    additions = [pair for pair in pairs if has_room[list(pair)].all()]
    in_rings = [bond for bond in bonds if beyond(bonded, *bond) is None]
    # Without a ring or a radical, a bond that only breaks has no barrier.
    for bond in bonds if is_open_shell else in_rings:
        yield BondChange(set(), {bond})
    for two in combinations(in_rings, 2):
        yield BondChange(set(), set(two))
    for count in (1, 2):
        yield from (BondChange(set(new), set()) for new in combinations(additions, count))
    for bond in bonds:
        at_each_end = [[pair for pair in pairs if end in pair] for end in bond]
        for pair in sorted({*at_each_end[0], *at_each_end[1], *additions}):
            yield BondChange({pair}, {bond})  # a shift or a substitution
        yield from (BondChange(set(new), {bond}) for new in product(*at_each_end))
    for two in combinations(bonds, 2):
        across = sorted({(min(ends), max(ends)) for ends in product(*two) if near[ends]})
        for count in (1, 2):  # an elimination, or a swap of partners
            yield from (BondChange(set(new), set(two)) for new in combinations(across, count))


def _free_valences(numbers: Ints, bonded: Bools) -> Ints:
    """Count each atom's free valences. A metal always has one."""
    neighbours = bonded.sum(axis=0)
    usual = np.array([_VALENCE.get(number, -1) for number in numbers.tolist()])
    return np.where(usual < 0, 1, usual - neighbours)


def _unpaired(numbers: Ints, bonded: Bools) -> int:
    """Count the valences that multiple bonds cannot take up, and those that are exceeded."""
    free = _free_valences(numbers, bonded) * np.isin(numbers, list(_VALENCE))
    while (partners := bonded & (free > 0) & (free > 0)[:, None]).any():
        choices = np.where(partners.any(axis=0), partners.sum(axis=0), np.inf)
        first = choices.argmin()  # the end of a conjugated chain has no choice
        free[[first, np.where(partners[first], choices, np.inf).argmin()]] -= 1
    return int(np.abs(free).sum())


def _relabelled(change: BondChange, order: Ints) -> tuple[tuple[Bond, ...], ...]:
    return tuple(
        tuple(sorted((min(order[i], order[j]), max(order[i], order[j])) for i, j in bonds))
        for bonds in (change.formed, change.broken)
    )
