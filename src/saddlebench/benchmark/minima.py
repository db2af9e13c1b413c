"""The rows of a sample sheet that hold one molecule: the job of each, and minima.csv."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from saddlebench.api.minimum import minimised
from saddlebench.benchmark.runs import start_file
from saddlebench.benchmark.systems import folder_of, read_molecule
from saddlebench.calls.progress import Printer
from saddlebench.files.tables import read_table
from saddlebench.files.writing import write_csv


def run(record_file: Path, settings: Mapping[str, Any], threads: int) -> str:
    """Return a line for the log."""
    results, system = record_file.parents[2], record_file.parent.name
    problem, lowest_conformer = read_molecule(start_file(results, system), settings, threads)
    with folder_of(results, record_file.parent, system) as folder, Printer():
        record = minimised(problem, folder, lowest_conformer)
    return f"{record.outcome} after {record.pes_calls} calls. {record.reason}".strip()


def collect(file: Path) -> str:
    systems = read_table(file.with_name("systems.csv"))
    names = sorted(row.text("system") for row in systems if row.boolean("minimized"))
    rows = [read_table(file.parent / "minima" / name / "minimum.csv").rows[0] for name in names]
    write_csv(
        file,
        (
            row.with_numbers("energy", "free_energy") | {"charge": row.integer("charge")}
            for row in rows
        ),
    )
    return (
        f"{sum(bool(row.boolean('solved')) for row in rows)} of {len(rows)} are solved: see {file}"
    )
