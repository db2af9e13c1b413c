"""Whether a saddle is one of a reaction, of a change of conformation, or of nothing at all."""

from typing import Literal

from saddlebench.arrays import Floats
from saddlebench.geometry.connectivity import CONTACT, IN_TOUCH, PARTIAL_BOND, piece_labels
from saddlebench.geometry.space import Space
from saddlebench.reaction.bond_changes import STEEP


def kind_of(
    space: Space, start: Floats, saddle: Floats, changes_bonds: bool, curvature: float
) -> Literal["reaction", "conformation", "fell_apart"]:
    """The curvature is the mode's, in eV/Å². A complex that was loose at the start may stay so."""
    if changes_bonds:
        return "reaction"
    parted = any(
        piece_labels(space, saddle, loose).max() > piece_labels(space, start, tight).max()
        for tight, loose in ((PARTIAL_BOND, CONTACT), (CONTACT, IN_TOUCH))
    )
    if not parted:
        return "conformation"
    return "reaction" if curvature < STEEP else "fell_apart"
