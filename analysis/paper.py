"""Our counterpart of each value, figure and table of the paper, in files named by its number."""

import os
import re
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from ase import Atoms

from saddlebench.analysis.analysis_plan import (
    shipped_data,
    shows_only_published,
    uses_papers_systems,
)
from saddlebench.analysis.figures.gallery import catalogue, read_index, save
from saddlebench.analysis.figures.structures import starts
from saddlebench.analysis.figures.style import house_style
from saddlebench.analysis.models.fitting import ModelTables, read_models
from saddlebench.analysis.results_folder import Benchmark, load_benchmark
from saddlebench.analysis.run_files import RunFiles
from saddlebench.analysis.scores import compare, head_to_head, summarise
from saddlebench.analysis.tables import (
    NO_VALUE,
    format_number,
    with_intervals,
    write_plain,
    write_table,
)
from saddlebench.arrays import Floats
from saddlebench.benchmark.bundle import REFERENCE, ROOT
from saddlebench.benchmark.schema import Cases
from saddlebench.calls.low_level import open_prior
from saddlebench.contract import Start
from saddlebench.datasets.samples import BUILTIN_SURFACE
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.geometry.space import rmsd
from saddlebench.methods.displacement import DISPLACEMENT, least_coordinated, softest_mode
from saddlebench.structures.structure import Structure

_PAPER = shipped_data("paper")
_TITLES = _PAPER["titles"]
_SIDE_BY_SIDE = ["quantity", "paper", "this_run"]

Item = dict[str, str]
"""An entry of `items` in data/paper.yaml, or a row of the index."""

_COLUMNS = ["number", "shows", "file", "runs", "figure", "note"]
_COMMITTED = "saddlebench's committed runs"


@cache
def committed(folder: str) -> Benchmark:
    """Return our own runs of the paper's methods, which come with saddlebench."""
    benchmark = load_benchmark(REFERENCE / folder)
    return replace(benchmark, all_runs=benchmark.all_runs[benchmark.all_runs.method.isin(_TITLES)])


def paper_against_run(benchmark: Benchmark, predictions: pd.DataFrame) -> pd.DataFrame:
    """Return a row per value that the paper prints, for those of its methods that ran here.

    `n_systems` is how many systems all of those methods ran. A value that needs a method or a
    model that is missing stays empty.
    """
    methods = [method for method in _PAPER["methods"] if method in benchmark.methods]
    common = compare(benchmark.runs, methods)
    columns = ["quantity", "method", "paper", "this_run", "n_systems"]
    if common.runs.empty or not uses_papers_systems(benchmark.config):
        return pd.DataFrame(columns=columns)

    ours = summarise(common).set_index("method")
    ours = ours.assign(mean_minutes=ours.mean_wall_s / 60, win_percent=100 * ours.win_rate)
    if methods != _PAPER["methods"]:
        ours = ours.drop(columns=["win_percent", "median_time_ratio"])
    if _PAPER["agreement_with"] in methods:
        others = [method for method in methods if method != _PAPER["agreement_with"]]
        pairs = [compare(common.runs, [method, _PAPER["agreement_with"]]) for method in others]
        agreement = head_to_head(pairs, _PAPER["same_saddle_ev"]).set_index("method")
        ours["same_saddle_percent"] = 100 * agreement.same_saddle / agreement.n_compared
    typical = predictions[(predictions.model == "time") & (predictions.kind == "typical")]
    ours["modelled_minutes"] = typical.set_index("method")["median"]

    rows = []
    for quantity in _PAPER["quantities"]:
        for method, printed in quantity["values"].items():
            if method in methods:
                value = ours.loc[method].get(quantity["column"])
                shown = format_number(value, f".{len(printed.partition('.')[2])}f")
                if pd.notna(value) and (0 < value < 1 or value % 1 and "." not in printed):
                    shown = format_number(value)  # The paper's digits would hide too much.
                rows.append((quantity["name"], method, printed, shown, common.n_systems))
    return pd.DataFrame(rows, columns=columns)


