"""The workflow's explorations: what each job explores, and the tables of them all."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from saddlebench.benchmark.runs import Run, planned_runs, settings_file, start_file
from saddlebench.benchmark.systems import read_problem
from saddlebench.files.tables import read_table
from saddlebench.files.writing import write_atomically, write_csv
from saddlebench.jobs.exploring.checkpoint import Checkpoint
from saddlebench.jobs.exploring.worker import Limits, check_explorable, work
from saddlebench.jobs.problem import Problem
from saddlebench.results.exploration import COLUMNS, Exploration, concluded

_ENERGIES = ("barrier", "product_energy", "energy_saddle", "energy_minimum")


def run_worker(marker: Path, asked: Mapping[str, Any], threads: int) -> None:
    """Write why it stopped into `marker`."""
    folder, limits = marker.parents[1], Limits(asked["max_calls"], asked["max_seconds"])
    check_explorable(problem := _problem(folder, threads))
    checkpoint = Checkpoint(problem, folder, is_shared=asked["workers"] > 1)
    reason = work(problem, checkpoint, limits, lambda line: print(line, flush=True))
    write_atomically(marker, reason)


def conclude(folder: Path) -> tuple[Problem, Exploration]:
    last = max(folder.glob("workers/*.txt"), key=lambda marker: marker.stat().st_mtime)
    problem = _problem(folder)
    return problem, concluded(
        problem, Checkpoint(problem, folder), folder, last.read_text(encoding="utf-8")
    )


def collect_saddles(results: Path) -> str:
    """Write saddles.csv and explorations.csv, and return a line for the log."""
    saddles, totals = [], []
    for run in planned_runs(results):
        names = {"system": run.system, "method": run.method, "seed": run.seed}
        saddles += [names | row for row in _rows(run.exploration / "saddles.csv")]
        totals += _rows(run.exploration / "exploration.csv")
    write_csv(results / "explorations.csv", totals)
    write_csv(results / "saddles.csv", saddles, ("system", "method", "seed", *COLUMNS))
    return f"{len(saddles)} saddles from {len(totals)} explorations: see {results / 'saddles.csv'}"


def _rows(file: Path) -> list[dict[str, object]]:
    return [row.with_numbers(*_ENERGIES) for row in read_table(file)]


def _problem(folder: Path, threads: int = 1) -> Problem:
    """Of a system with two ends, it is the reactant that is explored."""
    run = Run(folder.parents[3], folder.parts[-3], folder.parts[-2], int(folder.name))
    settings = json.loads(settings_file(run.results, run.method).read_bytes())
    start = start_file(run.results, run.system)
    return read_problem(start, settings, run.method, run.seed, threads, first_alone=True)
