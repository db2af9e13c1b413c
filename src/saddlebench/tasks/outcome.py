"""From a search that has ended to its record, by way of verification."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from ase.calculators.singlepoint import SinglePointCalculator

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import bond_changes
from saddlebench.chemistry.bonds import has_parted
from saddlebench.chemistry.kinds import kind_of
from saddlebench.chemistry.thermo import thermochemistry
from saddlebench.errors import OutOfTime, SurfaceError
from saddlebench.geometry.rmsd import rmsd
from saddlebench.search.driver import Search
from saddlebench.search.journal import Journal
from saddlebench.search.record import Record, Status
from saddlebench.tasks.machine import processor
from saddlebench.tasks.true_hessian import TrueHessian

_UNMOVED = 0.02  # Å, over all components


def make_record(search: Search, status: Status, reason: str, *, system: str, method: str) -> Record:
    counted = search.surface
    record = Record(
        system=system,
        method=method,
        surface=search.spec.label,
        seed=search.settings.seed,
        status=status,
        success=status == "converged",
        message=joined(reason, *counted.warnings),
        pes_calls=counted.calls,
        prior_calls=search.prior.calls if search.prior else 0,
        prior=search.prior.name if search.prior else "",
        solvent=search.spec.solvation,
        prior_solvent=search.prior.solvation if search.prior else "",
        wall_s=round(counted.wall_s, 4),
        pes_s=round(counted.seconds, 4),
        revision=search.method.revision,
        processor=processor(),
    )
    if counted.first is None:
        return record
    last = search.history[-1] if search.history else None
    point = last.point if last else counted.first
    atoms = search.structure.moved_to(point.positions).to_atoms()
    atoms.calc = SinglePointCalculator(atoms, energy=point.energy, forces=-point.gradient)
    record = replace(
        record,
        energy_start=counted.first.energy,
        energy_saddle=point.energy,
        force_norm=point.force_norm,
        curvature=last.curvature if last else None,
        rmsd=rmsd(search.space, search.start.positions, point.positions),
        atoms=atoms,
    )
    if status == "not_a_saddle" and has_parted(
        search.space, search.start.positions, point.positions
    ):
        record = replace(record, message=joined("it fell apart, without a barrier", record.message))
    return _with_mode(record, search, last.mode, last.curvature) if last else record


def needs_verifying(search: Search, record: Record) -> bool:
    """A search that ends where it began has seen no other mode go downhill, so it is checked."""
    return record.status == "converged" and (search.settings.verify or _unmoved(search))


def _unmoved(search: Search) -> bool:
    moved = np.linalg.norm(search.history[-1].point.positions - search.start.positions)
    return bool(moved < _UNMOVED)


def verified(search: Search, record: Record, journal: Path | None) -> Record:
    """Add the verdict of the true Hessian. The time limit starts afresh for it."""
    top, settings = search.history[-1].point, search.settings
    kept = Journal(journal, f"{search.fingerprint} {record.pes_calls}") if journal else None
    hessian = TrueHessian(search.engine, search.structure, kept, settings.max_seconds)
    try:
        result = hessian.at(top.positions)
    except (SurfaceError, OutOfTime) as error:
        message = joined(f"verification failed ({str(error) or 'out of time'})", record.message)
        if _unmoved(search):  # nothing else shows that this is a saddle
            failure: Status = "timeout" if isinstance(error, OutOfTime) else "surface_error"
            record = replace(record, status=failure, success=False, kind="")
        return replace(record, verify_calls=max(1, hessian.calls), message=message)
    saddle = search.structure.moved_to(top.positions)
    record = replace(
        record,
        verify_calls=hessian.calls,
        negative_modes=result.negative_modes,
        verdict=result.verdict,
        imaginary_cm=result.imaginary_cm,
        message=joined(result.remark(), hessian.doubt, record.message),
        thermo=thermochemistry(
            saddle.to_atoms(), saddle.space, top.energy, result.frequencies_cm, settings.temperature
        ),
    )
    if result.verdict == "wrong_index":
        record = replace(record, status="not_a_saddle", success=False)
    return _with_mode(record, search, result.mode, float(result.curvatures[0]))


def _with_mode(record: Record, search: Search, mode: Floats, curvature: float) -> Record:
    """Point the mode forwards: along the user's direction, or else away from the start."""
    start, positions = search.start, search.history[-1].point.positions
    forwards = positions - start.positions if start.direction is None else start.direction
    if np.vdot(mode, forwards) < 0:
        mode = -mode
    if not record.success:
        return replace(record, mode=mode, bonds_formed="", bonds_broken="", kind="")
    space = search.space
    formed, broken = bond_changes(space, positions, mode, curvature)
    kind = kind_of(space, start.positions, positions, bool(formed or broken), curvature)
    return replace(record, mode=mode, bonds_formed=formed, bonds_broken=broken, kind=kind)


def joined(*remarks: str) -> str:
    return "; ".join(" ".join(remark.split()) for remark in remarks if remark)
