"""One side of a reaction as people have it: several molecules, anywhere, and facts about them."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from ase import Atoms
from scipy.spatial.distance import cdist

from saddlebench.arrays import Bools, Floats, Ints
from saddlebench.chemistry.bonds import BOND, CRAMPED, single_bond_lengths
from saddlebench.chemistry.graph import pieces_of

KEY = "drawing"
"""In `atoms.info`, as text, so that it passes through a benchmark's start file."""
_GAP = 4.0  # Å between molecules that are set side by side
_MOST_LIGANDS = {1: 1, 5: 4, 6: 4, 7: 4, 8: 3, 9: 1}
_LARGEST_TANGLE = 100  # atoms

State = tuple[str, int, int]
"""A molecule's formula and charge, and its multiplicity if the user has stated that, or else 0."""


@dataclass(frozen=True)
class Drawing:
    """It is empty for a structure that comes whole, from one file."""

    states: tuple[State, ...] = ()
    numbers: tuple[int, ...] = ()
    """Each atom's number in the user's mapping, or 0."""
    unstated: frozenset[int] = frozenset()
    """The atoms whose stereochemistry is left open."""
    is_built: bool = False
    """Whether we placed the molecules, so that the geometry shows no path."""

    @classmethod
    def of(cls, atoms: Atoms) -> "Drawing":
        if not str(atoms.info.get(KEY)).startswith("built;"):
            return cls()
        states, numbers, unstated = (part.split() for part in atoms.info[KEY].split(";")[1:])
        listed = zip(states[::3], map(int, states[1::3]), map(int, states[2::3]), strict=True)
        return cls(tuple(listed), tuple(map(int, numbers)), frozenset(map(int, unstated)), True)

    def __str__(self) -> str:
        parts = [fact for state in self.states for fact in state], self.numbers, self.unstated
        return ";".join(["built", *(" ".join(map(str, part)) for part in parts)])


def side_by_side(molecules: Sequence[Atoms]) -> Atoms:
    joined = Atoms()
    for molecule in molecules:
        positions = molecule.positions - molecule.positions.mean(axis=0)
        if len(joined):
            positions[:, 0] += joined.positions[:, 0].max() + _GAP - positions[:, 0].min()
        joined += Atoms(molecule.numbers, positions, masses=molecule.arrays.get("masses"))
    return joined


def pulled_apart(atoms: Atoms) -> Atoms | None:
    """Return molecules that lie on top of each other side by side, or None if none do."""
    if atoms.pbc.any() or atoms.constraints or not 2 < len(atoms) <= _LARGEST_TANGLE:
        return None
    if not np.isfinite(atoms.positions).all():
        return None
    stretch = cdist(atoms.positions, atoms.positions) + 99 * np.eye(len(atoms))
    stretch /= single_bond_lengths(atoms.numbers[:, None], atoms.numbers)
    listed = str(atoms.info.get("pieces", "")).split()[1:]  # from a file's table of bonds
    if len(listed) == len(atoms):
        pieces: Ints | None = np.array(listed, dtype=int)
        if not (stretch < BOND)[np.not_equal.outer(listed, listed)].any():
            return None
    elif (stretch < CRAMPED).any() or _crowding(atoms.numbers, stretch) > 2:
        pieces = _untangled(atoms.numbers, stretch, depth=2)
    else:
        return None
    if pieces is None:
        return None
    members = [np.flatnonzero(pieces == piece) for piece in np.unique(pieces)]
    names = " + ".join(atoms[own].get_chemical_formula() for own in members)
    logging.getLogger(__name__).warning("Molecules overlap, and are taken apart as %s.", names)
    parted = atoms.copy()
    parted.positions[np.concatenate(members)] = side_by_side([atoms[m] for m in members]).positions
    parted.info[KEY] = str(Drawing())
    return parted


def _crowding(numbers: Ints, stretch: Floats) -> int:
    """Count the bonds that are too short, and those that an atom has too many. Not for boranes."""
    most = np.array([_MOST_LIGANDS.get(number, 99) for number in numbers.tolist()])
    bonded = (stretch < BOND) & (most < 99) & (numbers != 5)
    return int(np.maximum(bonded.sum(axis=1) - most, 0).sum() + (stretch < CRAMPED).sum())


def _untangled(numbers: Ints, stretch: Floats, depth: int) -> Ints | None:
    """Number the molecules, if the order of the atoms shows them."""
    if not _crowding(numbers, stretch):
        return pieces_of(stretch < BOND) if pieces_of(stretch < BOND).max() == 0 else None
    found: list[tuple[float, int, Ints]] = []
    for first in _first_molecules(numbers) if depth else ():
        own, rest = (np.ix_(part, part) for part in (first, ~first))
        if _untangled(numbers[first], stretch[own], 0) is None:
            continue
        if (others := _untangled(numbers[~first], stretch[rest], depth - 1)) is not None:
            pieces = np.zeros(len(numbers), dtype=int)
            pieces[~first] = others + 1
            found.append((_oddness(numbers, stretch, pieces), len(found), pieces))
    return min(found)[2] if found else None


def _oddness(numbers: Ints, stretch: Floats, pieces: Ints) -> float:
    """Count the molecules, the radicals among them, and their unusual bonds and angles."""
    bonded = (stretch < BOND) & (pieces[:, None] == pieces)
    usual = np.where((numbers == 1) | (numbers == 1)[:, None], 0.04, 0.12)
    lengths = np.maximum(np.abs(stretch - 1) - usual, 0)[bonded].sum()
    centre, one, other = np.nonzero(np.triu(bonded[:, :, None] & bonded[:, None], 1))
    spans = stretch * single_bond_lengths(numbers[:, None], numbers)
    a, b, c = spans[centre, one], spans[centre, other], spans[one, other]
    degrees = np.degrees(np.arccos(np.clip((a * a + b * b - c * c) / (2 * a * b), -1, 1)))
    is_straight = (numbers[centre] == 6) & (bonded.sum(axis=1)[centre] == 2)
    angles = np.maximum(np.abs(degrees - np.where(is_straight, 180, 114)) - 12, 0).sum()
    radicals = (np.bincount(pieces, numbers) % 2).sum()
    return float(pieces.max() + radicals + 5 * lengths + angles / 50)


def _first_molecules(numbers: Ints) -> Iterator[Bools]:
    """Programs write one molecule after the other, or all of their hydrogens after the rest."""
    hydrogen = numbers == 1
    place = np.where(hydrogen, hydrogen.cumsum(), (~hydrogen).cumsum())
    for heavy, light in product(range((~hydrogen).sum() + 1), range(hydrogen.sum() + 1)):
        if 0 < heavy + light < len(numbers) and light <= 4 * heavy + 2:
            yield place <= np.where(hydrogen, light, heavy)
    if (pairs := np.flatnonzero(hydrogen[:-1] & hydrogen[1:])).size:  # H₂ is written as it is drawn
        yield np.isin(np.arange(len(numbers)), (pairs[0], pairs[0] + 1))
