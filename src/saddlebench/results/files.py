"""The files and rows that show a record."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, get_args

from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from saddlebench.arrays import Floats
from saddlebench.calls.keys import to_json
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import piece_names
from saddlebench.chemistry.coordination import net_change
from saddlebench.chemistry.thermo import Thermo
from saddlebench.files.writing import write_atomically, write_csv, write_frames
from saddlebench.jobs.problem import Problem
from saddlebench.jobs.search import SaddleSearch
from saddlebench.reactions.profile import Barrier, Quantity
from saddlebench.results.folder import Folder
from saddlebench.results.machine import environment
from saddlebench.results.profile_file import write_profile
from saddlebench.results.record import COLUMNS, FORMAT, Descent, MinimumRecord, Record
from saddlebench.structures.structure import Structure

_Point = tuple[str, str, Thermo]


def write_search(out: Folder, search: SaddleSearch) -> None:
    """The images of an earlier NEB are often the ends of the next, and are then left alone."""
    for strategy, proposal in search.guesses.proposals.items():
        if strategy.file and proposal.work.frames and not out.is_input(out / strategy.file):
            write_frames(out / strategy.file, proposal.work.frames)
    start, steps = search.surfaces.structure, search.attempts.steps
    frames = [start.frame(start.positions), *(start.frame(**vars(step.point)) for step in steps)]
    for frame in frames:
        frame.info["format"] = FORMAT
    write_frames(out / "trajectory.xyz", frames)
    trace = [{"format": FORMAT} | step.row() for step in steps]
    write_csv(out / "trace.csv", trace, None if trace else ["format", "step"])


def write_saddle(
    out: Folder, structure: Structure, atoms: Atoms | None, mode: Floats | None
) -> None:
    if atoms is not None:
        gradient = -atoms.get_forces(apply_constraint=False)
        saddle = structure.frame(atoms.positions, atoms.get_potential_energy(), gradient)
        saddle.info["format"] = FORMAT
        saddle.set_array("mode", mode)
        write_frames(out / "saddle.xyz", [saddle])


def write_results(out: Folder, problem: Problem, record: Record, engine: Mapping[str, str]) -> None:
    """Write run.csv last: once it is there, the rest is too."""
    write_saddle(out, problem.structure, record.atoms, record.mode)
    _write_thermo(out, _thermo_by_point(record))
    if record.descents:
        reverse, forward = record.descents
        for descent in record.descents:
            write_frames(out / f"{descent.side}.xyz", descent.path[-1:])
        write_frames(out / "path.xyz", reverse.path[::-1] + forward.path[1:])
        write_csv(out / "connect.csv", _descent_rows(problem.structure, record))
    _write_reaction(out, problem.structure, record)
    if record.scan:
        write_csv(out / "scan.csv", ({"format": FORMAT} | asdict(one) for one in record.scan))
    write_profile(out, problem, record.profile)
    used = {"prior": record.prior, "prior_solvent": record.prior_solvent, "engine": engine}
    _write_settings(
        out, problem, used | {"mapping_used": problem.reaction and problem.reaction.origin}
    )
    write_csv(out / "run.csv", [record.row()], COLUMNS)


def write_minimum(out: Folder, problem: Problem, record: MinimumRecord) -> None:
    if (atoms := record.atoms) is not None:
        gradient = -atoms.get_forces(apply_constraint=False)
        frame = replace(problem.structure, atoms=atoms).frame(
            atoms.positions, record.energy, gradient
        )
        frame.info["format"] = FORMAT
        write_frames(out / "minimum.xyz", [frame])
    _write_thermo(out, [("minimum", "minimum", record.thermo)] if record.thermo else [])
    write_profile(out, problem, record.profile)
    _write_settings(out, problem, {})
    write_csv(out / "minimum.csv", [record.row()])


def _write_settings(out: Folder, problem: Problem, used: Mapping[str, object]) -> None:
    described = {
        "format": FORMAT,
        "method": problem.method.name,
        "parameters": vars(problem.method.parameters),
        "surface": problem.surface.label,
        "surface_options": problem.surface.keywords,
        "solvent": problem.surface.solvation,
        "single_point": problem.high_level and problem.high_level.label,
        **used,
        **asdict(problem.settings),
        **environment(),
    }
    write_atomically(out / "settings.json", to_json(described, indent=2) + "\n")


def path_change(structure: Structure, record: Record) -> BondChange:
    """From the reverse minimum to the forward one."""
    return net_change(structure.space, *(side.path[-1].positions for side in record.descents))


def as_json(structure: Structure, record: Record) -> dict[str, object]:
    row = record.row()
    if record.descents:
        row["connect"] = _descent_rows(structure, record)
    if record.guesses:
        row["guesses"] = [asdict(guess) for guess in record.guesses]
    if record.scan:
        row["scan"] = [asdict(point) for point in record.scan]
    if record.steps:
        row["steps"] = step_rows(structure, record)
    if points := _thermo_by_point(record):
        row["thermo"] = {
            point: vars(thermo) | {"frequencies_cm": thermo.frequencies_cm.tolist()}
            for point, _, thermo in points
        }
    return row


def step_rows(structure: Structure, record: Record) -> list[dict[str, Any]]:
    """Each `height` is above the reactant's minimum, and each `barrier` above the step's own."""
    rows, space, floor = [], structure.space, record.descents[0].energy
    for number, step in enumerate(record.steps, 1):
        (before, after), change = step.descents, path_change(structure, step)
        rows.append(
            {
                "format": FORMAT,
                "step": number,
                "energy_saddle": step.energy_saddle,
                **dict(zip(("bonds_formed", "bonds_broken"), change.names(space), strict=True)),
                "height": before.energy + before.barrier - floor,
                "barrier": before.barrier,
                "reverse_barrier": after.barrier,
                "free_energy_barrier": step.free_energy_barrier(before),
                "imaginary_cm": step.imaginary_cm,
                "leads_to": piece_names(space, after.path[-1].positions),
                "height_after": after.energy - floor,
            }
        )
    return rows


def _write_reaction(out: Folder, structure: Structure, record: Record) -> None:
    if record.guesses:
        write_csv(out / "guesses.csv", ({"format": FORMAT} | asdict(one) for one in record.guesses))
    if record.steps:
        write_csv(out / "steps.csv", step_rows(structure, record))
        sides = (step.descents for step in record.steps)
        frames = [f for one, other in sides for f in (one.path[-1], one.path[0], other.path[-1])]
        write_frames(out / "steps.xyz", frames)
    frames = []
    for side in record.descents:
        for molecule in side.separated.molecules if side.separated else ():
            frames.append(atoms := molecule.atoms.copy())
            atoms.info |= {"format": FORMAT, "side": side.name}
            atoms.calc = SinglePointCalculator(atoms, energy=molecule.point.energy)
    if frames:
        write_frames(out / "separated.xyz", frames)


def quoted_barrier(climb: Barrier | None) -> dict[str, float | None]:
    found = {name: (climb and climb.estimate(name)) or (None, None) for name in get_args(Quantity)}
    return {
        "separated_barrier": found["energy"][0],
        "separated_free_energy_barrier": found["free_energy"][0],
        "separated_free_energy_barrier_error": found["free_energy"][1],
        "separated_harmonic_free_energy_barrier": found["harmonic"][0],
        "separated_enthalpy_barrier": found["enthalpy"][0],
    }


def _from_the_separated(descent: Descent) -> dict[str, object]:
    apart, climb = descent.separated, descent.rate_setting
    return quoted_barrier(climb) | {
        "standard_state": climb and climb.saddle.conditions.standard_state,
        "separated_calls": apart.calls if apart else 0,
        "separated_free_energy": ((apart and apart.estimate()) or [None])[0],
    }


def _descent_rows(structure: Structure, record: Record) -> list[dict[str, object]]:
    """The bonds are those that change on the way from that side to the other."""
    change = path_change(structure, record)
    rows = []
    for descent, own in zip(record.descents, (change, change.reversed()), strict=True):
        formed, broken = own.names(structure.space)
        rows.append(
            {
                "format": FORMAT,
                "side": descent.side,
                "name": descent.name,
                "converged": not descent.failure,
                "message": descent.failure or descent.remark,
                "calls": descent.calls,
                "energy": descent.energy,
                "barrier": descent.barrier,
                "fragments": piece_names(structure.space, descent.path[-1].positions),
                "end": descent.end,
                "hessian_calls": descent.hessian_calls,
                "free_energy_barrier": record.free_energy_barrier(descent),
                "bonds_formed": formed,
                "bonds_broken": broken,
                "hessian": descent.hessian,
                "free_energy_barrier_error": record.free_energy_barrier_error(descent),
                "spin_squared": descent.spin_squared,
                **_from_the_separated(descent),
            }
        )
    return rows


def _thermo_by_point(record: Record) -> list[_Point]:
    points = [("saddle", "saddle", record.thermo)]
    points += [(side.side, side.name, side.thermo) for side in record.descents]
    return [(point, name, thermo) for point, name, thermo in points if thermo]


def _write_thermo(out: Folder, points: Sequence[_Point]) -> None:
    energies, frequencies = [], []
    for point, name, thermo in points:
        row: dict[str, Any] = {"format": FORMAT, "point": point, "name": name}
        frequencies += [
            row | {"frequency_cm": round(frequency, 2), "hessian": thermo.hessian}
            for frequency in thermo.frequencies_cm.tolist()
        ]
        energies.append(row | {k: v for k, v in vars(thermo).items() if k != "frequencies_cm"})
    if energies:
        write_csv(out / "thermo.csv", energies)
        write_csv(out / "frequencies.csv", frequencies)
