"""barriers.csv: each run's reaction in one row, copied from what its search stored."""

from pathlib import Path

from saddlebench.benchmark.runs import FORMAT, Run, planned_runs
from saddlebench.files.tables import Row, read_table
from saddlebench.files.writing import write_csv
from saddlebench.results.record import stored_outcome

COLUMNS = (
    *("system", "method", "seed", "solved", "outcome"),
    *("barrier", "reverse_barrier", "reaction_energy"),
    *("free_energy_barrier", "reverse_free_energy_barrier", "reaction_free_energy"),
    *("separated_barrier", "reverse_separated_barrier", "separated_reaction_energy"),
    *("separated_free_energy_barrier", "reverse_separated_free_energy_barrier"),
    *("separated_reaction_free_energy", "separated_free_energy_barrier_error", "standard_state"),
    *(
        "free_energy_barrier_error",
        "reverse_free_energy_barrier_error",
        "hessian",
        "minima_hessian",
    ),
    *("reactant", "product", "bonds_formed", "bonds_broken", "steps", "reason"),
    *("energy_saddle", "negative_modes", "imaginary_cm", "spin_squared", "temperature"),
    *("pes_calls", "verify_calls", "connect_calls", "minima_verify_calls", "separated_calls"),
    *("spin_calls", "prior_calls", "message"),
    *("surface", "solvent", "format"),
)
_DECIMALS = 6


def write_barriers(file: Path) -> str:
    """Return a line for the log."""
    runs = sorted(planned_runs(file.parent), key=lambda run: run.system)
    rows = [_row(run) for run in runs]
    write_csv(file, rows, COLUMNS)
    return f"{sum(row['solved'] is True for row in rows)} of {len(rows)} are solved: see {file}"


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
