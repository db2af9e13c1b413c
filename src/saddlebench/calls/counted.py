"""The surfaces as a method sees them: counted, timed, limited and journalled."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import groupby

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls.journal import Entry, Journal
from saddlebench.calls.progress import tick
from saddlebench.contract import Point, Prior
from saddlebench.engines.base import Engine
from saddlebench.errors import (
    EngineLost,
    MethodError,
    OutOfCalls,
    OutOfTime,
    PriorError,
    SurfaceError,
)
from saddlebench.geometry.space import Space

SAME_POINT_AGAIN = "the method keeps asking for the same point"
_MOST_REPEATS = 2000  # in a row. They cost no call, so no other limit would end such a loop.
_SHORTER_STEPS = 2
# Å. On another CPU a replayed method differs by rounding, which its fits amplify. A midpoint may
# then be served by the journalled one nearby; an image, which gives a finite difference, may not.
_SAME_POINT, _SAME_MIDPOINT = 1e-6, 0.02


class CountedSurface:
    """Each distinct geometry is one call, whether or not the engine succeeds there."""

    prior: Prior | None = None

    def __init__(
        self,
        engine: Engine,
        space: Space,
        *,
        journal: Journal | None = None,
        max_calls: float = math.inf,
        max_seconds: float = math.inf,
    ) -> None:
        self.engine, self._space, self._journal = engine, space, journal
        self.max_calls, self._max_seconds = max_calls, max_seconds
        self._earlier = list(journal.entries) if journal else []
        self._unplayed = _replayable(self._earlier)
        self._known: dict[bytes, Entry] = {}
        self._earlier_notes = {k: v for entry in self._earlier for k, v in entry.notes.items()}
        self._notes: dict[str, list[float]] = {}
        self._clock_origin = time.monotonic()
        self.calls, self.seconds, self._repeats = 0, 0.0, 0
        self.first: Point | None = None
        self.warnings: list[str] = []

    @property
    def wall_s(self) -> float:
        """Seconds of search, over all restarts. Replaying takes none."""
        return time.monotonic() - self._clock_origin

    @property
    def deadline(self) -> float | None:
        """A reading of `time.monotonic()`."""
        return self._clock_origin + self._max_seconds if self._max_seconds < math.inf else None

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the clock while another stage runs."""
        before = self.wall_s
        try:
            yield
        finally:
            self._clock_origin = time.monotonic() - before

    def __call__(self, positions: Floats) -> Point:
        return self._point(positions, _SAME_POINT)

    def advance(self, origin: Floats, target: Floats) -> Point:
        held = self._space.held
        for _ in range(_SHORTER_STEPS):
            try:
                return self._point(held.onto(target), _SAME_MIDPOINT)
            except EngineLost:
                raise
            except SurfaceError as error:
                self.warn(f"a step was halved after a failed call ({error})")
                target = 0.5 * (origin + target)
        return self._point(held.onto(target), _SAME_MIDPOINT)

    def remembered(self, key: str, compute: Callable[[], list[float]]) -> list[float]:
        """Return what the journal holds under `key`, or compute it for the next entry."""
        if key in self._earlier_notes:
            return self._earlier_notes[key]
        self._notes[key] = compute()
        return self._notes[key]

    def journalled(self) -> list[Floats]:
        """Return where an earlier run has made its good calls."""
        return [entry.positions for entry in self._earlier if not entry.error]

    def knows(self, positions: Floats) -> bool:
        return positions.tobytes() in self._known

    def held_forces(self, point: Point) -> list[float]:
        """Of a call that was made."""
        return self._known[point.positions.tobytes()].notes.get("held_forces", [])

    def spin_squared(self, point: Point) -> float | None:
        """⟨S²⟩ of a call that was made, if its wave function is unrestricted."""
        return self._known[point.positions.tobytes()].notes.get("spin_squared", [None])[0]

    def points(self) -> list[Point]:
        """Return the good calls so far, oldest first."""
        return [
            Point(entry.positions, entry.energy, entry.gradient)
            for entry in dict.fromkeys(self._known.values())
            if entry.energy is not None and entry.gradient is not None
        ]

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def check_time(self) -> None:
        if self.wall_s > self._max_seconds:
            raise OutOfTime

    def _point(self, positions: Floats, tolerance: float) -> Point:
        positions = np.array(positions, dtype=float)
        if positions.shape != (len(self._space.numbers), 3) or not np.isfinite(positions).all():
            raise ValueError("the method asked for positions that are not a finite (N, 3) array")
        entry = self._known.get(positions.tobytes())
        self._repeats = 0 if entry is None else self._repeats + 1
        if self._repeats > _MOST_REPEATS:
            raise MethodError(SAME_POINT_AGAIN)
        if entry is None:
            if self.calls >= self.max_calls:
                raise OutOfCalls
            entry = self._replay(positions, tolerance) or self._evaluate(positions)
            self._known[positions.tobytes()] = self._known[entry.positions.tobytes()] = entry
        if entry.energy is None or entry.gradient is None:
            raise SurfaceError(entry.error)
        point = Point(entry.positions.copy(), entry.energy, entry.gradient.copy())
        if self.first is None:
            self.first = Point(entry.positions, entry.energy, entry.gradient)
        return point

    def _replay(self, positions: Floats, tolerance: float) -> Entry | None:
        for order, index in enumerate(self._unplayed):
            entry = self._earlier[index]
            if np.abs(entry.positions - positions).max() <= (_SAME_POINT if order else tolerance):
                del self._unplayed[order]
                self._count_earlier(index + 1)
                return entry
        self._count_earlier(len(self._earlier))
        return None

    def _count_earlier(self, total: int) -> None:
        """Count the journal's first calls, used or not, and set the clock to when they ended."""
        if total <= self.calls:
            return
        if any(self.calls <= index < total for index in self._unplayed):
            self.warn("the resumed search took another path; all earlier calls still count")
        self.seconds += sum(entry.seconds for entry in self._earlier[self.calls : total])
        self.calls = total
        self._clock_origin = time.monotonic() - self._earlier[total - 1].wall_s

    def _evaluate(self, positions: Floats) -> Entry:
        if self.calls >= self.max_calls:
            raise OutOfCalls
        self.check_time()
        self.engine.deadline = self.deadline
        self.calls += 1
        tick(self.calls)
        began = time.monotonic()
        energy, gradient, error, state = None, None, "", None
        try:
            energy, gradient = _checked(self.engine, self._space, positions, self._notes)
            if (spin_squared := self.engine.spin_squared()) is not None:
                self._notes["spin_squared"] = [spin_squared]
            state = self.engine.state() if self._journal and self._journal.durable else None
        except EngineLost:
            raise  # not journalled, so that the same command tries this geometry again
        except SurfaceError as failure:
            energy, gradient, error = None, None, str(failure) or "the engine failed"
        finally:
            seconds = time.monotonic() - began
            self.seconds += seconds
        entry = Entry(positions, energy, gradient, error, seconds, self.wall_s, self._notes)
        self._notes = {}
        if self._journal:
            self._journal.append(entry, state)
        return entry


