"""Pack benchmarks into a folder small enough to commit, from which the analysis still runs."""

import gzip
import io
import json
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import ase.io
import pandas as pd
from ase import Atoms

from saddlebench.analysis.readers import COUNTS, surface_labels
from saddlebench.analysis.results_folder import OWN_MACHINE, Benchmark
from saddlebench.analysis.run_files import (
    PACKED_GEOMETRIES,
    RunFiles,
    provenance,
    run_file,
    run_name,
)
from saddlebench.analysis.tables import write_plain
from saddlebench.benchmark.runs import FORMAT, planned_runs, read_description
from saddlebench.errors import InputError
from saddlebench.files.tables import read_table
from saddlebench.files.writing import write_atomically
from saddlebench.results import record

_IDENTITY = ["system", "method", "seed"]
_DECIMALS = 5  # Å


def pack(sources: list[Benchmark], out: Path, note: str = "") -> list[Path]:
    """Merge the sources' own runs into `out`, and return the files written."""
    _check(sources, out)
    merged = _merged(sources)
    run_files = RunFiles(merged)
    cases = {name: run_files.cases(name) for name in ("trace", "variance", "structures")}
    geometries = _geometries(merged, run_files, cases["structures"])
    description = _description(merged, sources, cases) | {"name": out.resolve().name, "note": note}
    systems = _systems(merged, sources)
    files = {  # read now, since `out` may be among the sources
        out / "runs" / run.method / system / str(run.seed) / trace.name: trace.read_bytes()
        for system in cases["trace"] + cases["variance"] + cases["structures"]
        for run in run_files.runs_on(system)
        if (trace := run_file(run, "trace.csv"))
    }
    if geometries:
        files[out / PACKED_GEOMETRIES] = gzip.compress(geometries.encode(), mtime=0)

    shutil.rmtree(out / "runs", ignore_errors=True)  # The traces of an earlier packing.
    write_atomically(out / "benchmark.json", json.dumps(description, indent=1) + "\n")
    write_plain(out / "runs.csv", _records(merged.runs))
    write_plain(out / "systems.csv", systems)
    if not geometries:
        (out / PACKED_GEOMETRIES).unlink(missing_ok=True)
    for path, content in files.items():
        write_atomically(path, content)
    return [*(out / name for name in ("benchmark.json", "runs.csv", "systems.csv")), *files]


def whole_systems(source: Benchmark) -> Benchmark:
    """Drop the runs of each system that has yet to finish one. They then count as waiting."""
    unfinished = {key.split("/")[1] for key in _waiting(source, [source])}
    return replace(source, all_runs=source.all_runs[~source.all_runs.system.isin(unfinished)])


def _check(sources: list[Benchmark], out: Path) -> None:
    if out.exists() and any(out.iterdir()) and not read_description(out).get("packed"):
        raise InputError(f"{out} holds other files. Name a new folder, or one that was packed.")
    parameters: dict[str, Any] = {}
    for source in sources:
        if not (source.folder / "systems.csv").exists():
            raise InputError(f"{source.folder} is not a folder that the workflow or pack wrote.")
        if not (source.runs.machine == OWN_MACHINE).any():
            raise InputError(f"{source.folder} holds only published runs, which are not ours.")
        for label, entry in source.config.get("methods", {}).items():
            settings = (entry.get("method"), entry.get("parameters"))
            if parameters.setdefault(label, settings) != settings:
                raise InputError(f"{source.folder} has other settings for the method {label!r}.")


def _merged(sources: list[Benchmark]) -> Benchmark:
    runs = pd.concat([source.runs for source in sources])
    runs = runs[runs.machine == OWN_MACHINE].reset_index(drop=True)
    if runs.level.nunique() > 1:
        surfaces = ", ".join(surface_labels(runs).unique())
        raise InputError(f"The runs are on different surfaces: {surfaces}.")
    # A run that is dropped may be the only one with its system's reference energy.
    runs["reference_energy"] = runs.groupby("system").reference_energy.transform("first")
    runs = runs.drop_duplicates(_IDENTITY).reset_index(drop=True)
    methods = [method for source in sources for method in source.description.get("methods", [])]
    description = sources[0].description | {"methods": list(dict.fromkeys(methods))}
    return replace(sources[0], all_runs=runs, description=description)


