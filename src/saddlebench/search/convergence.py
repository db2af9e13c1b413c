"""Running a search to its end, and naming how it ended."""

import logging
import traceback
from collections.abc import Callable, Generator
from pathlib import Path

import numpy as np

from saddlebench.errors import (
    Declined,
    EnergyTooHigh,
    InputError,
    MethodError,
    OutOfCalls,
    OutOfTime,
    SurfaceError,
)
from saddlebench.methods.contract import Step
from saddlebench.search.driver import Search
from saddlebench.search.progress import Progress
from saddlebench.search.record import Status

_STIFFEST = 300.0  # eV/Å², above a triple bond


def run_to_end(search: Search, on_step: Callable[[Progress], None]) -> tuple[Status, str]:
    """Return the status and its reason. Only an error in the input or in `on_step` is raised."""
    steps, settings = _until_converged(search), search.settings
    while True:
        try:
            progress = next(steps)
        except StopIteration as end:
            return end.value
        except OutOfCalls as error:
            return "max_calls", settings.limit_reached(error)
        except OutOfTime as error:
            return "timeout", settings.limit_reached(error)
        except EnergyTooHigh as error:
            return "energy_limit", str(error)
        except SurfaceError as error:
            return "surface_error", str(error)
        except Declined as error:
            return "declined", str(error)
        except MethodError as error:
            return "method_error", str(error)
        except Exception as error:
            if isinstance(error, InputError) and search.surface.first is None:
                raise
            logging.getLogger(__name__).debug("the method crashed", exc_info=True)
            return "method_error", _describe_crash(error)
        on_step(progress)


def _until_converged(search: Search) -> Generator[Progress, None, tuple[Status, str]]:
    fmax = search.settings.fmax
    under_way = False  # a search that starts at a minimum is given the chance to leave it
    for progress in search:
        yield progress
        negative = search.has_negative_curvature(progress)
        if progress.step == 0 and negative and _start_may_be_stationary(search, progress):
            start = search.surface(search.start.positions)
            if start.force_norm < fmax:
                progress = search.accept(Step(start.positions, progress.mode, progress.curvature))
                yield progress
        if progress.point.force_norm >= fmax:
            under_way = True
        elif negative:
            return "converged", ""
        elif under_way:
            return "not_a_saddle", "the force vanished where the curvature is not negative"
    return "max_calls", "the method reached its limit of steps"


def _start_may_be_stationary(search: Search, first: Progress) -> bool:
    """Whether the force at a displaced start could all be due to the displacement.

    The dimer methods never evaluate their input. This spares them a search if it is the saddle.
    """
    move, gradient = first.point.positions - search.start.positions, first.point.gradient
    if not move.any() or first.point.force_norm < search.settings.fmax:
        return False
    downhill = 2 * abs(first.curvature) * np.vdot(move, first.mode) ** 2
    slack = search.settings.fmax * np.linalg.norm(move)
    return bool(
        np.vdot(gradient, gradient) < _STIFFEST * (np.vdot(gradient, move) + downhill + slack)
    )


def _describe_crash(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"
