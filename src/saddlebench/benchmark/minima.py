"""The rows of a sample sheet that hold one molecule: the job of each, and minima.csv."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from saddlebench.api.minimum import minimised
from saddlebench.benchmark.runs import start_file
from saddlebench.benchmark.single_points import quoted_profile
from saddlebench.benchmark.systems import folder_of, read_molecule
from saddlebench.calls.progress import Printer
from saddlebench.files.tables import read_table
from saddlebench.files.writing import write_csv
from saddlebench.results.view import quoted_minimum


def run(settings: Mapping[str, Any], record_file: Path, threads: int) -> str:
    """Return a line for the log."""
    results, system = record_file.parents[2], record_file.parent.name
    problem, lowest_conformer = read_molecule(start_file(results, system), settings, threads)
    with folder_of(results, record_file.parent, system) as folder, Printer():
        record = minimised(problem, folder, lowest_conformer)
    return f"{record.outcome} after {record.pes_calls} calls. {record.reason}".strip()


def collect(config: Mapping[str, Any], file: Path) -> str:
    systems = read_table(file.with_name("systems.csv"))
    names = sorted(row.text("system") for row in systems if row.boolean("minimized"))
    rows = [_row(file.parent / "minima" / name, config) for name in names]
    write_csv(file, rows)
    return f"{sum(row['solved'] for row in rows)} of {len(rows)} are solved: see {file}"


def _row(folder: Path, config: Mapping[str, Any]) -> dict[str, Any]:
    read = read_table(folder / "minimum.csv").rows[0]
    row: dict[str, Any] = read.with_numbers(
        "energy", "free_energy", "quoted_energy", "quoted_free_energy"
    )
    row |= {"charge": read.integer("charge"), "solved": bool(read.boolean("solved"))}
    if not (row["solved"] and "single_point" in config):
        return row
    stored, failure = quoted_profile(folder, config)
    if stored:
        return row | quoted_minimum(stored.profile)
    unknown = dict.fromkeys(("quoted_energy", "quoted_free_energy"))
    return row | unknown | {"solved": False, "outcome": "incomplete", "reason": failure}
