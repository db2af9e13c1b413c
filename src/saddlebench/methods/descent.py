"""Going down from a saddle to the minimum on one side of it."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from ase.optimize import BFGSLineSearch
from scipy.sparse.linalg import lsqr

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import BOND, close_pairs
from saddlebench.contract import Point, Prior
from saddlebench.errors import SurfaceError
from saddlebench.geometry.space import Space, unit
from saddlebench.methods.peers import SurfaceView
from saddlebench.structures.structure import Structure
from saddlebench.surrogate.springs import lengthening

_FIRST_DROP = 0.02
"""eV below the saddle at which a descent begins, so that its force is not already converged."""
_FIRST_STEP_RANGE = (0.05, 0.3)
_NUDGE = 0.02
"""Off any plane of symmetry, within which the descent could end on another saddle."""
_MAX_MOVE = 0.08
"""Of one atom in one step: short, so as not to leap into another basin. All three in Å."""


def first_moves(space: Space, mode: Floats, curvature: float, seed: int) -> list[Floats]:
    """Return the moves off the saddle: against the mode, and along it."""
    noise = space.masked(np.random.default_rng(seed).normal(size=mode.shape))
    nudge = _NUDGE * unit(noise - np.vdot(noise, mode) * mode) if mode.size > 6 else 0.0
    return [sign * _first_step(curvature) * mode + nudge for sign in (-1, 1)]


def move_down(space: Space, point: Point, mode: Floats, curvature: float) -> Floats:
    """Return the move off a stationary point, down a negative mode that it should not have.

    It curves, since such a mode mostly turns a group, whose bonds a straight move would stretch.
    """
    origin, movable = point.positions, space.movable.ravel()
    move = -np.copysign(_first_step(curvature), np.vdot(point.gradient, mode)) * mode
    bonds = close_pairs(space, origin, BOND)
    wanted = bonds.distances(origin) + lengthening(bonds, origin) @ move.ravel()
    for _ in range(3 if len(bonds) else 0):
        slopes = lengthening(bonds, origin + move)[:, movable]
        move[space.movable] += lsqr(slopes, wanted - bonds.distances(origin + move), damp=0.1)[0]
    return move


def _first_step(curvature: float) -> float:
    return float(np.clip(np.sqrt(2 * _FIRST_DROP / abs(curvature)), *_FIRST_STEP_RANGE))


def descend(structure: Structure, start: Floats, surface: Prior, fmax: float) -> Iterator[Point]:
    """Yield each step down to a minimum. ASE's line search may give up with a RuntimeError."""
    atoms = structure.frame(start)
    atoms.calc = SurfaceView(surface)
    # The line search keeps every step downhill, so the path cannot cross back over the saddle.
    # The test is on the norm, as in the search, so ASE's own is switched off.
    for _ in BFGSLineSearch(atoms, logfile=None, maxstep=_MAX_MOVE).irun(fmax=0.0):
        point = surface(atoms.positions)
        yield point
        if point.force_norm < fmax:
            return


def bottom_near(
    structure: Structure, positions: Floats, surface: Prior, fmax: float, most_steps: int
) -> Floats:
    """Return where `descend` has got to, at a minimum or not. Raises SurfaceError."""
    try:
        for point in islice(descend(structure, positions, surface, fmax), most_steps):
            positions = point.positions
    except SurfaceError:
        raise
    except RuntimeError:  # ASE's line search has stalled, so the bottom is near
        pass
    return positions
