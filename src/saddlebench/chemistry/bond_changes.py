"""Which bonds form and break: between two structures, or along a mode."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from saddlebench.arrays import Floats, Ints
from saddlebench.chemistry import bonds
from saddlebench.chemistry.bonds import (
    Bonds,
    as_bonds,
    close_pairs,
    half_formed,
    has_parted,
    share_a_neighbour,
    stretches,
)
from saddlebench.geometry.space import Space, unit

STEEP = -0.4
"""eV/Å². No motion of two molecules that merely touch has a curvature below this."""
# A bond takes part if its length changes this fast per Å of mode, and by this share of the fastest.
LEAST_RATE = 0.2
_MIN_SHARE = 0.3


@dataclass(frozen=True)
class BondChange:
    formed: Bonds
    broken: Bonds

    @classmethod
    def between(cls, space: Space, before: Floats, after: Floats) -> "BondChange":
        return cls(bonds.lost_bonds(space, after, before), bonds.lost_bonds(space, before, after))

    @classmethod
    def along(cls, space: Space, positions: Floats, mode: Floats, curvature: float) -> "BondChange":
        """The partial bonds that a mode shortens and lengthens. Its curvature is in eV/Å²."""
        pairs = close_pairs(space, positions, bonds.EARLY_BOND)
        stretch = stretches(space, pairs, positions)
        across = share_a_neighbour(space, pairs.select(stretch < bonds.UNSTRETCHED), pairs)
        longest = np.where(across, bonds.ACROSS_AN_ANGLE, bonds.PARTIAL_BOND)
        partial = (stretch > bonds.UNSTRETCHED) & (stretch < longest)

        relative = (unit(mode)[pairs.first] - unit(mode)[pairs.second]) * pairs.vectors(positions)
        rates = relative.sum(axis=1) / pairs.distances(positions)
        if curvature < STEEP and not (np.abs(rates[partial]) > LEAST_RATE).any():
            pieces = bonds.piece_labels(space, positions, bonds.PARTIAL_BOND)
            gaps = np.where(pieces[pairs.first] != pieces[pairs.second], stretch, np.inf)
            partial = np.isfinite(gaps) & (gaps == gaps.min(initial=np.inf))
        rates = np.where(partial, rates, 0.0)
        least = max(LEAST_RATE, _MIN_SHARE * np.abs(rates).max(initial=0.0))
        return cls(as_bonds(pairs.select(rates < -least)), as_bonds(pairs.select(rates > least)))

    @property
    def changed(self) -> Bonds:
        return self.formed | self.broken

    def among_nonmetals(self, numbers: Ints) -> "BondChange":
        return BondChange(*(bonds.among_nonmetals(numbers, own) for own in vars(self).values()))

    def deciding(self, numbers: Ints) -> "BondChange":
        """Leave out the bonds of metals, which come and go beside a reaction, if any are left."""
        return own if (own := self.among_nonmetals(numbers)).changed else self

    def reversed(self) -> "BondChange":
        return BondChange(self.broken, self.formed)

    def is_part_of(self, other: "BondChange") -> bool:
        return self.formed <= other.formed and self.broken <= other.broken

    def names(self, space: Space) -> tuple[str, str]:
        return bonds.bond_names(space, self.formed), bonds.bond_names(space, self.broken)

    def in_words(self, space: Space) -> str:
        return changes_in_words(*self.names(space))


def changes_in_words(formed: str, broken: str) -> str:
    parts = [f"{verb} {names}" for verb, names in (("forms", formed), ("breaks", broken)) if names]
    return "; ".join(parts) or "none forms or breaks"


def half_formed_bonds(space: Space, positions: Floats) -> Bonds:
    """Return the bonds that a guess has clearly left half formed."""
    pairs = close_pairs(space, positions, bonds.PARTIAL_BOND)
    stretch = stretches(space, pairs, positions)
    across = share_a_neighbour(space, pairs.select(stretch < bonds.UNSTRETCHED), pairs)
    clear = (half_formed(space, pairs, positions) == 1) & (stretch > bonds.BARELY_STRETCHED)
    return as_bonds(pairs.select(clear & ~(across & (stretch > bonds.ACROSS_A_SMALL_RING))))


def kind_of(
    space: Space, start: Floats, saddle: Floats, change: BondChange
) -> Literal["reaction", "conformation", "fell_apart"]:
    """`change` is along the saddle's mode."""
    if change.changed:
        return "reaction"
    return "fell_apart" if has_parted(space, start, saddle) else "conformation"
