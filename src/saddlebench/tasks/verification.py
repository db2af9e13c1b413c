"""The check of the index, from the Hessian of the target level."""

from dataclasses import replace

import numpy as np

from saddlebench.chemistry.thermo import Thermo, thermochemistry
from saddlebench.chemistry.vibrations import Verification
from saddlebench.contract import Point
from saddlebench.errors import OutOfTime, SurfaceError
from saddlebench.search.progress import announce
from saddlebench.search.record import Record, Status
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.saddle import Saddle
from saddlebench.tasks.summary import joined, with_mode
from saddlebench.tasks.true_hessian import TrueHessian

_UNMOVED = 0.02  # Å, over all components


def is_needed(saddle: Saddle) -> bool:
    """A search that ends where it began has seen no other mode go downhill, so it is checked."""
    return saddle.problem.settings.verify or _is_unmoved(saddle)


def verified(saddle: Saddle, record: Record) -> Record:
    problem, journal, hessian = saddle.problem, saddle.journal("verification"), None
    announce("Hessian at the saddle")
    try:
        with saddle.engine(journal, new=False) as engine:
            hessian = TrueHessian(engine, problem.structure, journal, problem.settings.max_seconds)
            found = hessian.at(saddle.point.positions)
    except (SurfaceError, OutOfTime) as error:
        message = joined(f"verification failed ({str(error) or 'out of time'})", record.message)
        if _is_unmoved(saddle):  # nothing else shows that this is a saddle
            failure: Status = "timeout" if isinstance(error, OutOfTime) else "surface_error"
            record = replace(record, status=failure, success=False, kind="")
        calls = max(1, hessian.calls if hessian else 0)
        return replace(record, verify_calls=calls, message=message)
    record = replace(
        record,
        verify_calls=hessian.calls,
        negative_modes=found.negative_modes,
        verdict=found.verdict,
        imaginary_cm=found.imaginary_cm,
        message=joined(found.remark(), hessian.doubt, record.message),
        thermo=thermo_of(problem, saddle.point, found),
    )
    if found.verdict == "wrong_index":
        record = replace(record, status="not_a_saddle", success=False)
    return with_mode(record, saddle.start, found.mode, float(found.curvatures[0]))


def thermo_of(problem: Problem, point: Point, found: Verification) -> Thermo:
    there, temperature = problem.structure.moved_to(point.positions), problem.settings.temperature
    return thermochemistry(
        there.to_atoms(), there.space, point.energy, found.frequencies_cm, temperature
    )


def _is_unmoved(saddle: Saddle) -> bool:
    return bool(np.linalg.norm(saddle.point.positions - saddle.start.positions) < _UNMOVED)
