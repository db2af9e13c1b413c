"""One call at the target level for each of a few conformers, which xTB often puts out of order."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls.progress import announce
from saddlebench.calls.surfaces import Surfaces
from saddlebench.errors import OutOfCalls, OutOfTime, SurfaceError

CLOSE = 0.15
"""eV on the low-level method, within which a conformer may be the lowest."""


def lowest_of(surfaces: Surfaces, conformers: Sequence[Floats]) -> int:
    """Return its index, and leave the engine on its SCF solution."""
    if len(conformers) < 2:
        return 0
    announce(f"Comparing {len(conformers)} conformers on {surfaces.spec.label}")
    energies = np.full(len(conformers), np.inf)
    solutions: dict[int, bytes | None] = {}
    for index, positions in enumerate(conformers):
        with suppress(SurfaceError, OutOfCalls, OutOfTime):  # the search meets them again
            surfaces.begin()
            if index and surfaces.structure.multiplicity > 1:
                surfaces.forget_solution()
            energies[index] = surfaces.target(positions).energy
            solutions[index] = surfaces.keep_solution()
    best = int(energies.argmin())
    if (solution := solutions.get(best)) and not surfaces.is_replaying:
        with suppress(SurfaceError):
            surfaces.engine.restore(solution)
    return best