def _records(runs: pd.DataFrame) -> pd.DataFrame:
    runs = runs.assign(format=record.FORMAT, success=runs.status == "converged")
    return runs.astype(dict.fromkeys(COUNTS, "Int64"))[list(record.COLUMNS)].sort_values(_IDENTITY)


def _systems(merged: Benchmark, sources: list[Benchmark]) -> pd.DataFrame:
    rows = (row for source in sources for row in read_table(source.folder / "systems.csv"))
    systems = pd.DataFrame([row.with_numbers("charge") for row in rows])
    systems = systems[systems.system.isin(merged.runs.system)].drop_duplicates("system")
    # These include the consensus energies, so the published tables are not needed again.
    references = systems.system.map(merged.runs.groupby("system").reference_energy.first())
    return systems.convert_dtypes().assign(selected=True, reference_energy=references)


def _geometries(merged: Benchmark, files: RunFiles, with_start: list[str]) -> str:
    """Return every run's last geometry, and the case studies' first, as extended XYZ."""
    frames = []
    for run in merged.runs.sort_values(_IDENTITY).itertuples():
        for kind in ("start", "final") if run.system in with_start else ("final",):
            if atoms := files.geometry(kind, run):
                info = {
                    key: atoms.info[key] for key in ("charge", "multiplicity") if key in atoms.info
                }
                frame = Atoms(atoms.numbers, atoms.positions.round(_DECIMALS), cell=atoms.cell)
                frame.pbc, frame.constraints = atoms.pbc, atoms.constraints
                frame.info = {"run": f"{kind}/{run_name(run)}", **info}
                frames.append(frame)
    text = io.StringIO()
    ase.io.write(text, frames, format="extxyz")
    return text.getvalue()


def _named_sets(sources: list[Benchmark]) -> dict[str, list[str]]:
    """Keep each source's systems as a comparison under its name. Join sets of one name."""
    sets: dict[str, set[str]] = {}
    for source in sources:
        if not source.description.get("packed"):
            sets.setdefault(source.name, set()).update(source.runs.system)
        for name, systems in source.settings.comparisons.items():
            sets.setdefault(name, set()).update(systems)
    return {name: sorted(sets[name]) for name in sorted(sets)}


def _waiting(merged: Benchmark, sources: list[Benchmark]) -> list[str]:
    """Return METHOD/SYSTEM/SEED of the runs that a source planned, and that none has finished."""
    planned = set()
    for source in sources:
        if source.description.get("packed"):
            planned.update(source.description.get("waiting", []))
        elif source.partial:
            planned.update(map(run_name, planned_runs(source.folder)))
    return sorted(planned - set(map(run_name, merged.runs.itertuples())))


def _description(
    merged: Benchmark, sources: list[Benchmark], cases: dict[str, list[str]]
) -> dict[str, Any]:
    def portable(config: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in config.items() if key not in ("data_dir", "published")}

    config = portable(merged.config)
    config["methods"] = {
        label: entry for s in sources for label, entry in s.config.get("methods", {}).items()
    }
    chosen = {
        name: found if name == "structures" else found[0] for name, found in cases.items() if found
    }
    analysis = config.get("analysis", {})
    config["analysis"] = analysis | {
        "beside": None,
        "cases": chosen,
        "comparisons": _named_sets(sources),
    }
    waiting = _waiting(merged, sources)
    configs = [
        config
        for source in sources
        for config in source.description.get("sources") or [portable(source.config)]
    ]
    return {
        "format": FORMAT,
        "packed": True,
        "methods": merged.methods,
        "planned_runs": len(merged.runs) + len(waiting),
        "waiting": waiting,
        "versions": merged.description.get("versions", {}),
        "config": config,
        "provenance": provenance(merged.runs, sources),
        "sources": [config for at, config in enumerate(configs) if config not in configs[:at]],
    }
