"""Whether two geometries of one bond graph differ in stereochemistry or in conformation."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from saddlebench.arrays import Bools, Floats, Ints
from saddlebench.chemistry.bonds import DOUBLE_BOND, Bond, all_bonds, among_nonmetals, bond_lengths
from saddlebench.chemistry.graph import kinds_of, matrix_of, pieces_of, ring_systems
from saddlebench.geometry.space import Space

_FLAT = 0.3  # volume spanned by unit bonds: 3.1 for a tetrahedron, and 0.8 for ammonia
_STRAIGHT = math.sin(math.radians(20))
_SAME_TORSION = math.radians(40)
_OTHER_SIDE = math.radians(120)
_IN_LINE = -0.87  # cosine
_HINDERING = 3  # ortho substituents that stop a biaryl from turning
_NEON = 10  # A pyramid of a lighter atom inverts freely.


class Skeleton:
    """The bond graph of a molecule or several, with its reference geometry. Not for a cell.

    At the `unstated` atoms, the geometry's stereochemistry is by chance, and does not count.
    With `ligands_only`, a metal has no bonds.
    """

    def __init__(
        self,
        space: Space,
        positions: Floats,
        unstated: frozenset[int] = frozenset(),
        ligands_only: bool = False,
    ) -> None:
        self.numbers, self.positions, self.unstated = space.numbers, positions, unstated
        bonds = all_bonds(space, positions)
        self._bonds = sorted(among_nonmetals(self.numbers, bonds) if ligands_only else bonds)
        self.bonded = matrix_of(self._bonds, len(positions))
        self.neighbours: list[list[int]] = [np.flatnonzero(row).tolist() for row in self.bonded]

    def other_stereoisomer(self, positions: Floats) -> bool:
        """Whether a geometry differs at a stereocentre, across a ring, or about a double bond."""
        inverted = {atom for atom in self.centres if self._is_inverted(atom, positions)}
        for ring in {self._rings[atom] for atom in inverted}:
            # Turning a ring over inverts all of its cis/trans centres, and changes nothing.
            own = [atom for atom in self.centres if self._rings[atom] == ring]
            if not (inverted.issuperset(own) and all(map(self._twins, own))):
                return True
        if any(_hand(self.positions[axis]) * _hand(positions[axis]) < 0 for axis in self.axes):
            return True
        twists = self._twists(positions, self.double_bonds)
        return any(abs(twist) > _OTHER_SIDE for _, twist in twists)

    def other_conformer(self, positions: Floats) -> bool:
        """Whether a torsion differs by more than a swap of like atoms, as in a methyl group."""
        return any(
            abs(math.remainder(twist, 2 * math.pi / fold)) > _SAME_TORSION
            for fold, twist in self._twists(positions, self._bonds)
        )

    def other_arrangement(self, positions: Floats) -> bool:
        """Every torsion and inversion counts, with like atoms told apart by their numbers."""
        twists = self._twists(positions, self._bonds)
        return any(abs(twist) > _SAME_TORSION for _, twist in twists) or any(
            self._is_inverted(atom, positions) for atom in range(len(positions))
        )

    def conflicts(self, other: "Skeleton", order: Ints) -> int:
        """Count what is inverted in `other`, taken in this `order`, with no change of its bonds."""
        there = other.positions[order]
        intact = (self.bonded == other.bonded[np.ix_(order, order)]).all(axis=1)
        centres = (atom for atom in self.centres if intact[atom] and order[atom] in other.centres)
        doubles = [
            bond
            for bond in self.double_bonds
            if intact[list(bond)].all() and tuple(sorted(order[list(bond)])) in other.double_bonds
        ]
        theirs = [sorted(axis[1:3]) for axis in other.axes]
        axes = (
            one for one in self.axes if intact[one[1:3]].all() and sorted(order[one[1:3]]) in theirs
        )
        turned_over = sum(_hand(self.positions[axis]) * _hand(there[axis]) < 0 for axis in axes)
        return (
            turned_over
            + sum(self._is_inverted(atom, there) for atom in centres)
            + sum(abs(twist) > _OTHER_SIDE for _, twist in self._twists(there, doubles))
        )

    @cached_property
    def kinds(self) -> list[int]:
        return kinds_of(self.numbers.tolist(), self.bonded)

    @cached_property
    def centres(self) -> list[int]:
        """The stereocentres, and the atoms that make two substituents of a ring cis or trans."""
        found = [
            atom
            for atom, others in enumerate(self.neighbours)
            if len(others) == 4 or (len(others) == 3 and self.numbers[atom] > _NEON)
            if atom not in self.unstated and abs(self.volume(atom, self.positions)) > _FLAT
            if not self._twins(atom) or self._twins_close_a_ring(atom)
        ]
        in_ring = Counter(self._rings[atom] for atom in found)
        return [atom for atom in found if not self._twins(atom) or in_ring[self._rings[atom]] > 1]

    @cached_property
    def double_bonds(self) -> list[Bond]:
        """The double bonds of C and N that are E or Z."""
        return [
            bond
            for bond in self._bonds
            if self.unstated.isdisjoint(bond) and self._is_double(*bond)
            if any(fold == 1 for fold, _ in self._twists(self.positions, [bond]))
        ]

    @cached_property
    def axes(self) -> list[list[int]]:
        """The chiral axes of allenes and hindered biaryls: both ends, each with a neighbour."""
        found = []
        for (first, behind), (second, before) in self._axis_ends():
            ends = [first, second]
            if self.unstated.isdisjoint(ends) and all(len(self.neighbours[at]) == 3 for at in ends):
                (left, n), (right, m) = self._marker(first, behind), self._marker(second, before)
                axis = [left, first, second, right]
                found += [axis] if n == m == 1 and _hand(self.positions[axis]) else []
        return found

    def _axis_ends(self) -> Iterator[tuple[Bond, Bond]]:
        """Yield both ends of each axis, each with its neighbour along that axis."""
        for middle, ends in enumerate(self.neighbours):
            if self.numbers[middle] == 6 and len(ends) == 2:
                one, other = _units(self.positions[ends] - self.positions[middle])
                if one @ other < _IN_LINE:
                    yield (ends[0], middle), (ends[1], middle)
        for first, second in self._bonds:
            if self._rings[first] != self._rings[second]:
                ortho = [
                    atom
                    for end in (first, second)
                    for atom in self.neighbours[end]
                    if self._rings[atom] == self._rings[end]
                ]
                bulky = sum((self.numbers[self.neighbours[atom]] > 1).sum() > 2 for atom in ortho)
                if len(ortho) == 4 and bulky >= _HINDERING:
                    yield (first, second), (second, first)

    @cached_property
    def descriptors(self) -> Ints:
        """(N, 2): each atom's hand, and its double bond's side, as ±1 or 0. Like R/S and E/Z."""
        found = np.zeros((len(self.numbers), 2), dtype=int)
        for atom in self.centres:
            if not self._twins(atom):
                ranked = sorted(self.neighbours[atom], key=self.kinds.__getitem__)
                found[atom, 0] = np.sign(self.volume(atom, self.positions, ranked))
        for bond in self.double_bonds:
            chain = self.positions[self._chain(*bond)[0]]
            found[list(bond), 1] = np.sign(math.cos(torsion(chain)))
        for axis in self.axes:
            found[axis[1:3], 0] = _hand(self.positions[axis])
        return found

    def volume(self, atom: int, positions: Floats, others: Sequence[int] = ()) -> float:
        """Return the volume that the unit bonds of an atom span. Its sign is the atom's hand."""
        arms = _units(positions[list(others or self.neighbours[atom])] - positions[atom])
        return float(np.linalg.det(arms[:3] - (arms[3] if len(arms) == 4 else 0.0)))

    @cached_property
    def _rings(self) -> Ints:
        return ring_systems(self.bonded)

    def _twins(self, atom: int) -> list[int]:
        counts = Counter(self.kinds[other] for other in self.neighbours[atom])
        return [other for other in self.neighbours[atom] if counts[self.kinds[other]] > 1]

    def _twins_close_a_ring(self, atom: int) -> bool:
        if len(twins := self._twins(atom)) != 2 or len(self.neighbours[twins[0]]) == 1:
            return False
        without = self.bonded.copy()
        without[atom] = without[:, atom] = False
        return len(set(pieces_of(without)[twins])) == 1

    def _is_inverted(self, atom: int, positions: Floats) -> bool:
        if len(self.neighbours[atom]) not in (3, 4):
            return False
        volumes = [self.volume(atom, geometry) for geometry in (self.positions, positions)]
        return min(volumes) < -_FLAT and max(volumes) > _FLAT

    def _is_double(self, first: int, second: int) -> bool:
        pair = np.array([first, second])
        length = np.linalg.norm(np.subtract(*self.positions[pair]))
        is_short = length < DOUBLE_BOND * bond_lengths(self.numbers, pair[:1], pair[1:])[0]
        is_flat = all(len(self.neighbours[atom]) <= 3 for atom in pair)
        return bool(is_short and is_flat and np.isin(self.numbers[pair], (6, 7)).all())

    def _twists(self, positions: Floats, bonds: Sequence[Bond]) -> Iterator[tuple[int, float]]:
        """Yield how many turns about each bond look alike, and its turn from the reference."""
        for bond in bonds:
            if all(2 <= len(self.neighbours[atom]) <= 4 for atom in bond):
                chain, fold = self._chain(*bond)
                twist = torsion(positions[chain]) - torsion(self.positions[chain])
                if not math.isnan(twist):
                    yield fold, math.remainder(twist, 2 * math.pi)

    def _chain(self, first: int, second: int) -> tuple[list[int], int]:
        (left, n), (right, m) = self._marker(first, second), self._marker(second, first)
        return [left, first, second, right], math.lcm(n, m)

    def _marker(self, atom: int, across: int) -> tuple[int, int]:
        """Return the most distinctive substituent, and how many are like it."""
        others = [other for other in self.neighbours[atom] if other != across]
        counts = Counter(self.kinds[other] for other in others)
        marker = min(others, key=lambda other: (counts[self.kinds[other]], self.kinds[other]))
        return marker, counts[self.kinds[marker]]


def _hand(axis: Floats) -> int:
    """Return ±1 for the twist of four atoms about the middle two, or 0 if they are nearly flat."""
    sine = math.sin(torsion(axis))
    return (sine > _STRAIGHT) - (sine < -_STRAIGHT)


def _units(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def torsion(chain: Floats) -> float:
    """Return the torsion in radians, or NaN if three of the four atoms are nearly in line."""
    steps = _units(np.diff(chain, axis=0))
    one, other = np.cross(steps[0], steps[1]), np.cross(steps[1], steps[2])
    if min(np.linalg.norm(one), np.linalg.norm(other)) < _STRAIGHT:
        return math.nan
    return math.atan2(np.cross(one, other) @ steps[1], one @ other)


def turned(positions: Floats, bond: Bond, moving: Bools, degrees: float) -> Floats:
    """Turn the `moving` atoms, so that the torsion about the bond grows by so many degrees."""
    pivot, moved = positions[bond[1]], positions.copy()
    axis = (pivot - positions[bond[0]]) / np.linalg.norm(pivot - positions[bond[0]])
    turn = Rotation.from_rotvec(degrees * axis, degrees=True)
    moved[moving] = turn.apply(positions[moving] - pivot) + pivot
    return moved
