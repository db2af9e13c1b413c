"""The target level along a path, which may go back a leg and must stay on one SCF solution."""

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Point
from saddlebench.search.counted import CountedSurface
from saddlebench.search.journal import Entry


class PathSurface(CountedSurface):
    """A step starts from the SCF solution of the call that it leaves, and not of the latest one.

    A diradical's two spins merge on the way to a closed shell, and never part again by themselves.
    """

    def begin_at(self, positions: Floats, solution: bytes | None) -> None:
        self._origin, self._solutions = positions, [(positions, solution)]
        good = [entry for entry in self._earlier if not entry.error]
        if self._journal and good:
            self._solutions.append((good[-1].positions, self._journal.engine_state()))
        self._loaded = self._solutions[-1][1]

    def __call__(self, positions: Floats) -> Point:
        self._origin = positions
        return super().__call__(positions)

    def advance(self, origin: Floats, target: Floats) -> Point:
        self._origin = origin
        return super().advance(origin, target)

    def _evaluate(self, positions: Floats) -> Entry:
        _, solution = min(self._solutions, key=lambda one: np.linalg.norm(one[0] - self._origin))
        if solution is not None and solution is not self._loaded:
            self.engine.restore(solution)
            self._loaded = solution
        entry = super()._evaluate(positions)
        if not entry.error:
            self._loaded = self.engine.state()
            self._solutions.append((positions, self._loaded))
        return entry
