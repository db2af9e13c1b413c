"""A method stepping on the surfaces that it is lent, and the one test of how it has ended."""

import logging
import traceback
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from saddlebench.calls.counted import SAME_POINT_AGAIN
from saddlebench.calls.progress import Progress
from saddlebench.calls.settings import Settings
from saddlebench.calls.surfaces import Surfaces
from saddlebench.contract import Method, Point, Start, Step
from saddlebench.errors import (
    Declined,
    EnergyTooHigh,
    EngineLost,
    InputError,
    MethodError,
    OutOfCalls,
    OutOfTime,
    Status,
    StorageError,
    SurfaceError,
)
from saddlebench.geometry.space import unit
from saddlebench.surrogate.training import energy_jump

# eV/Å². A rigid rotation looks this curved at most, under the force that is left at convergence.
_RIGID_CURVATURE = 0.02
# A surrogate method can overshoot far and come straight back, so one high step ends nothing.
_STEPS_TOO_HIGH = 5
# Steps in a row that may repeat a point: with a call each, and with none.
_WASTED_CALLS, _IDLE_STEPS = 6, 25
_SAME_PLACE, _SAME_FORCE = 1e-3, 1e-3  # Å, and a share of the force
_NUDGES, _NUDGE = 2, 0.01  # Å over all components

_STIFFEST = 300.0  # eV/Å², above a triple bond


class Ending(NamedTuple):
    """How a search or another run of calls has ended."""

    status: Status
    cause: str = ""


OUT_OF_STEPS = Ending("max_calls", "the method reached its limit of steps")
_STATUS_OF_ERROR: dict[type[Exception], Status] = {
    OutOfCalls: "max_calls",
    OutOfTime: "timeout",
    EnergyTooHigh: "energy_limit",
    SurfaceError: "surface_error",
    Declined: "declined",
    MethodError: "method_error",
}


class Search(Iterator[Progress]):
    """Each `next()` is one step, with no test of convergence. Steps count from `first_step`.

    It raises OutOfCalls, OutOfTime, EnergyTooHigh, SurfaceError, Declined or MethodError when it
    cannot go on, and stops when the method is out of steps.
    """

    def __init__(
        self, method: Method, start: Start, surfaces: Surfaces, first_step: int = 0
    ) -> None:
        self.method, self.start, self._surfaces = method, start, surfaces
        self.space, self.surface, self.settings = start.space, surfaces.target, surfaces.settings
        self.history: list[Progress] = []
        self._first_step, self._nudges = first_step, 0
        self._steps = self._run_method()

    def close(self) -> None:
        """Let a method end the program that it runs."""
        self._steps.close()

    def __next__(self) -> Progress:
        self.surface.check_time()
        if self._is_stuck():
            raise MethodError(SAME_POINT_AGAIN)
        return self.accept(next(self._steps))

    def accept(self, step: Step) -> Progress:
        """Record a step. Its energy and force are the surface's own, whatever the method says."""
        fixed = ~self.space.movable
        if np.abs(step.positions - self.start.positions)[fixed].max(initial=0.0) > 1e-9:
            raise MethodError("the method moved a fixed atom")
        mode = self.space.masked(np.reshape(step.mode, (-1, 3)))
        if not (0 < np.linalg.norm(mode) < np.inf and np.isfinite(step.curvature)):
            raise MethodError("the method's mode or curvature is zero or not finite")
        point, number = self.surface(step.positions), self._first_step + len(self.history)
        if self.history and (jump := energy_jump(self.history[-1].point, point)):
            self.surface.warn(
                f"the energy jumped by {jump:+.2f} eV at step {number}, "
                "as when the SCF changes solution"
            )
        progress = Progress(
            number,
            self.surface.calls,
            self.surface.wall_s,
            point,
            unit(mode),
            float(step.curvature),
            dict(step.diagnostics),
        )
        self.history.append(progress)
        lowest = min(recent.point.energy for recent in self.history[-_STEPS_TOO_HIGH:])
        rise = lowest - (self.surface.first or point).energy
        if rise > self.settings.max_energy_rise:
            raise EnergyTooHigh(f"the energy rose {rise:.1f} eV above the start")
        return progress

    def _is_stuck(self) -> bool:
        """Whether the last steps have all come back to earlier ones, and found the same there."""
        recent = self.history[-2 * _IDLE_STEPS :]
        for count in range(1, len(recent)):
            if not any(_is_repeat(recent[-count].point, old.point) for old in recent[:-count]):
                return False
            wasted = self.surface.calls - recent[-count - 1].pes_calls
            if count >= _IDLE_STEPS or min(count, wasted) >= _WASTED_CALLS:
                return True
        return False

    def evaluate_start(self) -> Point:
        while True:
            try:
                return self.surface(self.start.positions)
            except SurfaceError as error:
                self._nudge_or_raise(error)

    def has_negative_curvature(self, progress: Progress) -> bool:
        """At a minimum the softest direction is a rigid one, whose sign means nothing."""
        internal = self.space.without_rigid(progress.point.positions, progress.mode)
        return progress.curvature < (0.0 if np.linalg.norm(internal) > 0.95 else -_RIGID_CURVATURE)

    def _run_method(self) -> Generator[Step, None, None]:
        self._surfaces.begin()
        wanted = getattr(self.method.parameters, "prior", "none")
        self.surface.prior = self._surfaces.low_level(wanted, self.surface.warn)
        self._surfaces.limit_threads()
        while True:
            try:
                yield from self.method.search(self.start, self.surface)
                return
            except SurfaceError as error:
                self._nudge_or_raise(error)

    def _nudge_or_raise(self, error: SurfaceError) -> None:
        """A first call that fails has no shorter step to fall back on, so the start moves."""
        if isinstance(error, EngineLost) or self.surface.first or self._nudges == _NUDGES:
            raise error
        self._nudges += 1
        self.surface.warn(f"the start was moved by {_NUDGE} Å after a failed call ({error})")
        noise = self.space.masked(self.start.rng.normal(size=self.start.positions.shape))
        self.start = replace(self.start, positions=self.start.positions + _NUDGE * unit(noise))


