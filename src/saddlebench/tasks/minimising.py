"""Relaxing a structure at the target level, to a minimum that has passed its check."""

from contextlib import nullcontext, suppress

from saddlebench.arrays import Floats
from saddlebench.calls.surfaces import Surfaces
from saddlebench.contract import Point
from saddlebench.errors import PriorError
from saddlebench.geometry.space import longest_move
from saddlebench.methods.descent import descend, move_down
from saddlebench.surrogate.levels import parameters_of
from saddlebench.surrogate.path import ModelPath
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.saddle import Searched
from saddlebench.tasks.store import Store
from saddlebench.tasks.verification import Measured, Site, checked

MOST_ESCAPES = 2
"""From points that turn out to have a negative mode."""
_NEAR = 0.8  # Å


def minimised(
    problem: Problem, surfaces: Surfaces, store: Store | None, key: str, point: Point, full: bool
) -> tuple[Point | None, list[Measured]]:
    """Return the minimum, or None if a negative mode remains; and the checks that were made.

    Raises OutOfCalls, OutOfTime, or a RuntimeError of the surface or of ASE's line search.
    """
    checks: list[Measured] = []
    move: Floats = 0 * point.positions
    for count in range(MOST_ESCAPES + 1):
        if count or point.force_norm >= problem.settings.fmax:
            point = _relaxed(problem, surfaces, point, move)
        site = Site("its minimum", f"-{count + 1}", (), _near(surfaces, point))
        searched = Searched(problem, surfaces, store, key)
        with surfaces.checking():
            check = checked(searched, site, lambda _: nullcontext(surfaces.engine), full)
        checks += [check] if check else []
        if not (check and (found := check.vibrations) and found.negative_modes):
            return point, checks
        move = move_down(problem.structure.space, point, found.directions[0], found.curvatures[0])
    return None, checks


def _relaxed(problem: Problem, surfaces: Surfaces, origin: Point, move: Floats) -> Point:
    """Where the surrogate does not reach the minimum, a plain minimiser goes on."""
    structure, fmax = problem.structure, problem.settings.fmax
    last: Floats = origin.positions + move
    with suppress(PriorError):
        if len(structure) > 2 and (prior := surfaces.low_level(problem.low_level)):
            masses, parameters = structure.atoms.get_masses(), parameters_of(problem.method)
            known = _near(surfaces, origin)
            path = ModelPath(structure.space, masses, known, origin.gradient, prior, parameters)
            for step in path.escape(origin, move, surfaces.target, fmax):
                last = step.point.positions
                if step.is_last:
                    return step.point
    *_, point = descend(structure, last, surfaces.target, fmax)
    return point


def _near(surfaces: Surfaces, point: Point) -> list[Point]:
    """Return the calls in its conformer, with itself last."""
    calls = surfaces.target.points()
    return [*(one for one in calls if longest_move(one.positions - point.positions) < _NEAR), point]
