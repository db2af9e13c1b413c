"""Running a search to its end, and naming how it ended."""

import logging
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from saddlebench.contract import Point, Step
from saddlebench.errors import (
    Declined,
    EnergyTooHigh,
    InputError,
    MethodError,
    OutOfCalls,
    OutOfTime,
    StorageError,
    SurfaceError,
)
from saddlebench.search.driver import Search
from saddlebench.search.progress import Progress
from saddlebench.search.record import Status
from saddlebench.search.settings import Settings

_STIFFEST = 300.0  # eV/Å², above a triple bond


Ending = tuple[Status, str]
OUT_OF_STEPS: Ending = ("max_calls", "the method reached its limit of steps")
_STATUS_OF_ERROR: dict[type[Exception], Status] = {
    OutOfCalls: "max_calls",
    OutOfTime: "timeout",
    EnergyTooHigh: "energy_limit",
    SurfaceError: "surface_error",
    Declined: "declined",
    MethodError: "method_error",
}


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
        return "converged", ""
    # A search that starts at a minimum is given the chance to leave it.
    if all(is_stationary(earlier.point) for earlier in search.history):
        return None
    return "not_a_saddle", "the force vanished where the curvature is not negative"


def ending_of(error: Exception, settings: Settings) -> Ending:
    if isinstance(error, OutOfCalls | OutOfTime):
        return _STATUS_OF_ERROR[type(error)], settings.limit_reached(error)
    for kind, status in _STATUS_OF_ERROR.items():
        if isinstance(error, kind):
            return status, str(error)
    logging.getLogger(__name__).debug("the method crashed", exc_info=error)
    return "method_error", _describe_crash(error)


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
