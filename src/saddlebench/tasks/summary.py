"""From an attempt to its record: the counts, the energies, and what its mode does."""

from dataclasses import replace

import numpy as np
from ase.calculators.singlepoint import SinglePointCalculator

from saddlebench.arrays import Floats
from saddlebench.calls.surfaces import Surfaces
from saddlebench.chemistry.bond_changes import BondChange, kind_of
from saddlebench.chemistry.bonds import has_parted
from saddlebench.contract import Start
from saddlebench.geometry.space import rmsd
from saddlebench.results.record import GuessRow, Record
from saddlebench.tasks.attempts import Attempt
from saddlebench.tasks.machine import processor
from saddlebench.tasks.proposal import Cost
from saddlebench.tasks.strategies import Guesses

FELL_APART = "it fell apart, without a barrier"
NO_NEGATIVE_CURVATURE = "the index is not sure, and no negative curvature was measured"
_CONTAMINATED = 0.1  # excess of ⟨S²⟩, as a share of S(S + 1); of 1 for a singlet


def record_of(surfaces: Surfaces, attempt: Attempt, guessing: Cost) -> Record:
    counted, priors, (status, reason) = surfaces.target, surfaces.low_levels, attempt.ending
    problem = attempt.problem
    record = Record(
        system=problem.name,
        method=problem.label,
        surface=problem.surface.label,
        seed=problem.settings.seed,
        status=status,
        success=attempt.converged,
        message=joined(reason, *counted.warnings, attempt.guess.remark),
        pes_calls=counted.calls + guessing.target_calls,
        prior_calls=sum(prior.calls for prior in priors) + guessing.calls,
        prior=priors[0].name if priors else guessing.prior,
        solvent=problem.surface.solvation,
        prior_solvent=priors[0].solvation if priors else "",
        wall_s=round(counted.wall_s + guessing.seconds, 4),
        pes_s=round(counted.seconds, 4),
        revision=problem.method.revision,
        processor=processor(),
    )
    if counted.first is None:
        return record
    start, last = attempt.origin, attempt.last if attempt.search.history else None
    point = last.point if last else counted.first
    own = attempt.root.search.history
    is_first = np.array_equal(start.positions, surfaces.structure.positions)
    first = counted.first if is_first or not own else own[0].point
    atoms = problem.structure.moved_to(start.space.held.onto(point.positions)).to_atoms()
    atoms.calc = SinglePointCalculator(atoms, energy=point.energy, forces=-point.gradient)
    record = replace(
        record,
        energy_start=first.energy,
        energy_saddle=point.energy,
        force_norm=point.force_norm,
        curvature=last.curvature if last else None,
        rmsd=rmsd(start.space, start.positions, point.positions),
        spin_squared=counted.spin_squared(point),
        held=atoms.info.get("hold", "") if problem.structure.holds else "",
        held_forces=" ".join(f"{force:z.4f}" for force in counted.held_forces(point)),
        atoms=atoms,
    )
    warning = spin_warning(record.spin_squared, problem.structure.multiplicity)
    record = replace(record, message=joined(record.message, warning))
    if status == "not_a_saddle" and has_parted(start.space, start.positions, point.positions):
        record = replace(record, message=joined(FELL_APART, record.message))
    return with_mode(record, start, last.mode, last.curvature) if last else record


def guess_rows(guesses: Guesses, made: list[Attempt], chosen: Attempt) -> tuple[GuessRow, ...]:
    """List every guess from two ends, with what became of those that were searched."""
    rows, last_tries = [], {attempt.guess: attempt for attempt in (*made, chosen)}
    for guess in (guess for proposal in guesses.proposals.values() for guess in proposal.guesses):
        if guess.ends is None:
            continue
        row = GuessRow(guess.source, *guess.ends.change.names(chosen.origin.space), guess.barrier)
        if attempt := last_tries.get(guess):
            outcome = "not checked" if attempt.converged else "no_saddle"
            outcome = attempt.judged.outcome if attempt.judged else outcome
            energy = attempt.last.point.energy if attempt.converged else None
            row = replace(row, outcome=outcome, energy_saddle=energy, chosen=attempt is chosen)
        rows.append(row)
    return tuple(rows)


def spin_warning(spin_squared: float | None, multiplicity: int) -> str:
    pure = (multiplicity**2 - 1) / 4
    if spin_squared is None or spin_squared - pure < _CONTAMINATED * (pure or 1.0):
        return ""
    return f"spin contamination: ⟨S²⟩ is {spin_squared:.2f}, where a pure state has {pure:g}"


def forwards(start: Start, positions: Floats, mode: Floats) -> Floats:
    """Point a mode along the user's direction, or else away from the start."""
    ahead = positions - start.positions if start.direction is None else start.direction
    return -mode if np.vdot(mode, ahead) < 0 else mode


def with_mode(record: Record, start: Start, mode: Floats, curvature: float) -> Record:
    assert record.atoms is not None
    space, positions = start.space, record.atoms.positions
    mode = forwards(start, positions, mode)
    if not record.success:
        return replace(record, mode=mode, bonds_formed="", bonds_broken="", kind="")
    change = BondChange.along(space, positions, mode, curvature)
    formed, broken = change.names(space)
    kind = kind_of(space, start.positions, positions, change)
    return replace(record, mode=mode, bonds_formed=formed, bonds_broken=broken, kind=kind)


def joined(*remarks: str) -> str:
    return "; ".join(" ".join(remark.split()) for remark in remarks if remark)
