"""The one place that decides a spin that nobody has stated, and the charge of each molecule.

A ground state is taken from experiment. Where none is known it is the lowest spin, unless the
molecule is a carbene, a nitrene, a diradical or a metal complex. Those have several candidates,
which `jobs/states.py` compares at the target level.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from ase import Atoms

from saddlebench.chemistry.bonds import BOND, piece_labels, single_bond_lengths
from saddlebench.chemistry.ground_states import TRANSITION_METALS, known_multiplicity
from saddlebench.errors import InputError
from saddlebench.structures.electrons import Origin, fits
from saddlebench.structures.structure import Structure

_MOST_MOLECULES = 6
_VALENCES = {6: 4, 7: 3, 8: 2, 14: 4, 15: 3, 16: 2, 32: 4}
_OXIDES = (7, 15, 16)  # whose long bond to a lone oxygen atom is a dative one
# Stretches above which a bond is no multiple one: at a radical centre, and at a carbene's.
_SINGLE, _SINGLE_AT_A_CARBENE = 0.94, 0.9
_LAST_3D_METAL, _F_BLOCK = 29, (*range(58, 71), *range(90, 103))

Drawn = Sequence[tuple[str, int, int]]
"""The formula and charge of each molecule as the user gave it, and its multiplicity or 0."""


@dataclass(frozen=True, eq=False)
class Piece:
    """One molecule of a structure."""

    atoms: Atoms
    charge: int
    candidates: tuple[int, ...]
    """The multiplicities that its ground state may have, in rising order."""
    origin: Origin

    @classmethod
    def of(cls, atoms: Atoms, charge: int, stated: int = 0, is_saddle: bool = False) -> "Piece":
        """At a saddle, every atom that reacts looks like a radical centre."""
        if known := stated or known_multiplicity(atoms, charge):
            return cls(atoms, charge, (known,), "structure" if stated else "experiment")
        electrons = int(atoms.numbers.sum()) - charge
        lowest, metals = 1 + electrons % 2, set(atoms.numbers.tolist()) & set(TRANSITION_METALS)
        if metals:
            more = 3 if metals & set(_F_BLOCK) else 2 if min(metals) <= _LAST_3D_METAL else 1
        else:
            more = lowest == 1 and not (charge or is_saddle) and _has_a_free_valence(atoms)
        found = [one for one in range(lowest, lowest + 2 * more + 1, 2) if fits(electrons, one)]
        return cls(atoms, charge, tuple(found), "open" if found[1:] else "assumed")

    def in_state(self, multiplicity: int) -> Structure:
        return Structure.molecule(self.atoms, self.charge, multiplicity)


Side = list[tuple[Piece, ...]]
"""The molecules of one structure, for each likely way in which they share its charge."""


def side_of(whole: Structure, drawn: Drawn = ()) -> Side:
    """Unless drawn, the charges are those that no others beat in both ions and radicals."""
    labels = piece_labels(whole.space, whole.positions)
    molecules = [whole.atoms[labels == label] for label in np.unique(labels)]
    formulas = [molecule.get_chemical_formula() for molecule in molecules]
    ways = {
        tuple(state[1:] for state in order)
        for order in permutations(drawn[:_MOST_MOLECULES])
        if [state[0] for state in order] == formulas
        if sum(state[1] for state in order) == whole.charge
    }
    likely = _likely_charges([int(one.numbers.sum()) for one in molecules], whole.charge)
    return [
        tuple(Piece.of(atoms, *state) for atoms, state in zip(molecules, way, strict=True))
        for way in sorted(ways) or [tuple((charge, 0) for charge in way) for way in likely]
    ]


def total_of(sides: Sequence[Side], is_drawn: bool) -> tuple[int, Origin] | None:
    """Return a multiplicity that the ground states of all sides reach, or else the lowest of any.

    One determinant describes the highest, so that is taken where the radicals are sure. In a file
    that holds several molecules, two radicals may as well be a pair of ions.
    """
    if not all(sides):
        return None
    pieces = [piece for side in sides for way in side for piece in way]
    reached = list(map(_totals_of, sides))
    common = sorted(set.intersection(*reached)) or [min(set.union(*reached))]
    origins = {piece.origin for piece in pieces}
    if "open" in origins and common[1:]:
        return common[0], "open"
    has_high_spin = any(piece.candidates[0] > 2 for piece in pieces)
    if len(pieces) == 1:
        return common[0], pieces[0].origin
    return (common[-1], "ground_states") if is_drawn or has_high_spin else (common[0], "assumed")


def is_forbidden(sides: Sequence[Side]) -> bool:
    """Whether the ground states of the two sides have no total spin in common."""
    return all(sides) and not set.intersection(*map(_totals_of, sides))


def states_of(side: Side, total: int) -> list[tuple[tuple[Piece, int], ...]]:
    """List the ways to give each molecule a multiplicity that reach `total` and excite least."""
    found = []
    for way in side:
        options = [_excitations(piece, total) for piece in way]
        for spins in product(*options):
            if total in _totals(spins):
                cost = sum(own[spin] for own, spin in zip(options, spins, strict=True))
                found.append((cost, tuple(zip(way, spins, strict=True))))
    if not found:
        raise InputError("the charge and spin of each molecule are not clear")
    return [way for cost, way in found if cost == min(cost for cost, _ in found)]


def _excitations(piece: Piece, total: int) -> dict[int, int]:
    """Rank its multiplicities. Pairing two unpaired electrons costs less than breaking a pair."""
    lowest, highest = piece.candidates[0], piece.candidates[-1]
    electrons = int(piece.atoms.numbers.sum()) - piece.charge
    possible = (one for one in range(1, max(highest, total) + 2) if fits(electrons, one))
    return {one: max(0, lowest - one, 2 * (one - highest)) for one in possible}


def _totals_of(side: Side) -> set[int]:
    choices = (spins for way in side for spins in product(*(one.candidates for one in way)))
    return {total for spins in choices for total in _totals(spins)}


def _totals(multiplicities: Sequence[int]) -> range:
    unpaired = [multiplicity - 1 for multiplicity in multiplicities]
    least = max(2 * max(unpaired) - sum(unpaired), sum(unpaired) % 2)
    return range(least + 1, sum(unpaired) + 2, 2)


def _likely_charges(nuclei: Sequence[int], total: int) -> Iterator[tuple[int, ...]]:
    """`nuclei` holds each molecule's sum of atomic numbers."""
    each, costs = range(min(total, -1), max(total, 1) + 1), {}
    for charges in product(each, repeat=len(nuclei)) if len(nuclei) <= _MOST_MOLECULES else ():
        electrons = np.subtract(nuclei, charges)
        if sum(charges) == total and electrons.min() > 0:
            costs[charges] = np.array([np.square(charges).sum(), (electrons % 2).sum()])
    for charges, own in costs.items():
        if not any((other <= own).all() and (other < own).any() for other in costs.values()):
            yield charges


def _has_a_free_valence(atoms: Atoms) -> bool:
    """Whether an atom has too few neighbours, and no multiple bond that makes up for them."""
    numbers = atoms.numbers
    stretches = atoms.get_all_distances() / single_bond_lengths(numbers[:, None], numbers)
    for number, row in zip(numbers.tolist(), stretches, strict=True):
        bonds = row[bonded := (row > 0) & (row < BOND)]
        if number == 8 and np.isin(numbers[bonded], _OXIDES).any():
            continue
        missing = _VALENCES.get(number, 0) - len(bonds)
        if missing > 0 and (bonds > (_SINGLE_AT_A_CARBENE if missing > 1 else _SINGLE)).all():
            return True
    return False
