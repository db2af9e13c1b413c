"""The paper's values beside those of a benchmark on the same systems."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from saddlebench.analysis.analysis_plan import shipped_data, uses_papers_systems
from saddlebench.analysis.comparisons import compare
from saddlebench.analysis.models.store import ModelTables
from saddlebench.analysis.results_folder import Benchmark, load_benchmark
from saddlebench.analysis.run_files import RunFiles
from saddlebench.analysis.scores import head_to_head, summarise
from saddlebench.analysis.writers import NO_VALUE, format_number, with_intervals
from saddlebench.arrays import Floats
from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.calls.low_level import open_prior, prior_candidates
from saddlebench.contract import Start
from saddlebench.datasets.samples import BUILTIN_SURFACE
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.geometry.space import rmsd
from saddlebench.methods.dimer import DISPLACEMENT, least_coordinated, softest_mode
from saddlebench.structures.structure import Structure

_TITLES = {
    "dimer": "Dimer",
    "gpdimer": "GPDimer",
    "otgpd": "OTGPD",
    "otgpd-gpdimer-start": "OTGPD from GPDimer's start",
}
_SIDE_BY_SIDE = ["quantity", "paper", "this_run"]


@cache
def committed(folder: str, methods: tuple[str, ...] = tuple(_TITLES)) -> Benchmark:
    """Return our own runs of the paper's methods, which come with saddlebench."""
    benchmark = load_benchmark(REFERENCE / folder)
    return replace(benchmark, all_runs=benchmark.all_runs[benchmark.all_runs.method.isin(methods)])


def paper_against_run(benchmark: Benchmark, predictions: pd.DataFrame) -> pd.DataFrame:
    """Return a row per value that the paper prints, for those of its methods that ran here.

    `n_systems` is how many systems all of those methods ran. A value that needs a method or a
    model that is missing stays empty.
    """
    paper = shipped_data("paper")
    methods = [method for method in paper["methods"] if method in benchmark.methods]
    common = compare(benchmark.runs, methods)
    columns = ["quantity", "method", "paper", "this_run", "n_systems"]
    if common.runs.empty or not uses_papers_systems(benchmark.config):
        return pd.DataFrame(columns=columns)

    ours = summarise(common).set_index("method")
    ours = ours.assign(mean_minutes=ours.mean_wall_s / 60, win_percent=100 * ours.win_rate)
    if methods != paper["methods"]:
        ours = ours.drop(columns=["win_percent", "median_time_ratio"])
    if paper["agreement_with"] in methods:
        others = [method for method in methods if method != paper["agreement_with"]]
        pairs = [compare(common.runs, [method, paper["agreement_with"]]) for method in others]
        agreement = head_to_head(pairs, paper["same_saddle_ev"]).set_index("method")
        ours["same_saddle_percent"] = 100 * agreement.same_saddle / agreement.n_compared
    typical = predictions[(predictions.model == "time") & (predictions.kind == "typical")]
    ours["modelled_minutes"] = typical.set_index("method")["median"]

    rows = []
    for quantity in paper["quantities"]:
        for method, printed in quantity["values"].items():
            if method in methods:
                value = ours.loc[method].get(quantity["column"])
                shown = format_number(value, f".{len(printed.partition('.')[2])}f")
                if pd.notna(value) and (0 < value < 1 or value % 1 and "." not in printed):
                    shown = format_number(value)  # The paper's digits would hide too much.
                rows.append((quantity["name"], method, printed, shown, common.n_systems))
    return pd.DataFrame(rows, columns=columns)


def modelled_times(models: ModelTables) -> pd.DataFrame:
    printed = shipped_data("paper")["modelled_times"]
    typical = _typical(models, "time")
    return pd.DataFrame(
        [
            (f"{_TITLES[method]}: minutes at its median calls", printed[method], value)
            for method, value in typical[typical.index.isin(printed)].items()
        ],
        columns=_SIDE_BY_SIDE,
    )


def modelled_calls(models: ModelTables) -> pd.DataFrame:
    printed = shipped_data("paper")["modelled_calls"]
    typical = _typical(models, "calls")
    if "dimer" not in typical:
        return pd.DataFrame(columns=_SIDE_BY_SIDE)
    rows = [("Dimer: expected calls", printed["typical"], typical["dimer"])]
    ratios = models["pairwise"].query("model == 'calls' and other == 'dimer'").set_index("method")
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
    """Return the displaced start and first direction of GPDimer with seed 0, and of OTGPD."""
    given = Structure.of(RunFiles(committed(folder)).geometries("start", system)["otgpd"])
    start = Start(given.positions, given.space, None, np.random.default_rng(0))
    shaken, direction = least_coordinated(start)
    target = SurfaceSpec.of(BUILTIN_SURFACE)
    prior = open_prior("gfn2", prior_candidates("gfn2", target, given), target, given, print)
    assert prior is not None
    softest = softest_mode(start, prior)
    return {
        "gpdimer": (given.moved_to(shaken), direction),
        "otgpd": (given.moved_to(given.positions + DISPLACEMENT * softest), softest),
    }


def two_searches(system: str) -> pd.DataFrame:
    """Compare OTGPD's search with GPDimer's, from their first displacement to their end."""
    printed, files = shipped_data("paper")["two_searches"], RunFiles(committed("cases"))
    runs = {run.method: run for run in files.runs_on(system)}
    (one, along_one), (other, along_other) = first_dimers("cases", system).values()
    finals = files.geometries("final", system)
    apart = [
        rmsd(one.space, one.positions, other.positions),
        rmsd(one.space, finals["gpdimer"].positions, finals["otgpd"].positions),
    ]
    rows = [
        ("RMSD of the displaced starts (Å)", printed["start_rmsd"], apart[0]),
        ("Cosine of the first directions", printed["cosine"], np.vdot(along_one, along_other)),
        ("RMSD of the last geometries (Å)", printed["final_rmsd"], apart[1]),
    ]
    cells = [(name, paper, format_number(value, ".4f")) for name, paper, value in rows]
    for method in ("otgpd", "gpdimer"):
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
    """Return the searches on one of the systems where only the paper's OTGPD failed."""
    printed = shipped_data("paper")["either_start"][system]
    runs = pd.concat([committed("hf", ("dimer", "gpdimer")).runs, committed("starts").runs])
    rows = []
    for method, title in _TITLES.items():
        calls, minutes = printed.get(method, ("failed", NO_VALUE))
        for run in runs[(runs.system == system) & (runs.method == method)].itertuples():
            ours = run.seed, run.status, run.pes_calls, run.wall_s / 60, run.energy_saddle
            rows.append((title, str(calls), str(minutes), *ours))
    columns = ["search", "paper_calls", "paper_minutes", "seed", "status", "pes_calls", "minutes"]
    return pd.DataFrame(rows, columns=[*columns, "energy_saddle"])
