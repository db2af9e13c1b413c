"""Whether a saddle is one of a reaction, of a change of conformation, or of nothing at all."""

from typing import Literal

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import has_parted
from saddlebench.geometry.space import Space


def kind_of(
    space: Space, start: Floats, saddle: Floats, change: BondChange
) -> Literal["reaction", "conformation", "fell_apart"]:
    """`change` is along the saddle's mode."""
    if change.changed:
        return "reaction"
    return "fell_apart" if has_parted(space, start, saddle) else "conformation"
