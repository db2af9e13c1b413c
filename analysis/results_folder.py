"""Everything that a results folder says about a benchmark, loaded once."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from saddlebench.analysis.analysis_plan import (
    CONSENSUS_FILE,
    EARLIER_MACHINE,
    EARLIER_SUFFIX,
    PUBLISHED_FOLDER,
    PUBLISHED_SUFFIX,
    earlier_folder,
    shipped_data,
    shows_only_published,
)
from saddlebench.analysis.appearance import Look, looks_for
from saddlebench.analysis.readers import read_runs, read_systems, surface_labels
from saddlebench.analysis.scores import Comparison, find_comparisons, pairs_of
from saddlebench.benchmark.runs import finished_run_files, read_description
from saddlebench.benchmark.schema import AnalysisSettings, checked
from saddlebench.datasets import published
from saddlebench.errors import InputError

OWN_MACHINE = "this benchmark"
TIME_LIMIT_S = 4 * 3600
"""The paper's reliability figure counts longer runs as failures."""


@dataclass(frozen=True, eq=False)
class Benchmark:
    name: str
    folder: Path
    description: dict[str, Any]
    """The content of benchmark.json; empty for a bare run table."""
    settings: AnalysisSettings
    all_runs: pd.DataFrame
    """The record's columns, and those that `_annotated` adds."""
    finished: int
    planned: int

    @property
    def config(self) -> dict[str, Any]:
        return self.description.get("config", {})

    @property
    def partial(self) -> bool:
        return self.finished < self.planned

    @property
    def progress_note(self) -> str:
        """The sentence on every output of a partly finished benchmark. It is empty otherwise."""
        if not self.partial:
            return ""
        return f"Partial benchmark: {self.finished} of {self.planned} runs have finished."

    @cached_property
    def runs(self) -> pd.DataFrame:
        """The runs on the selected systems."""
        return self.all_runs[self.all_runs.selected]

    @cached_property
    def methods(self) -> list[str]:
        """The methods that have a run, in the config's order."""
        present = list(self.runs.method.unique())
        ordered = [*self.description.get("methods", []), *present]
        return [method for method in dict.fromkeys(ordered) if method in present]

    @cached_property
    def looks(self) -> dict[str, Look]:
        # Methods that have yet to finish a run keep their colour free.
        labels = [*self.description.get("methods", []), *self.methods]
        return looks_for(labels, self.settings.colours)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        found = find_comparisons(self.runs, self.methods, self.settings.comparisons)
        if self.partial:  # a method that lags behind the others is not to be left out
            own = set(self.runs.method[self.runs.machine == OWN_MACHINE])
            found.sort(key=lambda comparison: -len(own.intersection(comparison.methods)))
        return found

    @cached_property
    def shown_pairs(self) -> list[Comparison]:
        """Each method against the reference method, and the paper's three against each other."""
        baseline = self.reference_among(self.methods)
        pairs = [(baseline, method) for method in self.methods if method != baseline]
        for suffix in ("", PUBLISHED_SUFFIX):
            three = [method + suffix for method in shipped_data("paper")["methods"]]
            others = [method for method in three if method in self.methods and method != baseline]
            pairs += combinations(others, 2)
        return pairs_of(self.runs, pairs)

    def with_settings(self, **changes: object) -> "Benchmark":
        return replace(self, settings=self.settings.model_copy(update=changes))

    def titles(self, methods: Iterable[str]) -> list[str]:
        return [self.looks[method].title for method in methods]

    def reference_among(self, methods: list[str]) -> str:
        chosen = self.settings.reference
        return chosen if chosen is not None and chosen in methods else methods[0]


