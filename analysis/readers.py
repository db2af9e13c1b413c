"""Checked readers for run tables, system tables and traces."""

import math
from collections.abc import Collection, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from saddlebench.errors import unknown_name
from saddlebench.files.tables import Row, read_table
from saddlebench.results.record import COLUMNS, FORMAT, Outcome, Record, Status, stored_outcome

LENGTH_SCALE = "length_scale_"
"""Starts a trace's column for one element pair."""
_TRACE_COLUMNS = (
    *("step", "pes_calls", "force_norm", "force_max", "fit_s", "fit_evaluations"),
    *("signal_variance", "trust_radius", "trust_distance"),
)
_OWN_TEXTS = (
    *("model", "engine", "formula", "family", "reference", "reliable", "note", "parameter"),
    *("method", "other", "kind", "statistic", "partial", "system", "status"),
    *("quantity", "paper", "this_run", "search", "paper_calls", "paper_minutes"),
)
_VERDICTS = ("first_order", "wrong_index", "flat")
_REQUIRED = ("system", "method", "status", "pes_calls", "wall_s")
# The record's columns are read by their types, so that a new one is read and packed too.
_TYPES = {
    field.name: str(field.type).removesuffix(" | None")
    for field in fields(Record)
    if field.name in COLUMNS and field.name not in ("format", "success")
}
_READERS: dict[str, Any] = {"int": Row.integer, "float": Row.number, "bool": Row.boolean}
COUNTS = tuple(name for name, kind in _TYPES.items() if kind == "int" and name != "seed")
_RUN_TYPES = {
    **{name: float if kind in ("int", "float") else object for name, kind in _TYPES.items()},
    **{"seed": int, "converged": bool, "solved": bool},
}
_SYSTEM_TYPES = {
    "system": object,
    "n_fragments": float,
    "selected": bool,
    "reference_energy": float,
}


def read_runs(paths: Iterable[Path], systems: Collection[str] | None = None) -> pd.DataFrame:
    """Read run tables into one frame. `converged` is what the scores count as a success.

    That is the paper's test; but where a system names its reaction, only that one's saddle passes.
    """
    runs = []
    seen: dict[tuple[object, ...], Row] = {}
    for path in paths:
        for row in read_table(path, _REQUIRED):
            run = _run(row)
            if systems is not None and run["system"] not in systems:
                raise row.error("system", f"{run['system']!r} is not in systems.csv.")
            first = seen.setdefault((run["system"], run["method"], run["seed"]), row)
            if first is not row:
                problem = f"this system, method and seed are already in row {first.line}."
                raise row.error("system", problem)
            runs.append(run)
    table = pd.DataFrame(runs, columns=list(_RUN_TYPES)).astype(_RUN_TYPES)
    # Two ends hold for every method of a system, but named bonds perhaps only for one.
    has_ends = table.system.isin(table.system[table.matches_ends.notna()])
    names_a_reaction = has_ends | (table.outcome == "other_reaction")
    return table.assign(converged=table.converged & (table.solved | ~names_a_reaction))


def surface_labels(runs: pd.DataFrame) -> pd.Series:
    """Name each run's surface with its solvent, since that is part of the surface."""
    return runs.surface.where(runs.solvent == "", runs.surface + " in " + runs.solvent)


def _run(row: Row) -> dict[str, object]:
    if (row.integer("format") or FORMAT) > FORMAT:
        raise row.error("format", f"this version reads format {FORMAT}. Update saddlebench.")
    status = _choice(row, "status", get_args(Status))
    verdict = _choice(row, "verdict", _VERDICTS) if row.text("verdict") else ""
    converged = status == "converged" or (status, verdict) == ("not_a_saddle", "wrong_index")
    if row.boolean("success") not in (None, status == "converged"):
        raise row.error("success", f"{row.text('success')!r} contradicts the status {status!r}.")

    outcome = (
        _choice(row, "outcome", get_args(Outcome)) if row.text("outcome") else stored_outcome(row)
    )
    if row.boolean("solved") not in (None, outcome == "solved"):
        raise row.error("solved", f"{row.text('solved')!r} contradicts the outcome {outcome!r}.")

    cells = {name: _READERS.get(kind, Row.text)(row, name) for name, kind in _TYPES.items()}
    for column in (*COUNTS, "wall_s", "pes_s", "rmsd"):
        if not 0 <= (cells[column] or 0) < math.inf:
            raise row.error(column, f"{row.text(column)!r} is negative or infinite.")
    if converged:
        if math.isinf(cells["energy_saddle"] or 0):
            raise row.error("energy_saddle", "a converged run has a finite energy.")
        for column in ("pes_calls", "wall_s"):
            if not row.number(column, required=True):
                raise row.error(column, "a converged run cannot have cost nothing.")
        if "energy_saddle" in row.cells:
            row.number("energy_saddle", required=True)
    return cells | {
        "system": row.text("system", required=True),
        "method": row.text("method", required=True),
        "seed": row.integer("seed", required="seed" in row.cells) or 0,
        "status": status,
        "verdict": verdict,
        "converged": converged,
        "outcome": outcome,
        "solved": outcome == "solved",
    }


def _choice(row: Row, column: str, valid: Collection[str]) -> str:
    value = row.text(column, required=True).lower()
    if value not in valid:
        raise row.error(column, str(unknown_name(column, value, valid)))
    return value


def read_systems(path: Path) -> pd.DataFrame:
    """Read systems.csv, or any table with a `system` column, indexed by that column."""
    systems: dict[str, dict[str, object]] = {}
    for row in read_table(path, ("system",)):
        name = row.text("system", required=True)
        if name in systems:
            raise row.error("system", f"{name!r} occurs twice.")
        systems[name] = {
            "system": name,
            "n_fragments": row.integer("n_fragments"),
            "selected": row.boolean("selected", required="selected" in row.cells) is not False,
            "reference_energy": row.number("reference_energy"),
        }
    frame = pd.DataFrame(systems.values(), columns=list(_SYSTEM_TYPES))
    return frame.astype(_SYSTEM_TYPES).set_index("system")


def read_trace(path: Path) -> pd.DataFrame:
    """Read the columns that the figures know and that have a value. A method may add any others."""
    table = read_table(path, ("step",))
    known = {
        header if column.startswith(LENGTH_SCALE) else column: column
        for column, header in zip(table.columns, table.headers, strict=True)
        if column in _TRACE_COLUMNS or column.startswith(LENGTH_SCALE)
    }
    values = {name: [row.number(column) for row in table] for name, column in known.items()}
    if (published := values.pop("force_max", None)) is not None:
        values.setdefault("force_norm", published)  # older copies of the authors' traces misname it
    return pd.DataFrame(values, dtype=float).dropna(axis=1, how="all")


def read_own_table(path: Path) -> pd.DataFrame:
    """Read back a table that saddlebench wrote. A label such as `007` stays text."""
    table = read_table(path)
    return pd.DataFrame(
        {
            header: pd.Series([row.text(column) for row in table], dtype=object)
            if column in _OWN_TEXTS
            else pd.Series([row.number(column) for row in table], dtype=float)
            for column, header in zip(table.columns, table.headers, strict=True)
        }
    )
