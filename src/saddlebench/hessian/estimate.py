"""Probing the target level until the index is sure and the free energy is known well enough."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.thermo import free_energy_errors
from saddlebench.chemistry.vibrations import Hessian
from saddlebench.contract import Point, Prior, Surface
from saddlebench.errors import PriorError
from saddlebench.geometry.space import Space, across, unit
from saddlebench.hessian.completion import Completion, LowLevel
from saddlebench.hessian.lowest_modes import lowest_modes

TOLERANCE = 0.035
"""eV, or 0.8 kcal/mol: the error bar of the free energy, with soft modes raised, that will do."""
MOST_PROBES = 40
MOST_ATOMS = 60
"""Free ones. Past it the low level's Hessian and the regression take many minutes."""
_LENGTH = 0.01  # Å, of a probe
_SOFT = 0.02  # eV/Å². Softer modes have no more weight in a mix.
_FORETOLD = 0.5  # a mix's surprise, under which no mode has the wrong sign
_TESTS = 2  # mixes in a row. One alone can be at right angles to a hidden mode.
_CANDIDATES = 16  # mixes, of which the one that is most unlike the earlier probes is taken
_UNMEASURED, _OF_THE_REACTION = 0.5, 0.15  # what a unit mode may have outside the probes' span


def estimate_hessian(
    space: Space,
    masses: Floats,
    point: Point,
    surface: Surface,
    *,
    known: Sequence[Point] = (),
    low_level: Prior | None = None,
    mode: Floats | None = None,
    temperature: float = 298.15,
    order: int = 1,
) -> Hessian:
    """Measure around a stationary point that should have `order` negative modes.

    The same input asks for the same probes, so a journal resumes it. Errors of `surface` pass.

    known: true points from the way there. mode: a method's (N, 3) guess of the lowest one.
    """
    if low_level is not None and len(space.free) <= MOST_ATOMS:
        try:
            low = LowLevel(space, point, low_level)
            if low.coordinates:  # none, if all atoms are far apart
                return _completed(low, masses, surface, known, mode, temperature, order)
        except PriorError as error:
            surface.warn(f"the low-level method failed ({error}), so only the index is measured")
    return lowest_modes(space, point, surface, mode, order, _LENGTH, MOST_PROBES)


def _completed(
    low: LowLevel,
    masses: Floats,
    surface: Surface,
    known: Sequence[Point],
    mode: Floats | None,
    temperature: float,
    order: int,
) -> Hessian:
    completion, rng = Completion(low), np.random.default_rng(0)
    for other in low.useful(known):
        completion.add(*low.difference(other))
    origin, probed = low.point.positions, np.empty((len(low.basis), 0))
    most = min(MOST_PROBES, low.basis.shape[1])
    direction = low.basis @ np.linalg.eigh(low.hessian)[1][:, 0] if mode is None else mode
    index_probes, foretold, tested = None, 0, None
    while True:
        probe = surface.advance(origin, origin + _LENGTH * unit(_new(direction, low, probed)))
        completion.add(*low.difference(probe))
        probed = np.linalg.qr(np.column_stack([probed, (probe.positions - origin).ravel()]))[0]
        found = completion.hessian()
        if tested is not None:
            foretold = foretold + 1 if _surprise(tested, direction, found) < _FORETOLD else 0
        count, too_many = probed.shape[1], found.negative_modes > order
        settled = too_many or (foretold >= _TESTS and (found.doubts > 1).sum() <= 1)
        deciding = _unmeasured(found, probed, order) if settled else None
        sure = settled and deciding is None and (too_many or found.doubts.max() <= 1)
        sure |= count == low.basis.shape[1]
        index_probes = (index_probes or count) if sure else None
        where = low.space, origin, masses
        enough = sure and (
            too_many or free_energy_errors(found, *where, temperature)[1] <= TOLERANCE
        )
        if enough and found.negative_modes == order == 1:  # the imaginary frequency is measured too
            deciding = found.vibrations(*where)[1]
            enough = np.linalg.norm(_new(deciding, low, probed)) < _OF_THE_REACTION
        if enough or count == most:
            return replace(found, index_calls=index_probes)
        tested = found if deciding is None else None
        direction = _mix(found, probed, rng) if deciding is None else deciding


def _new(direction: Floats, low: LowLevel, probed: Floats) -> Floats:
    """Return the (N, 3) part of a direction that is no rigid motion, and has not been probed."""
    return (low.basis @ (across(probed, direction.reshape(-1, 3)).ravel() @ low.basis)).reshape(
        -1, 3
    )


def _unmeasured(found: Hessian, probed: Floats, order: int) -> Floats | None:
    """Return a mode that decides the index. A probe along it measures, whatever the model says."""
    for index in reversed(range(min(order + 1, len(found.curvatures)))):
        outside = np.linalg.norm(across(probed, found.directions[index]))
        if outside > _UNMEASURED or (found.doubts[index] > 1 and outside > 1e-6):
            return found.directions[index]
    return None


def _mix(found: Hessian, probed: Floats, rng: np.random.Generator) -> Floats:
    """All modes with random signs inform every force constant at once. The soft ones weigh most."""
    signs = rng.choice([-1, 1], (_CANDIDATES, len(found.curvatures)))
    mixes = np.tensordot(signs * _weights(found), found.directions, 1)
    return max(mixes, key=lambda mix: np.linalg.norm(across(probed, mix)))


def _surprise(before: Hessian, mix: Floats, after: Hessian) -> float:
    """Return how badly a mix's response was foretold. A mode of the wrong sign gives 1 or more."""
    modes = before.directions.reshape(len(before.curvatures), -1)
    error = modes @ after.cartesian @ mix.ravel() - before.curvatures * (modes @ mix.ravel())
    return float(np.abs(error * _weights(before)).max())


def _weights(found: Hessian) -> Floats:
    return 1 / np.sqrt(np.abs(found.curvatures) + _SOFT)