def load_benchmark(path: Path) -> Benchmark:
    """Load a results folder, or a run table and whatever lies beside it."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    folder, table = (path, path / "runs.csv") if path.is_dir() else (path.parent, path)
    description = read_description(folder)
    config = description.get("config", {})
    systems = read_systems(folder / "systems.csv") if (folder / "systems.csv").exists() else None
    known = None if systems is None else set(systems.index)

    planned = description.get("planned_runs", 0)
    runs = read_runs(_run_tables(path, table, planned), known)
    if runs.empty:
        raise InputError(f"{path} holds no finished run, in {table.name} or under runs/.")
    finished = len(runs)

    if shows_only_published(config):
        runs = _placed(runs, folder, runs.method.map(published.machine))
    else:
        runs = _placed(runs, folder, OWN_MACHINE)
        if config.get("published"):
            runs = pd.concat([runs, _published_beside(runs, folder)], ignore_index=True)
        if earlier := earlier_folder(config):
            runs = pd.concat([runs, _earlier_beside(runs, earlier)], ignore_index=True)
            if systems is not None:
                theirs = read_systems(earlier / "systems.csv").reference_energy
                systems["reference_energy"] = systems.reference_energy.fillna(theirs)
    settings = checked(AnalysisSettings, config.get("analysis"), "analysis")
    runs = _annotated(runs, folder, systems, settings)
    if not runs.selected.any():
        raise InputError(f"{table} has no run on a system that systems.csv marks as selected.")

    name = description.get("name") or (folder.resolve().name if path.is_dir() else path.stem)
    return Benchmark(name, folder, description, settings, runs, finished, planned)


def _run_tables(path: Path, table: Path, planned: int) -> list[Path]:
    """Return runs.csv, unless the workflow is still at work in the folder `path`."""
    if (path / "methods").is_dir() and (path / "runs").is_dir():
        finished = finished_run_files(path)
        written = table.stat().st_mtime if table.exists() else 0
        if len(finished) < planned or any(file.stat().st_mtime > written for file in finished):
            return finished
    return [table] if table.exists() else []


def _placed(runs: pd.DataFrame, folder: Path, machine: str | pd.Series) -> pd.DataFrame:
    """Add where each run was timed and read, and the folder that would hold its files."""
    places = [
        str(folder / "runs" / method / system / str(seed))
        if all(Path(name).name == name != ".." for name in (method, system))
        else ""
        for method, system, seed in zip(runs.method, runs.system, runs.seed, strict=True)
    ]
    return runs.assign(machine=machine, origin=str(folder), folder=places)


def _published_beside(own: pd.DataFrame, folder: Path) -> pd.DataFrame:
    table = folder / PUBLISHED_FOLDER / "runs.csv"
    runs = read_runs([table] if table.exists() else [])
    runs = runs[runs.system.isin(own.system)]
    runs = _placed(runs, table.parent, runs.method.map(published.machine))
    return runs.assign(method=[method + PUBLISHED_SUFFIX for method in runs.method])


def _earlier_beside(own: pd.DataFrame, folder: Path) -> pd.DataFrame:
    runs = read_runs([folder / "runs.csv"])
    runs = _placed(runs[runs.system.isin(own.system)], folder, EARLIER_MACHINE)
    labels = runs.method.mask(runs.method.isin(own.method), runs.method + EARLIER_SUFFIX)
    order = {method: at for at, method in enumerate(read_description(folder)["methods"])}
    return runs.assign(method=labels).iloc[runs.method.map(order).argsort(kind="stable")]


def _annotated(
    runs: pd.DataFrame, folder: Path, systems: pd.DataFrame | None, settings: AnalysisSettings
) -> pd.DataFrame:
    if systems is None:
        runs = runs.assign(selected=True, n_fragments=float("nan"), reference_energy=float("nan"))
    else:
        runs = runs.join(systems, on="system")
    surfaces = surface_labels(runs)
    at_published_level = surfaces.map(published.is_published_level).astype(bool)
    # A sheet's reference energies are for the benchmark's own surface.
    reference = runs.reference_energy.where(runs.machine.isin([OWN_MACHINE, EARLIER_MACHINE]))
    if (folder / CONSENSUS_FILE).exists():
        consensus = read_systems(folder / CONSENSUS_FILE).reference_energy
        reference = reference.fillna(runs.system.map(consensus).where(at_published_level))
    error = (runs.energy_saddle - reference).abs()
    return runs.assign(
        reference_energy=reference,
        right_saddle=runs.converged & (error <= settings.same_saddle_ev),
        within_limit=runs.converged & (runs.wall_s <= TIME_LIMIT_S),
        # Engines differ, but two runs' energies can be compared if their level is the same.
        level=surfaces.str.lower().where(~at_published_level, published.SURFACE),
        repeat=_repeats(runs),
    ).reset_index(drop=True)


def _repeats(runs: pd.DataFrame) -> pd.Series:
    """Number the seeds of each machine from 0, so that published runs meet our first seed."""
    return runs.groupby("machine").seed.rank(method="dense").astype(int) - 1
