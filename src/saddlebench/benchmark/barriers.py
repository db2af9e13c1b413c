"""barriers.csv, with all that is stored of each reaction, and reactions.csv, for readers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from saddlebench.benchmark.runs import FORMAT, Run, planned_runs, read_description
from saddlebench.benchmark.single_points import quoted_profile
from saddlebench.files.tables import Row, read_table
from saddlebench.files.writing import write_csv
from saddlebench.kinetics.mechanism import with_shared_molecules
from saddlebench.reactions.profile import STANDARD_STATES, UNITS, Profile
from saddlebench.results.files import quoted_barrier
from saddlebench.results.profile_file import StoredProfile
from saddlebench.results.record import stored_outcome

MEANINGS = {
    "barrier reverse_barrier reaction_energy": "Between the saddle and the two minima of its IRC",
    "free_energy_barrier reverse_free_energy_barrier reaction_free_energy temperature": (
        "The same in free energy"
    ),
    "separated_barrier reverse_separated_barrier separated_reaction_energy single_point": (
        "To quote: from the separated molecules or a lower intermediate, with any single points"
    ),
    "separated_free_energy_barrier reverse_separated_free_energy_barrier "
    "separated_reaction_free_energy standard_state": "The same with Grimme's entropy",
    "separated_enthalpy_barrier separated_harmonic_free_energy_barrier": "These go with them",
    "free_energy_barrier_error reverse_free_energy_barrier_error "
    "separated_free_energy_barrier_error minima_hessian": "If the Hessians are estimated",
    "reactant product steps": "The molecules at each minimum, and the number of steps",
    "connect_calls minima_verify_calls": "Of the IRC, and of the minima's Hessians",
}
"""The columns that the record lacks, for the manual."""
COLUMNS = (
    *("system", "method", "seed", "solved", "outcome"),
    *("barrier", "reverse_barrier", "reaction_energy"),
    *("free_energy_barrier", "reverse_free_energy_barrier", "reaction_free_energy"),
    *("separated_barrier", "reverse_separated_barrier", "separated_reaction_energy"),
    *("separated_free_energy_barrier", "reverse_separated_free_energy_barrier"),
    *("separated_reaction_free_energy", "separated_free_energy_barrier_error", "standard_state"),
    *("free_energy_barrier_error", "reverse_free_energy_barrier_error"),
    *("hessian", "minima_hessian"),
    *("reactant", "product", "bonds_formed", "bonds_broken", "steps", "reason"),
    *("energy_saddle", "negative_modes", "imaginary_cm", "spin_squared", "temperature"),
    *("pes_calls", "verify_calls", "connect_calls", "minima_verify_calls", "separated_calls"),
    *("spin_calls", "prior_calls", "message"),
    *("surface", "solvent", "format"),
    *("single_point", "separated_enthalpy_barrier", "separated_harmonic_free_energy_barrier"),
)
_DECIMALS = 6

Reaction = tuple[dict[str, Any], StoredProfile | None]


def write_barriers(file: Path) -> str:
    """Return a line for the log."""
    config = read_description(file.parent)["config"]
    found = rows_of(sorted(planned_runs(file.parent), key=lambda run: run.system), config)
    rows, unit = [row for row, _ in found], config.get("units", "kcal/mol")
    short = [short_row(row, stored.profile if stored else None, unit) for row, stored in found]
    write_csv(file, rows, COLUMNS)
    write_csv(file.with_name("reactions.csv"), short)
    return f"{sum(row['solved'] is True for row in rows)} of {len(rows)} are solved: see {file}"


def rows_of(runs: Sequence[Run], config: Mapping[str, Any]) -> list[Reaction]:
    """The barriers from the separated molecules are with any single points and shared molecules."""
    found = [_with_profile(run, config) for run in runs]
    stored = {at: own for at, (_, own) in enumerate(found) if own}
    profiles = [own.profile for own in stored.values()]
    profiles = with_shared_molecules(profiles) if "mechanism" in config else profiles
    for (at, own), profile in zip(stored.items(), profiles, strict=True):
        row, back = found[at][0], quoted_barrier(profile.turned().barrier)
        if profile.high_level or "mechanism" in config:
            row |= quoted_barrier(profile.barrier) | {f"reverse_{key}": back[key] for key in back}
            row["separated_reaction_energy"] = (profile.change("energy") or [None])[0]
            row["separated_reaction_free_energy"] = (profile.change() or [None])[0]
            row["single_point"] = profile.high_level
        found[at] = row, replace(own, profile=profile)
    return found


def _with_profile(run: Run, config: Mapping[str, Any]) -> Reaction:
    row = _row(run)
    if row["outcome"] not in ("solved", "no_barrier"):
        return row, None
    stored, failure = quoted_profile(run.folder, config)
    if failure:
        row = {key: None if "separated_" in key and "calls" not in key else row[key] for key in row}
        row |= {"solved": False, "outcome": "incomplete", "reason": failure}
    return row, stored


def short_row(row: Mapping[str, Any], profile: Profile | None, unit: str) -> dict[str, Any]:
    climb, wells = profile and profile.barrier, profile.wells if profile else ()
    free = climb and climb.estimate()
    energies = {
        "ΔE‡": climb and climb.estimate("energy"),
        "ΔH‡": climb and climb.estimate("enthalpy"),
        "ΔG‡": free,
        "± ΔG‡": (free[1], None) if free and free[1] else None,
        "harmonic ΔG‡": climb and climb.estimate("harmonic"),
        "ΔG": profile and profile.change(),
    }
    at = profile and profile.conditions
    return {
        "name": row["system"],
        "smiles": f"{wells[0].quoted.name}>>{wells[-1].quoted.name}" if wells else "",
        **{
            f"{name} ({unit})": round(found[0] * UNITS[unit], 2) if found else None
            for name, found in energies.items()
        },
        "level": profile and profile.quoted_level,
        "conditions": at and f"{at.temperature:g} K, {STANDARD_STATES[at.standard_state]}",
        "method": row["method"],
        "remark": "" if row["solved"] else row["reason"] or row["outcome"],
    }


def _row(run: Run) -> dict[str, object]:
    record = read_table(run.record_file).rows[0]
    row: dict[str, object] = {column: record.text(column) for column in COLUMNS}
    row |= {"energy_saddle": record.number("energy_saddle"), "format": FORMAT}
    row["outcome"] = outcome = stored_outcome(record)
    row["solved"] = outcome == "solved"
    row["separated_reaction_energy"] = row["reaction_energy"] = record.number("reaction_energy")
    if not (file := run.folder / "connect.csv").exists():
        return row
    sides = first, second = read_table(file).rows
    row["connect_calls"] = sum(side.integer("calls") or 0 for side in sides)
    row["minima_verify_calls"] = sum(side.integer("hessian_calls") or 0 for side in sides)
    row["separated_calls"] = row["separated_calls"] or sum(
        side.integer("separated_calls") or 0 for side in sides
    )
    if all(side.boolean("converged") for side in sides):
        row |= {"reactant": first.text("fragments"), "product": second.text("fragments")}
        if "bonds_formed" in first.cells:
            row |= {column: first.text(column) for column in ("bonds_formed", "bonds_broken")}
    # The barriers of some other reaction must not stand in this one's row.
    if row["solved"]:
        row |= _energies(first, second, "barrier", "reaction_energy")
        row |= _energies(first, second, "free_energy_barrier", "reaction_free_energy")
        row |= _energies(first, second, "separated_barrier", "separated_reaction_energy")
        row |= _energies(
            first, second, "separated_free_energy_barrier", "separated_reaction_free_energy"
        )
        if (change := record.number("reaction_energy")) is not None:
            # A barrier from an intermediate says nothing of where the ends lie.
            before, after = (side.number("separated_free_energy") for side in sides)
            free = round(after - before, _DECIMALS) if before and after else None
            row["separated_reaction_energy"] = round(change, _DECIMALS)
            row["separated_reaction_free_energy"] = free
        row["standard_state"] = first.text("standard_state")
        error = "separated_free_energy_barrier_error"
        for column in ("separated_enthalpy_barrier", "separated_harmonic_free_energy_barrier"):
            row[column] = first.number(column)
        row[error], steps = first.number(error), run.folder / "steps.csv"
        row["steps"] = len(read_table(steps).rows) if steps.exists() else 1
        if row["free_energy_barrier"] is not None:
            row["minima_hessian"] = first.text("hessian") or "full"
            row["free_energy_barrier_error"] = first.number("free_energy_barrier_error")
            row["reverse_free_energy_barrier_error"] = second.number("free_energy_barrier_error")
            row["temperature"] = read_table(run.folder / "thermo.csv").rows[0].number("temperature")
    return row


def _energies(first: Row, second: Row, barrier: str, reaction: str) -> dict[str, float | None]:
    there, back = first.number(barrier), second.number(barrier)
    change = None if there is None or back is None else there - back
    values = {barrier: there, f"reverse_{barrier}": back, reaction: change}
    return {column: value and round(value, _DECIMALS) for column, value in values.items()}