def modelled_times(models: ModelTables) -> pd.DataFrame:
    printed = _PAPER["modelled_times"]
    typical = _typical(models, "time")
    return pd.DataFrame(
        [
            (f"{_TITLES[method]}: minutes at its median calls", printed[method], value)
            for method, value in typical[typical.index.isin(printed)].items()
        ],
        columns=_SIDE_BY_SIDE,
    )


def modelled_calls(models: ModelTables) -> pd.DataFrame:
    printed = _PAPER["modelled_calls"]
    typical, baseline = _typical(models, "calls"), printed["baseline"]
    if baseline not in typical:
        return pd.DataFrame(columns=_SIDE_BY_SIDE)
    rows = [(f"{_TITLES[baseline]}: expected calls", printed["typical"], typical[baseline])]
    ratios = models["pairwise"].query("model == 'calls' and other == @baseline").set_index("method")
    changes = with_intervals(100 * (ratios[["median", "lower", "upper"]] - 1))
    for method, change in printed["change_percent"].items():
        if method in changes:
            rows.append((f"{_TITLES[method]}: change in calls (%)", change, changes[method]))
    spread = models["parameters"].query("model == 'calls' and parameter == 'sd_system'")
    rows += [("Systems' sd", printed["sd_system"], value) for value in with_intervals(spread)]
    return pd.DataFrame(rows, columns=_SIDE_BY_SIDE)


def _typical(models: ModelTables, model: str) -> pd.Series:
    own = models["predictions"].query("model == @model and kind == 'typical'")
    return with_intervals(own.set_index("method"))


def first_dimers(folder: str, system: str) -> dict[str, tuple[Structure, Floats]]:
    """Return the displaced start and first direction of the paper's GP methods, with seed 0."""
    shaking, following = (_PAPER["displacements"][kind] for kind in ("shaken", "softest"))
    given = Structure.of(RunFiles(committed(folder)).geometries("start", system)[following])
    start = Start(given.positions, given.space, None, np.random.default_rng(0))
    shaken, direction = least_coordinated(start)
    target = SurfaceSpec.of(BUILTIN_SURFACE)
    prior = open_prior("gfn2", target, given, print)
    assert prior is not None
    softest = softest_mode(start, prior)
    return {
        shaking: (given.moved_to(shaken), direction),
        following: (given.moved_to(given.positions + DISPLACEMENT * softest), softest),
    }


def two_searches(system: str) -> pd.DataFrame:
    """Compare the searches of the two GP methods, from their first displacement to their end."""
    printed, files = _PAPER["two_searches"], RunFiles(committed("cases"))
    runs = {run.method: run for run in files.runs_on(system)}
    dimers = first_dimers("cases", system)
    (one, along_one), (other, along_other) = dimers.values()
    finals = files.geometries("final", system)
    apart = [
        rmsd(one.space, one.positions, other.positions),
        rmsd(one.space, *(finals[method].positions for method in dimers)),
    ]
    rows = [
        ("RMSD of the displaced starts (Å)", printed["start_rmsd"], apart[0]),
        ("Cosine of the first directions", printed["cosine"], np.vdot(along_one, along_other)),
        ("RMSD of the last geometries (Å)", printed["final_rmsd"], apart[1]),
    ]
    cells = [(name, paper, format_number(value, ".4f")) for name, paper, value in rows]
    for method in printed["pes_calls"]:
        run, title = runs[method], _TITLES[method]
        cells.append((f"{title}: status", "converged", run.status))
        for column, name, style in (
            ("pes_calls", "calls", ".0f"),
            ("curvature", "lowest curvature (eV/Å²)", ".1f"),
            ("energy_saddle", "last energy (eV)", ".4f"),
        ):
            value = format_number(getattr(run, column), style)
            cells.append((f"{title}: {name}", printed[column][method], value))
    return pd.DataFrame(cells, columns=_SIDE_BY_SIDE)