def _is_repeat(point: Point, earlier: Point) -> bool:
    return bool(
        np.linalg.norm(point.positions - earlier.positions) < _SAME_PLACE
        and np.linalg.norm(point.gradient - earlier.gradient) <= _SAME_FORCE * point.force_norm
    )


def judge(search: Search, is_stationary: Callable[[Point], bool]) -> Ending | None:
    """The one test of convergence: say how the search has ended, if its last step ended it.

    If the method began by stepping off a saddle, this adds a step that goes back.
    """
    last = search.history[-1]
    negative = search.has_negative_curvature(last)
    if len(search.history) == 1 and negative and _start_may_be_stationary(search, last):
        with suppress(SurfaceError):  # the search does not need this call
            if is_stationary(search.surface(search.start.positions)):
                last = search.accept(Step(search.start.positions, last.mode, last.curvature))
    if not is_stationary(last.point):
        return None
    if negative:
        return Ending("converged")
    # A search that starts at a minimum is given the chance to leave it.
    if all(is_stationary(earlier.point) for earlier in search.history):
        return None
    return Ending("not_a_saddle", "the force vanished where the curvature is not negative")


def ending_of(error: Exception, settings: Settings) -> Ending:
    if isinstance(error, OutOfCalls | OutOfTime):
        return Ending(_STATUS_OF_ERROR[type(error)], settings.limit_reached(error))
    for kind, status in _STATUS_OF_ERROR.items():
        if isinstance(error, kind):
            return Ending(status, str(error))
    logging.getLogger(__name__).debug("the method crashed", exc_info=error)
    return Ending("method_error", _describe_crash(error))


def stopped_by(error: OutOfCalls | OutOfTime | RuntimeError, settings: Settings) -> Ending:
    """For the stages after a search. A RuntimeError is the surface's, or ASE's line search's."""
    is_limit = isinstance(error, OutOfCalls | OutOfTime)
    return ending_of(error, settings) if is_limit else Ending("surface_error", str(error))


def run_to_end(search: Search, on_step: Callable[[Progress], None]) -> Ending:
    """Only an error in the input, in saving or in `on_step` is raised."""
    ending = None
    while ending is None:
        shown = len(search.history)
        try:
            next(search)
            ending = judge(search, lambda point: point.force_norm < search.settings.fmax)
        except StopIteration:
            ending = OUT_OF_STEPS
        except StorageError:
            raise
        except Exception as error:
            if isinstance(error, InputError) and search.surface.first is None:
                raise
            ending = ending_of(error, search.settings)
        for progress in search.history[shown:]:
            on_step(progress)
    return ending


def _start_may_be_stationary(search: Search, first: Progress) -> bool:
    """Whether the force at a displaced start could all be due to the displacement.

    The dimer methods never evaluate their input. This spares them a search if it is the saddle.
    """
    move, gradient = first.point.positions - search.start.positions, first.point.gradient
    if not move.any():
        return False
    if search.surface.knows(search.start.positions):
        return True  # it costs nothing to look
    if first.point.force_norm < search.settings.fmax:
        return False
    downhill = 2 * abs(first.curvature) * np.vdot(move, first.mode) ** 2
    slack = search.settings.fmax * np.linalg.norm(move)
    return bool(
        np.vdot(gradient, gradient) < _STIFFEST * (np.vdot(gradient, move) + downhill + slack)
    )


def _describe_crash(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"
