"""The traces, geometries and settings of single runs, and the systems of the case studies."""

import io
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import ase.io
import pandas as pd
from ase import Atoms

from saddlebench.analysis.analysis_plan import shipped_data, uses_papers_systems
from saddlebench.analysis.readers import read_trace
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.benchmark.schema import UNSET
from saddlebench.errors import InputError

PACKED_GEOMETRIES = "geometries.xyz.gz"
_GEOMETRY_FILES = {"start": "trajectory.xyz", "final": "saddle.xyz"}

Run = Any
"""A row of `Benchmark.runs`, as `itertuples` gives it."""

_KEYS = ("parameters", "versions", "engine", "cpu", "threads")

Provenance = dict[str, dict[str, list[Any]]]


def run_name(run: Run) -> str:
    """Name a run in a packed folder. Its frames there are `start/NAME` and `final/NAME`."""
    return f"{run.method}/{run.system}/{run.seed}"


def run_file(run: Run, name: str) -> Path | None:
    path = Path(run.folder, name)
    return path if run.folder and path.is_file() else None


class RunFiles:
    """Reads from a benchmark's run folders, or from its packed geometries."""

    def __init__(self, benchmark: Benchmark) -> None:
        self._benchmark = benchmark
        self._frames: dict[Path, dict[str, Atoms]] = {}

    def runs_on(self, system: str) -> list[Run]:
        """Return each method's run with the first seed."""
        runs = self._benchmark.runs
        first = runs[runs.system == system].sort_values("seed").drop_duplicates("method")
        return sorted(first.itertuples(), key=lambda run: self._benchmark.methods.index(run.method))

    def traces(self, system: str) -> list[tuple[Run, pd.DataFrame]]:
        """Return the traces that have a step, without their empty columns."""
        found = [(run, run_file(run, "trace.csv")) for run in self.runs_on(system)]
        traces = [(run, read_trace(path)) for run, path in found if path]
        return [(run, trace) for run, trace in traces if "step" in trace]

    def geometry(self, kind: str, run: Run) -> Atoms | None:
        path = run_file(run, _GEOMETRY_FILES[kind])
        return _read_frames(path, "0:1")[0] if path else self._packed(kind, run)

    def geometries(self, kind: str, system: str) -> dict[str, Atoms]:
        """Return those of `runs_on` that are there, by method."""
        found = {run.method: self.geometry(kind, run) for run in self.runs_on(system)}
        return {method: atoms for method, atoms in found.items() if atoms}

    def _packed(self, kind: str, run: Run) -> Atoms | None:
        """Look in the folder that the run came from, since a benchmark may join several."""
        path = Path(run.origin, PACKED_GEOMETRIES)
        if path not in self._frames:
            frames = _read_frames(path, ":") if path.exists() else []
            self._frames[path] = {frame.info["run"]: frame for frame in frames}
        return self._frames[path].get(f"{kind}/{run_name(run)}")

    def cases(self, figure: str) -> list[str]:
        """Return the systems for `trace`, `variance` or `structures`.

        They are the config's; else the paper's, if as many methods have files for them as for
        any system; else one chosen from the run table.
        """
        benchmark = self._benchmark
        if (named := getattr(benchmark.settings.cases, figure)) is not UNSET:
            return [named] if isinstance(named, str) else named
        has_files: Callable[[Run], bool] = (
            (lambda run: all(self._has_geometry(kind, run) for kind in ("start", "final")))
            if figure == "structures"
            else (lambda run: bool(run_file(run, "trace.csv")))
        )
        runs = benchmark.runs.sort_values("seed").drop_duplicates(["system", "method"])
        runs = runs.loc[[run.Index for run in runs.itertuples() if has_files(run)]]
        if runs.empty:
            return []
        systems = runs.groupby("system").agg(
            methods=("method", "size"), converged=("converged", "sum"), calls=("pes_calls", "sum")
        )
        systems = systems[systems.methods == systems.methods.max()]
        papers = (
            shipped_data("paper")["cases"][figure] if uses_papers_systems(benchmark.config) else []
        )
        if chosen := [system for system in papers if system in systems.index]:
            return chosen
        ranked = systems.sort_values(["converged", "calls"], ascending=[True, False])
        if figure != "trace":
            return [ranked.index[0]]  # The hardest: most failures, then most calls.
        solved = ranked[ranked.converged == ranked.converged.max()]
        return [solved.index[len(solved) // 2]]

    def _has_geometry(self, kind: str, run: Run) -> bool:
        return bool(run_file(run, _GEOMETRY_FILES[kind]) or self._packed(kind, run))


def _read_frames(path: Path, frames: str) -> list[Atoms]:
    try:
        # ASE seeks each frame, for which a gzip file would be unpacked again from its start.
        with ase.io.formats.open_with_compression(str(path)) as stream:
            found = ase.io.read(io.StringIO(stream.read()), frames, format="extxyz")
    except (OSError, ValueError, EOFError, KeyError, RuntimeError) as problem:
        raise InputError(f"{path} is not an extended XYZ file: {problem}") from None
    if not found:
        raise InputError(f"{path} holds no structure.")
    return list(found)


def provenance(runs: pd.DataFrame, sources: Iterable[Benchmark]) -> Provenance:
    """Return each method's distinct values of each setting, also those that a pack stores."""
    seen = [one for source in sources for one in source.description.get("provenance", {}).items()]
    for run in runs.itertuples():
        if path := run_file(run, "settings.json"):
            try:
                settings = json.loads(path.read_bytes())
            except ValueError as problem:
                raise InputError(f"{path} is not valid JSON: {problem}") from None
            seen.append((run.method, {key: [settings[key]] for key in _KEYS if key in settings}))
    found: Provenance = {}
    for method, settings in seen:
        for key, values in settings.items():
            known = found.setdefault(method, {}).setdefault(key, [])
            known += [value for value in values if value not in known]
    return found
