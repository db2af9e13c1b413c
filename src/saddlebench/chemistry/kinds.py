"""Whether a saddle is one of a reaction, of a change of conformation, or of nothing at all."""

from typing import Literal

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import STEEP
from saddlebench.chemistry.bonds import has_parted
from saddlebench.geometry.space import Space


def kind_of(
    space: Space, start: Floats, saddle: Floats, changes_bonds: bool, curvature: float
) -> Literal["reaction", "conformation", "fell_apart"]:
    """The curvature is the mode's, in eV/Å²."""
    if changes_bonds:
        return "reaction"
    if not has_parted(space, start, saddle):
        return "conformation"
    return "reaction" if curvature < STEEP else "fell_apart"
