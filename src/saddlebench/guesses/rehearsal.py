"""Both branches of a saddle's IRC, played through on the surrogate at no call to the target."""

from collections.abc import Sequence

from saddlebench.contract import Point, Prior, Step
from saddlebench.errors import OutOfTime, PriorError
from saddlebench.guesses.ends import ROLES, Ends
from saddlebench.methods.descent import bottom_near, first_moves
from saddlebench.surrogate.levels import learned_levels
from saddlebench.surrogate.parameters import DLGPParameters

_DESCENT_STEPS = 80
_AT_REST = 0.05  # eV/Å


def strays(
    ends: Ends, known: Sequence[Point], saddle: Step, prior: Prior, parameters: DLGPParameters
) -> bool:
    """Whether a saddle is known not to join the ends. The `known` calls correct the `prior`."""
    if not (ends.changed_by(saddle) and ends.differ_in_bonds):
        return not ends.changed_by(saddle)
    space = ends.reactant.space
    try:
        model = learned_levels(space, known, saddle.mode, prior, parameters)[0]
        bottoms = [
            bottom_near(
                ends.reactant,
                saddle.positions + move,
                lambda at: model.point(prior(at)),
                _AT_REST,
                _DESCENT_STEPS,
            )
            for move in first_moves(space, saddle.mode, saddle.curvature, seed=0)
        ]
    except (PriorError, OutOfTime):
        return False
    return {ends.which_end(bottom).partition(",")[0] for bottom in bottoms} != set(ROLES)
