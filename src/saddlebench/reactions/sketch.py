"""What the bond graphs of a reaction say about its saddle, before any calculation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from saddlebench.arrays import Bools, Floats, Ints
from saddlebench.chemistry import bonds
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import Bond
from saddlebench.chemistry.coordination import is_mediated
from saddlebench.chemistry.graph import kinds_of, matrix_of
from saddlebench.chemistry.stereo import Skeleton

# A bond that changes, as a multiple of its length when whole. An atom that gives up no bond for
# the new one is met earlier.
_HEAVY, _HYDROGEN_PASSED, _HYDROGEN_ALONE = 1.38, 1.22, 1.55
_SHARE_OF_THE_WAY = 0.45
_SHORTER, _LONGER, _FAR_BEHIND = 0.92, 1.12, 1.17
_SAME_SHAPE = 0.3  # Å in any distance


@dataclass(frozen=True, eq=False)
class Sketch:
    """With no change, it is of a minimum. Without `after`, new bonds have their usual shape."""

    before: Skeleton
    change: BondChange
    after: Skeleton | None = None
    skew: Mapping[Bond, float] = field(default_factory=dict)
    """Factors on the usual lengths of changing bonds."""

    def uneven(self) -> list["Sketch"]:
        """Return it with one bond ahead of the others of its kind; or else earlier, and later."""
        formed, broken = sorted(self.deciding.formed), sorted(self.deciding.broken)
        heavy = ([b for b in own if self.numbers[list(b)].min() > 1] for own in (formed, broken))
        alike = max(heavy, key=len)
        if len(alike) > 1:
            skews = [dict.fromkeys(alike, _FAR_BEHIND) | {bond: _SHORTER} for bond in alike[:2]]
        else:
            skews = [
                dict.fromkeys(longer, _LONGER) | dict.fromkeys(shorter, _SHORTER)
                for longer, shorter in ((formed, broken), (broken, formed))
            ]
        return [replace(self, skew=skew) for skew in skews]

    @property
    def numbers(self) -> Ints:
        return self.before.numbers

    @property
    def ends(self) -> list[Skeleton]:
        return [self.before, self.after] if self.after else [self.before]

    @cached_property
    def changing(self) -> Bools:
        return matrix_of(self.change.changed, len(self.numbers))

    @cached_property
    def deciding(self) -> BondChange:
        return self.change.deciding(self.numbers)

    @cached_property
    def coordinating(self) -> Bools:
        """The pairs with a metal, if the non-metals react. They find their own length."""
        metals = bonds.are_metals(self.numbers) & is_mediated(self.numbers, self.change)
        return metals | metals[:, None]

    @cached_property
    def graphs(self) -> tuple[Bools, Bools]:
        """Before and after."""
        formed = matrix_of(self.change.formed, len(self.numbers))
        before = self.before.bonded & ~formed | self.changing & ~formed
        return before, before ^ self.changing

    @cached_property
    def union(self) -> Bools:
        return self.graphs[0] | self.graphs[1]

    @cached_property
    def single(self) -> Floats:
        """The length of a single bond between each two atoms."""
        return bonds.single_bond_lengths(self.numbers[:, None], self.numbers)

    @cached_property
    def lengths(self) -> Floats:
        """Of the bonds of either end, at the saddle. Other pairs have no meaningful entry."""
        before = cdist(self.before.positions, self.before.positions)
        after = np.where(self.before.bonded, before, self.single)
        if self.after:
            after = cdist(self.after.positions, self.after.positions)
        hydrogen = self.numbers == 1
        passed = hydrogen & ((self.changing & ~self.coordinating).sum(axis=0) > 1)
        stretch = np.where(hydrogen | hydrogen[:, None], _HYDROGEN_ALONE, _HEAVY)
        stretch[passed | passed[:, None]] = _HYDROGEN_PASSED
        whole, open_ = np.where(self.graphs[0], [before, after], [after, before])
        # Across an angle or a small ring, the atoms never get as far apart.
        between = np.where(open_ > whole, whole + _SHARE_OF_THE_WAY * (open_ - whole), np.inf)
        held = np.where(self.coordinating, self.single, np.minimum(stretch * whole, between))
        for bond, factor in self.skew.items():
            held[bond] = held[bond[::-1]] = factor * held[bond]
        return np.where(self.changing, held, (before + after) / 2)

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The least and greatest distances that keep the changing bonds, and only those, open."""
        apart = np.minimum(bonds.ACROSS_AN_ANGLE * self.single, 0.95 * self._nearest_in_an_end)
        whole = np.maximum(bonds.SURE_BOND * self.single, 1.08 * self.lengths)
        least = np.where(self.changing, self.lengths, np.where(self.union, 0.0, apart))
        is_held = self.changing & ~self.coordinating
        most = np.where(is_held, self.lengths, np.where(self.union, whole, np.inf))
        return np.where(self.coordinating, 0.0, least), most

    def keeps_stereochemistry(self, positions: Floats) -> bool:
        return not any(end.other_stereoisomer(positions) for end in self.ends)

    def has_bonds_of(self, side: int, positions: Floats) -> bool:
        """Whether a structure has the bonds from before (0) or after (1)."""
        stretch = cdist(positions, positions) / self.single + 9 * np.eye(len(positions))
        bonded = self.graphs[side]
        least = np.where(self.changing, bonds.BARELY_STRETCHED, bonds.SURE_BOND)
        fits = np.where(bonded, stretch < bonds.BOND, stretch > least)
        is_bound = ~(bonded & self.changing) | (stretch < bonds.STRETCHED_BOND)
        return bool(np.where(self.coordinating, is_bound, fits).all())

    def are_alike(self, one: Floats, other: Floats, within: float = _SAME_SHAPE) -> bool:
        """Whether two are one conformer, or mirror images, with like atoms in any order."""
        return bool(np.abs(self._shape(one) - self._shape(other)).max(initial=0.0) < within)

    def _shape(self, positions: Floats) -> Floats:
        distances = cdist(positions, positions).ravel()
        return distances[np.lexsort((distances, self._pair_kinds))]

    @cached_property
    def _pair_kinds(self) -> Ints:
        edges = self.graphs[0] + 2 * self.graphs[1]
        kinds = np.unique(kinds_of(self.numbers.tolist(), edges), return_inverse=True)[1]
        return (kinds[:, None] * len(kinds) + kinds).ravel()

    @property
    def _nearest_in_an_end(self) -> Floats:
        return np.min([cdist(end.positions, end.positions) for end in self.ends], axis=0)
