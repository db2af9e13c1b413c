"""The check of a stationary point's index and vibrations, from the full Hessian or an estimate."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls.counted import CountedSurface
from saddlebench.calls.journal import Journal
from saddlebench.calls.progress import announce
from saddlebench.chemistry.thermo import Thermo, thermochemistry
from saddlebench.chemistry.vibrations import Verification
from saddlebench.contract import Point
from saddlebench.engines.base import Engine
from saddlebench.errors import OutOfTime, SurfaceError
from saddlebench.hessian.estimate import estimate_hessian
from saddlebench.hessian.full import TrueHessian
from saddlebench.results.record import HessianKind, Record, Status
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.saddle import Saddle, Searched
from saddlebench.tasks.summary import NO_NEGATIVE_CURVATURE, joined, with_mode

_UNMOVED = 0.02  # Å, over all components

Lender = Callable[[Journal | None], AbstractContextManager[Engine]]


@dataclass(frozen=True, eq=False)
class Site:
    """A stationary point to be checked."""

    name: str
    suffix: str
    """Of its journals' names."""
    inputs: tuple[object, ...]
    """That its journals depend on, beside the saddle."""
    known: Sequence[Point]
    """The calls that led there, with the point itself last."""
    mode: Floats | None = None
    """The method's, at a saddle. A minimum has none."""

    @property
    def order(self) -> int:
        return int(self.mode is not None)


@dataclass(frozen=True, eq=False)
class Measured:
    """The curvatures at one point, or why they are not known."""

    calls: int
    hessian: HessianKind = ""
    vibrations: Verification | None = None
    thermo: Thermo | None = None
    index_calls: int | None = None
    """How many of the calls made the index sure. None if it is not."""
    remark: str = ""
    failure: Status | None = None

    @property
    def negative_directions(self) -> Floats:
        """(k, N, 3)"""
        found = self.vibrations
        return found.directions[: found.negative_modes] if found else np.empty(0)


def at_saddle(saddle: Saddle, count: int) -> Measured | None:
    """Run the check that is asked for, at the task's `count`th saddle.

    A search that ends where it began has seen no other mode go downhill, so it is always checked.
    """
    settings, known = saddle.problem.settings, [*saddle.surfaces.target.points(), saddle.point]
    site = Site("the saddle", f"-{count}" * (count > 1), (), known, saddle.last.mode)
    full = settings.verify or (_is_unmoved(saddle) and not settings.estimate)
    return checked(saddle, site, lambda journal: saddle.engine(journal, new=False), full)


def checked(saddle: Searched, site: Site, lend: Lender, full: bool) -> Measured | None:
    """Take the full Hessian, or else the estimate if that is asked for."""
    spent = 0
    # An estimate that is paid for is read again, since later calls may have followed from it.
    is_paid = saddle.has_journal(f"estimate{site.suffix}", *site.inputs)
    if saddle.problem.settings.estimate and (is_paid or not full):
        found = _measured(saddle, site, lend, full=False)
        if not full or len(found.negative_directions) > site.order:
            return found
        spent = found.calls
    if not full:
        return None
    found = _measured(saddle, site, lend, full=True)
    return replace(found, calls=found.calls + spent)


def _measured(saddle: Searched, site: Site, lend: Lender, full: bool) -> Measured:
    announce(f"{'Full' if full else 'Estimated'} Hessian at {site.name}")
    stage = "verification" if full else "estimate"
    journal = saddle.journal(stage + site.suffix, *site.inputs)
    counted = None
    try:
        with lend(journal) as engine:
            counted = saddle.surfaces.counted(engine, journal)
            saddle.surfaces.check_time = counted.check_time
            if full:
                return _in_full(saddle.problem, counted, site.known[-1])
            return _estimated(saddle, counted, site)
    except (SurfaceError, OutOfTime) as error:
        failure: Status = "timeout" if isinstance(error, OutOfTime) else "surface_error"
        calls = max(1, counted.calls if counted else 0)
        return Measured(calls, remark=str(error) or "out of time", failure=failure)


def with_index(record: Record, saddle: Saddle, check: Measured) -> Record:
    record, found = replace(record, verify_calls=check.calls), check.vibrations
    if found is None:
        if check.failure and _is_unmoved(saddle):  # nothing else shows that this is a saddle
            record = replace(record, status=check.failure, success=False, kind="")
        message = joined(f"verification failed ({check.remark})", record.message)
        return replace(record, message=message)
    record = replace(record, hessian=check.hessian, index_calls=check.index_calls)
    if check.index_calls is None and not found.negative_modes:
        return replace(record, message=joined(NO_NEGATIVE_CURVATURE, check.remark, record.message))
    record = replace(record, imaginary_cm=found.imaginary_cm)
    if check.index_calls is None:
        remark = f"the index is not sure after {check.calls} calls"
    else:
        remark = found.remark()
        record = replace(record, negative_modes=found.negative_modes, verdict=found.verdict)
    record = replace(record, message=joined(remark, check.remark, record.message))
    if record.verdict == "wrong_index":
        record = replace(record, status="not_a_saddle", success=False)
    # An estimate stops as soon as the index is wrong, long before its frequencies are good.
    if (thermo := check.thermo) and (record.success or check.hessian == "full"):
        free, error = thermo.free_energy, thermo.free_energy_error
        record = replace(record, thermo=thermo, free_energy=free, free_energy_error=error)
    return with_mode(record, saddle.start, found.mode, float(found.curvatures[0]))


def _in_full(problem: Problem, counted: CountedSurface, point: Point) -> Measured:
    hessian = TrueHessian(problem.structure, counted)
    found = hessian.at(point.positions)
    thermo = _thermo(problem, point, found)
    return Measured(hessian.calls, "full", found, thermo, hessian.calls, hessian.doubt)


def _estimated(saddle: Searched, counted: CountedSurface, site: Site) -> Measured:
    problem, point = saddle.problem, site.known[-1]
    estimate = estimate_hessian(
        problem.structure.space,
        problem.structure.atoms.get_masses(),
        point,
        counted,
        known=site.known,
        low_level=saddle.low_level(),
        mode=site.mode,
        temperature=problem.settings.temperature,
        order=site.order,
    )
    found, thermo = estimate.vibrations, None
    if estimate.hessian is not None:
        thermo = replace(
            _thermo(problem, point, found),
            hessian="estimated",
            free_energy_error=estimate.free_energy_error,
            free_energy_raised_error=estimate.free_energy_raised_error,
        )
    kind: HessianKind = "estimated" if thermo else "lowest_modes"
    remark = joined(*counted.warnings)
    return Measured(counted.calls, kind, found, thermo, estimate.index_probes, remark)


def _thermo(problem: Problem, point: Point, found: Verification) -> Thermo:
    there, temperature = problem.structure.moved_to(point.positions), problem.settings.temperature
    return thermochemistry(
        there.to_atoms(), there.space, point.energy, found.frequencies_cm, temperature
    )


def _is_unmoved(saddle: Saddle) -> bool:
    return bool(np.linalg.norm(saddle.point.positions - saddle.start.positions) < _UNMOVED)