def either_start(system: str) -> pd.DataFrame:
    """Return the searches on one of the systems where only the paper's new method failed."""
    printed = _PAPER["either_start"][system]
    main, repeated = committed("hf").runs, committed("starts").runs
    runs = pd.concat([main[~main.method.isin(repeated.method)], repeated])
    rows = []
    for method, title in _TITLES.items():
        calls, minutes = printed.get(method, ("failed", NO_VALUE))
        for run in runs[(runs.system == system) & (runs.method == method)].itertuples():
            ours = run.seed, run.status, run.pes_calls, run.wall_s / 60, run.energy_saddle
            rows.append((title, str(calls), str(minutes), *ours))
    columns = ["search", "paper_calls", "paper_minutes", "seed", "status", "pes_calls", "minutes"]
    return pd.DataFrame(rows, columns=[*columns, "energy_saddle"])


def write_paper_index(benchmark: Benchmark, out: Path) -> None:
    """Write paper/index.csv and the files that it names."""
    folder = out / "paper"
    folder.mkdir(exist_ok=True)
    rows = []
    for item in _PAPER["items"]:
        stem = folder / re.sub(r"\W", "-", item["number"].lower())
        write = _link if "manual" in item else _table if "table" in item else _figure
        rows.append({key: item[key] for key in _COLUMNS[:2]} | write(item, stem, benchmark))
    write_plain(folder / "index.csv", pd.DataFrame(rows, columns=_COLUMNS))


def _link(item: Item, stem: Path, benchmark: Benchmark) -> Item:
    return {"file": Path(os.path.relpath(ROOT / "docs" / item["manual"], stem.parent)).as_posix()}


def _table(item: Item, stem: Path, benchmark: Benchmark) -> Item:
    """Write the table of that function in this module which the item names."""
    make, path = globals()[item["table"]], stem.with_suffix(".csv")
    if "system" in item:
        write_table(path, make(item["system"]), committed("cases"))
        return {"file": path.name, "runs": _COMMITTED}
    table = make(read_models(stem.parents[1]))
    if table.empty:
        return {"note": "It needs a model of the paper's methods, and none was fitted."}
    write_table(path, table, benchmark)
    return {"file": path.name, "runs": _whose_runs(benchmark)}


def _figure(item: Item, stem: Path, benchmark: Benchmark) -> Item:
    """Copy the report's own figure, unless that lacks the system which the paper shows."""
    name, system, out = item["figure"], item.get("system"), stem.parents[1]
    drawn, file = read_index(out).get(name, {}), f"{stem.name}.png"
    if "caption" in drawn and (not system or RunFiles(benchmark).cases(name) == [system]):
        for suffix in (".png", ".pdf", ".csv"):
            shutil.copyfile(out / "figures" / f"{name}{suffix}", stem.with_suffix(suffix))
        runs = "" if name == "distances" else _whose_runs(benchmark)
        return {"file": file, "runs": runs, "figure": name}
    if drawn and not system:
        return {"note": drawn["missing"]}
    cases = committed("cases")
    with house_style():
        if system:
            cases = cases.with_settings(cases=Cases.model_validate({name: system}))
            drawing = catalogue(cases, {})[name][1]()
        else:
            drawing = starts({one: _starts(one) for one in _PAPER["either_start"]})
        save(drawing, stem, cases)
    return {"file": file, "runs": _COMMITTED, "note": drawing.caption}


def _starts(system: str) -> dict[str, Atoms]:
    looks, dimers = committed("cases").looks, first_dimers("starts", system)
    return {looks[method].title: start.to_atoms() for method, (start, _) in dimers.items()}


def _whose_runs(benchmark: Benchmark) -> str:
    return (
        "The authors' runs" if shows_only_published(benchmark.config) else "This benchmark's runs"
    )