class CountedPrior:
    """A low-level method. It is not journalled: a resumed search computes it again."""

    def __init__(self, name: str, engine: Engine, space: Space, solvation: str = "") -> None:
        self.name, self.engine, self.solvation, self.calls = name, engine, solvation, 0
        self._space = space
        self.check_time: Callable[[], None] = lambda: None

    def __call__(self, positions: Floats) -> Point:
        self.check_time()
        self.calls += 1
        tick(self.calls, self.name)
        try:
            return Point(positions, *_checked(self.engine, self._space, positions, {}))
        except SurfaceError as error:
            raise PriorError(error) from error


def _replayable(entries: list[Entry]) -> list[int]:
    """Leave out the failures that ended a run, so that a repaired engine gets another try."""
    last_try = {entry.positions.tobytes(): index for index, entry in enumerate(entries)}
    kept: list[int] = []
    for failed, group in groupby(range(len(entries)), key=lambda index: bool(entries[index].error)):
        indices = list(group)
        tried_again = any(last_try[entries[index].positions.tobytes()] > index for index in indices)
        if not (failed and (tried_again or indices[-1] == len(entries) - 1)):
            kept += indices
    return kept


def _checked(
    engine: Engine, space: Space, positions: Floats, notes: dict[str, list[float]]
) -> tuple[float, Floats]:
    nearest = space.held.onto(positions)
    energy, gradient = engine.evaluate(nearest)
    if not (math.isfinite(energy) and np.isfinite(gradient).all()):
        raise SurfaceError("the energy or the forces are not finite")
    if not space.held:
        return float(energy), space.masked(gradient)
    notes["held_forces"] = space.held.forces(nearest, gradient).tolist()
    return space.held.extended(positions, nearest, float(energy), space.masked(gradient))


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
