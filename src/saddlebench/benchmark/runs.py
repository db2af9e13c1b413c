"""The layout of results/NAME/: which runs are planned, how far each is, and their table."""

import csv
import hashlib
import io
import json
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from saddlebench.errors import InputError
from saddlebench.files.tables import read_table
from saddlebench.files.text import read_text
from saddlebench.files.writing import write_atomically
from saddlebench.results.record import COLUMNS, stored_outcome

FORMAT = 1
SINGLE_POINTS, SINGLE_POINT_MB = "single_points.csv", 6000
HEARTBEAT_S = 10
_SILENCE_S = 12 * HEARTBEAT_S
"""Generous, because a network file system may show a new time a minute late."""
_PACKAGES = ("saddlebench", "snakemake", "ase", "numpy", "scipy", "pyscf", "tblite", "sella")


def start_file(results: Path, system: str) -> Path:
    return results / "systems" / f"{system}.xyz"


def frames_in(start: Path) -> int:
    """Return 1 for a guess of the saddle, 2 for a reactant and a product, and 3 for all three."""
    lines = start.read_text(encoding="utf-8").splitlines()
    return len(lines) // (int(lines[0]) + 2)


def band_file(results: Path, system: str) -> Path:
    return results / "bands" / f"{system}.xyz"


def settings_file(results: Path, method: str) -> Path:
    return results / "methods" / f"{method}.json"


@dataclass(frozen=True)
class Run:
    results: Path
    method: str
    system: str
    seed: int

    @property
    def folder(self) -> Path:
        return self.results / "runs" / self.method / self.system / str(self.seed)

    @property
    def exploration(self) -> Path:
        """The run's folder in a benchmark that explores."""
        return self.results / "explorations" / self.method / self.system / str(self.seed)

    @property
    def record_file(self) -> Path:
        return self.folder / "run.csv"

    @property
    def heartbeat_file(self) -> Path:
        return self.folder / ".running"

    @property
    def _stamp_file(self) -> Path:
        return self.folder / "inputs.sha256"

    def stamp(self) -> None:
        """Note which settings and start this run is made from."""
        write_atomically(self._stamp_file, self._inputs_digest())

    def is_current(self) -> bool:
        """Tell whether the run was begun from today's settings and start."""
        try:
            return self._stamp_file.read_text() == self._inputs_digest()
        except FileNotFoundError:
            return False

    def is_finished(self) -> bool:
        return self.record_file.exists() and self.is_current()

    def failure(self) -> str:
        """Return a finished run's status, or its outcome if it converged; nothing if solved."""
        row = read_table(self.record_file, required=("status",)).rows[0]
        status, outcome = row.text("status"), stored_outcome(row)
        return "" if outcome == "solved" else outcome if status == "converged" else status

    def is_running(self) -> bool:
        try:
            return time.time() - self.heartbeat_file.stat().st_mtime < _SILENCE_S
        except FileNotFoundError:
            return False

    def _inputs_digest(self) -> str:
        files = settings_file(self.results, self.method), start_file(self.results, self.system)
        return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def plan(results: Path, methods: Iterable[str], seeds: list[int]) -> list[Run]:
    table = read_table(results / "systems.csv", required=("system", "selected"))
    systems = [row.text("system") for row in table if row.boolean("selected")]
    return [
        Run(results, method, system, seed)
        for method in methods
        for system in systems
        for seed in seeds
    ]


def read_description(results: Path) -> dict[str, Any]:
    """Return the content of benchmark.json, which is empty if there is no such file."""
    path = results / "benchmark.json"
    if not path.exists():
        return {}
    try:
        description = json.loads(read_text(path))
    except json.JSONDecodeError as problem:
        place = f"row {problem.lineno}, column {problem.colno}"
        raise InputError(f"{path}, {place}: {problem.msg}.") from None
    if not isinstance(description, dict) or description.get("format", FORMAT) != FORMAT:
        raise InputError(f"{path} does not describe a benchmark in format {FORMAT}.")
    return description


def planned_runs(results: Path) -> list[Run]:
    """Return the runs that benchmark.json describes."""
    description, path = read_description(results), results / "benchmark.json"
    if not path.exists():
        raise InputError(f"No benchmark has started in {results}: it has no {path.name}.")
    try:
        return plan(results, description["methods"], description["seeds"])
    except (KeyError, TypeError) as problem:
        raise InputError(f"{path} does not describe a benchmark ({problem!r}).") from None


def finished_run_files(results: Path) -> list[Path]:
    """Return the run.csv files so far, without those of earlier settings, methods or subsets."""
    return [run.record_file for run in planned_runs(results) if run.is_finished()]


def describe(config: Mapping[str, Any], results: Path) -> None:
    """Write benchmark.json."""
    from importlib.metadata import version

    description = {
        "format": FORMAT,
        "name": config["name"],
        "config": config,
        "methods": list(config["methods"]),
        "seeds": config["seeds"],
        "planned_runs": len(plan(results, config["methods"], config["seeds"])),
        "versions": {package: version(package) for package in _PACKAGES},
    }
    write_atomically(results / "benchmark.json", json.dumps(description, indent=2) + "\n")


def collect(results: Path) -> str:
    """Write runs.csv, and return a line for the log."""
    text = io.StringIO()
    # Cells are copied as they stand, since run.csv has already guarded its text.
    table = csv.DictWriter(text, COLUMNS, extrasaction="ignore", lineterminator="\n")
    table.writeheader()
    runs = planned_runs(results)
    for run in runs:
        if not run.is_finished():
            raise InputError(
                f"{run.record_file} is missing, or comes from other settings or another start. "
                "Delete that file and start the benchmark again."
            )
        with run.record_file.open(encoding="utf-8", newline="") as stream:
            (cells,) = csv.DictReader(stream)
        outcome = stored_outcome(read_table(run.record_file).rows[0])
        table.writerow({"outcome": outcome, "solved": outcome == "solved"} | cells)
    write_atomically(results / "runs.csv", text.getvalue())
    return f"Collected {len(runs)} runs."
