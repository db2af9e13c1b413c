"""Whether two geometries of one bond graph differ in stereochemistry or in conformation."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import DOUBLE_BOND, all_bonds, bond_lengths
from saddlebench.geometry.space import Space

_FLAT = 0.3  # volume spanned by unit bonds: 3.1 for a tetrahedron, and 0.8 for ammonia
_STRAIGHT = math.sin(math.radians(20))
_SAME_TORSION = math.radians(40)
_NEON = 10  # A pyramid of a lighter atom inverts freely.


class Skeleton:
    """The bond graph of a molecule or several, with its reference geometry. Not for a cell."""

    def __init__(self, space: Space, positions: Floats) -> None:
        self._numbers, self._reference = space.numbers, positions
        self._bonds = sorted(all_bonds(space, positions))
        self._bonded = np.zeros((len(positions),) * 2, dtype=bool)
        for first, second in self._bonds:
            self._bonded[first, second] = self._bonded[second, first] = True
        self._neighbours = [np.flatnonzero(row).tolist() for row in self._bonded]

    def other_stereoisomer(self, positions: Floats) -> bool:
        """At a stereocentre, across a ring, or about a double bond of C or N."""
        inverted = [atom for atom in self._centres if self._is_inverted(atom, positions)]
        # Turning a ring over inverts all of its cis/trans centres, and changes nothing.
        turned_over = len(inverted) == len(self._centres) and all(map(self._has_twins, inverted))
        return bool(inverted and not turned_over) or any(
            fold == 1 and abs(twist) > 2 * math.pi / 3 and self._is_double(*bond)
            for bond, fold, twist in self._twists(positions)
        )

    def other_conformer(self, positions: Floats) -> bool:
        """A turn that only exchanges like atoms, as of a methyl group, does not count."""
        return any(
            abs(math.remainder(twist, 2 * math.pi / fold)) > _SAME_TORSION
            for _, fold, twist in self._twists(positions)
        )

    def other_arrangement(self, positions: Floats) -> bool:
        """Every torsion and inversion counts, with like atoms told apart by their numbers."""
        return any(abs(twist) > _SAME_TORSION for *_, twist in self._twists(positions)) or any(
            self._is_inverted(atom, positions) for atom in range(len(positions))
        )

    @cached_property
    def _kinds(self) -> list[int]:
        """Atoms that the graph cannot tell apart have one number (Morgan's refinement)."""
        kinds: list[int] = self._numbers.tolist()
        while True:
            views = [
                (kind, *sorted(kinds[other] for other in others))
                for kind, others in zip(kinds, self._neighbours, strict=True)
            ]
            numbered = {view: number for number, view in enumerate(set(views))}
            if len(numbered) == len(set(kinds)):
                return kinds
            kinds = [numbered[view] for view in views]

    @cached_property
    def _centres(self) -> list[int]:
        return [
            atom
            for atom, others in enumerate(self._neighbours)
            if len(others) == 4 or (len(others) == 3 and self._numbers[atom] > _NEON)
            if not self._has_twins(atom) or self._twins_close_a_ring(atom)
        ]

    def _twins(self, atom: int) -> list[int]:
        counts = Counter(self._kinds[other] for other in self._neighbours[atom])
        return [other for other in self._neighbours[atom] if counts[self._kinds[other]] > 1]

    def _has_twins(self, atom: int) -> bool:
        return bool(self._twins(atom))

    def _twins_close_a_ring(self, atom: int) -> bool:
        if len(twins := self._twins(atom)) != 2:
            return False
        without = self._bonded.copy()
        without[atom] = without[:, atom] = False
        return len(set(connected_components(without, directed=False)[1][twins])) == 1

    def _is_inverted(self, atom: int, positions: Floats) -> bool:
        others = self._neighbours[atom]
        if len(others) not in (3, 4):
            return False
        volumes = []
        for geometry in (self._reference, positions):
            arms = _units(geometry[others] - geometry[atom])
            volumes.append(np.linalg.det(arms[:3] - (arms[3] if len(arms) == 4 else 0.0)))
        return bool(min(volumes) < -_FLAT and max(volumes) > _FLAT)

    def _is_double(self, first: int, second: int) -> bool:
        pair = np.array([first, second])
        length = np.linalg.norm(np.subtract(*self._reference[pair]))
        is_short = length < DOUBLE_BOND * bond_lengths(self._numbers, pair[:1], pair[1:])[0]
        return bool(is_short and np.isin(self._numbers[pair], (6, 7)).all())

    def _twists(self, positions: Floats) -> Iterator[tuple[tuple[int, int], int, float]]:
        """Yield each bond, how many turns about it look alike, and its turn from the reference."""
        for first, second in self._bonds:
            if all(2 <= len(self._neighbours[atom]) <= 4 for atom in (first, second)):
                (left, n), (right, m) = self._marker(first, second), self._marker(second, first)
                chain = [left, first, second, right]
                twist = _torsion(positions[chain]) - _torsion(self._reference[chain])
                if not math.isnan(twist):
                    yield (first, second), math.lcm(n, m), math.remainder(twist, 2 * math.pi)

    def _marker(self, atom: int, across: int) -> tuple[int, int]:
        """Return the most distinctive substituent, and how many are like it."""
        others = [other for other in self._neighbours[atom] if other != across]
        counts = Counter(self._kinds[other] for other in others)
        marker = min(others, key=lambda other: counts[self._kinds[other]])
        return marker, counts[self._kinds[marker]]


def _units(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _torsion(chain: Floats) -> float:
    """In radians, or NaN if three of the four atoms are nearly in line."""
    steps = _units(np.diff(chain, axis=0))
    one, other = np.cross(steps[0], steps[1]), np.cross(steps[1], steps[2])
    if min(np.linalg.norm(one), np.linalg.norm(other)) < _STRAIGHT:
        return math.nan
    return math.atan2(np.cross(one, other) @ steps[1], one @ other)
