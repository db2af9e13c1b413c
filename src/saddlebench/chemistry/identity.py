"""Whether a minimum is a reaction's reactant, its product, or neither."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.mapping import renumberings
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.geometry.rmsd import aligned
from saddlebench.geometry.space import Space, longest_move

_NEAR = 0.75  # Å that an atom may be off, between two levels of theory
_SHARE_OF_THE_WAY = 0.4


class End:
    """One end of a reaction. Bonds and stereochemistry always count.

    Where those are the same at the `other` end, so does whatever first tells the two apart: the
    conformation, the order of like atoms, or where the atoms are. For `unstated`, see `Skeleton`.
    """

    def __init__(
        self, space: Space, positions: Floats, other: Floats, unstated: frozenset[int] = frozenset()
    ) -> None:
        self._space, self.positions, self._other = space, positions, other
        self._unstated = unstated

    def difference(self, positions: Floats) -> str:
        """Name what keeps a structure from being this end, or return nothing."""
        if self._space.periodic and not self._is_elsewhere(positions):
            return ""  # in a metal, a small shift makes or breaks a contact
        return next((name for name, differs in self._tests if differs(positions)), "")

    def renumbered(self, positions: Floats) -> Iterator[Floats]:
        """Yield a structure in each order of its atoms in which it has this end's bonds."""
        for order in renumberings(self.skeleton, Skeleton(self._space, positions)):
            yield positions[order]

    def is_other_conformer(self, positions: Floats) -> bool:
        if self._space.periodic:
            return self._is_elsewhere(positions)
        return self.skeleton.other_conformer(positions)

    @cached_property
    def skeleton(self) -> Skeleton:
        return Skeleton(self._space, self.positions, self._unstated)

    @cached_property
    def _tests(self) -> list[tuple[str, Callable[[Floats], bool]]]:
        tests: list[tuple[str, Callable[[Floats], bool]]] = [("bonds", self._has_other_bonds)]
        finer: Iterator[Callable[[Floats], bool]] = iter([self._is_elsewhere])
        if not self._space.periodic:
            skeleton = self.skeleton
            tests.append(("stereochemistry", skeleton.other_stereoisomer))
            finer = iter([skeleton.other_conformer, skeleton.other_arrangement, *finer])
        while not any(differs(self._other) for _, differs in tests):
            tests.append(("positions" if self._space.periodic else "conformation", next(finer)))
        return tests

    def _has_other_bonds(self, positions: Floats) -> bool:
        return bool(BondChange.between(self._space, self.positions, positions).changed)

    def _is_elsewhere(self, positions: Floats) -> bool:
        allowed = min(_NEAR, _SHARE_OF_THE_WAY * self._distance(self._other))
        return self._distance(positions) >= allowed

    def _distance(self, positions: Floats) -> float:
        moves = aligned(self._space, positions, self.positions) - self.positions
        if self._space.periodic and not self._space.anchored:
            moves -= np.median(moves, axis=0)  # a whole crystal may drift
        return longest_move(moves)
