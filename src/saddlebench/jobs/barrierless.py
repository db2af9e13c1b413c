"""Showing that a reaction has no barrier, by a path along which the energy only falls.

The path is a relaxed scan of the bonds that form between the molecules, on the low-level method.
Only if that falls is it repeated at the target level, with one call at each point.
"""

from collections.abc import Iterable, Mapping
from contextlib import closing, suppress

import numpy as np
from scipy.spatial.distance import cdist

from saddlebench.arrays import Floats
from saddlebench.calls import keys
from saddlebench.calls.cost import Cost
from saddlebench.calls.progress import announce
from saddlebench.calls.store import Store
from saddlebench.calls.surfaces import Surfaces
from saddlebench.chemistry.bonds import SURE_BOND
from saddlebench.chemistry.graph import pieces_of
from saddlebench.contract import Point, Prior
from saddlebench.errors import OutOfCalls, OutOfTime, SurfaceError
from saddlebench.guesses.conformers import relax_for
from saddlebench.guesses.relaxation import relaxing
from saddlebench.jobs.problem import Problem
from saddlebench.reactions.ends import Ends

_GAPS = (1.8, 1.3, 0.95, 0.7, 0.5, 0.3, 0.1)  # Å beyond a single bond
_PARTING = _GAPS[3::-1]
_CALLS = 25  # to the low-level method, for each
# eV that the energy may rise: above the start, and on the way down, where kT holds nothing.
_FLAT, _RIPPLE = 0.005, 0.025
_ONE_WELL = 0.25  # Å in each bond that changes


def falls_all_the_way(
    problem: Problem, ends: Ends, guess: Floats, low_level: Prior, store: Store
) -> tuple[bool, Cost]:
    """Whether one end falls into the other, or both into one complex. `guess` lies between them."""
    scans = [_approach(ends, side, guess, low_level) for side in (0, 1)]
    if not (sides := _falling_sides(ends, dict(enumerate(map(_first_well, scans))))):
        return False, Cost()
    announce(f"The energy only falls on the low level. Checking that on {problem.surface.label}")
    structure, cost, wells = problem.structure, Cost(), {}
    for side in (one for one in (sides[0], 1 - sides[0]) if scans[one]):
        path = [point.positions for point in scans[side]]
        key = keys.path(structure, problem.surface, path)
        surfaces = Surfaces(structure, problem.surface, problem.settings, store, key)
        with closing(surfaces), suppress(SurfaceError, OutOfCalls, OutOfTime):
            surfaces.begin()
            surfaces.limit_threads()
            wells[side] = _first_well(map(surfaces.target, path))
        target = surfaces.target
        cost += Cost(search=target.calls, wall_s=target.wall_s, target_s=target.seconds)
        if _falling_sides(ends, wells):
            break
    return bool(_falling_sides(ends, wells)), cost


def _falling_sides(ends: Ends, wells: Mapping[int, Floats | None]) -> list[int]:
    """Return the side whose well is the other end; or both, if they have one well; or none."""
    found, sketch = {side: well for side, well in wells.items() if well is not None}, ends.sketch
    for side, well in found.items():
        if sketch.has_bonds_of(1 - side, well):
            return [side]
    lengths = [cdist(well, well)[sketch.changing] for well in found.values()]
    return [0, 1] if len(found) == 2 and np.abs(lengths[0] - lengths[1]).max() < _ONE_WELL else []


def _first_well(points: Iterable[Point]) -> Floats | None:
    """Return the last geometry before the energy rises. It takes no point beyond that."""
    passed: list[Point] = []
    for point in points:
        lowest = min((one.energy for one in passed), default=np.inf)
        if passed and point.energy > min(passed[0].energy + _FLAT, lowest + _RIPPLE):
            break
        passed.append(point)
    return passed[-1].positions if passed else None


def _approach(ends: Ends, side: int, guess: Floats, low_level: Prior) -> list[Point]:
    """Take the molecules of one end apart from the guess, and return them closing in again."""
    sketch = ends.sketch
    path: list[Point] = []
    own, other = sketch.graphs[side], sketch.graphs[1 - side]
    apart = np.not_equal.outer(pieces_of(own), pieces_of(own))
    between = other & apart
    for count, gap in enumerate((*_PARTING, *_GAPS) if between.any() else ()):
        is_parting = count < len(_PARTING)
        least = np.where(apart, sketch.single + gap, 0.0)  # or another atom would bind first
        longest = np.where(own & is_parting, SURE_BOND * sketch.single, np.inf)
        limits = least, np.where(between, least, longest)
        run = relaxing(low_level, sketch.numbers, guess, limits, reach=0.2)
        if (point := relax_for(run, _CALLS)) is None:
            break
        guess, path = point.positions, path if is_parting else [*path, point]
    # Molecules that have rearranged as they parted would fall from beyond the barrier.
    return path if path and sketch.has_bonds_of(side, path[0].positions) else []
