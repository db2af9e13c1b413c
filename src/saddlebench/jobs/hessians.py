"""Taking the Hessian at a stationary point: the full one, or an estimate from a few calls."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from saddlebench.arrays import Floats
from saddlebench.calls import keys
from saddlebench.calls.driver import Ending
from saddlebench.calls.journal import Journal
from saddlebench.calls.progress import announce
from saddlebench.calls.surfaces import Surfaces
from saddlebench.chemistry.vibrations import Hessian
from saddlebench.contract import Point
from saddlebench.engines.base import Engine
from saddlebench.errors import OutOfTime, SurfaceError
from saddlebench.hessian.estimate import estimate_hessian
from saddlebench.hessian.full import full_hessian
from saddlebench.jobs.problem import Problem

Lender = Callable[[Journal | None], AbstractContextManager[Engine]]
"""It lends an engine that is on the point's SCF solution, or where the journal left off."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """A Hessian, or why there is none. It has neither if none was asked for."""

    hessian: Hessian | None = None
    calls: int = 0
    failure: Ending | None = None


def hessian_at(
    problem: Problem,
    surfaces: Surfaces,
    point: keys.Key,
    known: Sequence[Point],
    lend: Lender,
    *,
    full: bool,
    mode: Floats | None = None,
) -> Measurement:
    """Take the `full` Hessian, or else the estimate if the settings ask for that.

    known: the calls that led there, with the point itself last.
    mode: the method's, at a saddle. A minimum has none.
    """
    order, structure = int(mode is not None), problem.structure

    def measured(in_full: bool) -> Measurement:
        kind, where = "Full" if in_full else "Estimated", "the saddle" if order else "its minimum"
        announce(f"{kind} Hessian at {where}")
        journal, counted = surfaces.store.journal(keys.hessian(point, in_full)), None
        try:
            with lend(journal) as engine:
                counted = surfaces.counted(engine, journal)
                surfaces.check_time = counted.check_time
                if in_full:
                    hessian = full_hessian(structure.space, known[-1].positions, counted)
                    return Measurement(hessian, hessian.index_calls or 0)
                hessian = estimate_hessian(
                    structure.space,
                    structure.atoms.get_masses(),
                    known[-1],
                    counted,
                    known=known,
                    low_level=surfaces.low_level_for_checks(problem.low_level),
                    mode=mode,
                    temperature=problem.settings.temperature,
                    order=order,
                )
                return Measurement(
                    replace(hessian, remark="; ".join(counted.warnings)), counted.calls
                )
        except OutOfTime:
            failure = Ending("timeout", "out of time")
        except SurfaceError as error:
            failure = Ending("surface_error", str(error))
        return Measurement(None, max(1, counted.calls if counted else 0), failure)

    estimate = Measurement()
    # An estimate that is paid for is read again, since later calls may have followed from it.
    is_paid = surfaces.store.has_journal(keys.hessian(point, full=False))
    if problem.settings.estimate and (is_paid or not full):
        estimate = measured(in_full=False)
    if not full or (estimate.hessian and estimate.hessian.negative_modes > order):
        return estimate
    found = measured(in_full=True)
    return replace(found, calls=found.calls + estimate.calls)
