"""Gather what the report shows, and fill in its template."""

import base64
import os
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from saddlebench.analysis.analysis_plan import (
    EARLIER_MACHINE,
    published_methods,
    shipped_data,
    uses_papers_systems,
)
from saddlebench.analysis.figures.gallery import read_index
from saddlebench.analysis.models.fitting import ModelTables, read_models
from saddlebench.analysis.pages import rendered
from saddlebench.analysis.paper import paper_against_run
from saddlebench.analysis.readers import read_own_table, surface_labels
from saddlebench.analysis.results_folder import OWN_MACHINE, Benchmark
from saddlebench.analysis.run_files import provenance
from saddlebench.analysis.scores import Comparison, head_to_head, summarise
from saddlebench.analysis.tables import (
    NO_VALUE,
    format_number,
    readable,
    with_intervals,
    write_table,
)
from saddlebench.files.tables import read_table
from saddlebench.files.writing import write_atomically

_RUN_COLUMNS = [
    *("system", "method", "seed", "status", "kind", "verdict", "pes_calls", "wall_s"),
    *("energy_saddle", "energy_error", "force_norm", "imaginary_cm", "rmsd", "message"),
]
_ANALYSIS_PACKAGES = ("saddlebench", "pandas", "matplotlib", "numpyro", "jax")


def write_report(benchmark: Benchmark, out: Path) -> None:
    models = read_models(out)
    against_paper = paper_against_run(benchmark, models["predictions"])
    write_table(out / "tables" / "paper.csv", against_paper, benchmark)
    runs, same_saddle_ev = benchmark.runs, benchmark.settings.same_saddle_ev
    is_the_papers = uses_papers_systems(benchmark.config)
    page = rendered(
        "page.html",
        benchmark=benchmark,
        surfaces=[surface for surface in surface_labels(runs).unique() if surface],
        has_published=not runs.machine.isin([OWN_MACHINE, EARLIER_MACHINE]).all(),
        earlier=benchmark.titles(runs.method[runs.machine == EARLIER_MACHINE].unique()),
        wants_published=bool(published_methods(benchmark.config)),
        headlines=[(found, _headline(benchmark, found)) for found in benchmark.comparisons],
        pairs=readable(head_to_head(benchmark.shown_pairs, same_saddle_ev), benchmark),
        baseline=benchmark.looks[benchmark.reference_among(benchmark.methods)].title,
        figures=_figures(out),
        models=[_model(benchmark, models, fit) for fit in models["fits"].to_dict("records")],
        paper=shipped_data("paper") if is_the_papers else None,
        paper_index=_paper_index(benchmark, out / "paper") if is_the_papers else [],
        against_paper=_side_by_side(benchmark, against_paper),
        paper_systems=against_paper.n_systems.max(),
        **_runs(benchmark),
        provenance=provenance(runs, [benchmark]),
        analysis_versions={package: version(package) for package in _ANALYSIS_PACKAGES},
    )
    write_atomically(out / "report.html", page)


def _headline(benchmark: Benchmark, comparison: Comparison) -> pd.DataFrame:
    summary = summarise(comparison)
    for count, total in (("n_converged", "n_runs"), ("n_right_saddle", "n_with_reference")):
        summary[count] = [
            "" if pd.isna(part) else f"{part} of {whole}"
            for part, whole in zip(summary[count], summary[total], strict=True)
        ]
    idle = {
        "n_within_4h": comparison.runs.within_limit.equals(comparison.runs.converged),
        "n_unchecked": not summary.n_unchecked.sum(),
        "machine": summary.machine.nunique() == 1,
        **dict.fromkeys(
            ("win_rate", "median_time_ratio", "calls_win_rate"), len(comparison.methods) == 1
        ),
    }
    dropped = ["n_systems", "n_runs", "n_with_reference", *(c for c in idle if idle[c])]
    return readable(summary.drop(columns=dropped), benchmark)


def _figures(out: Path) -> list[dict[str, str]]:
    figures = read_index(out)
    for name, figure in figures.items():
        items = (item for item in shipped_data("paper")["items"] if item.get("figure") == name)
        figure["counterparts"] = " and ".join(item["number"] for item in items)
        if "caption" in figure:
            figure["png"] = _embedded(out / "figures" / f"{name}.png")
    return list(figures.values())


def _embedded(image: Path) -> str:
    return base64.b64encode(image.read_bytes()).decode()


def _paper_index(benchmark: Benchmark, folder: Path) -> list[dict[str, Any]]:
    """Give each entry a link, and its picture or table if the page has it nowhere else."""
    entries = []
    for row in read_table(folder / "index.csv"):
        entry: dict[str, Any] = {column: row.text(column) for column in row.cells}
        file = folder / entry["file"]
        if entry["figure"]:
            entry["link"] = f"#figure-{entry['figure']}"
        elif file.suffix == ".png":
            entry |= {"link": f"#{file.stem}", "png": _embedded(file)}
        elif file.suffix == ".csv":
            table = read_own_table(file).drop(columns="partial", errors="ignore")
            entry |= {"link": f"#{file.stem}", "table": readable(table, benchmark)}
        elif entry["file"]:
            entry |= {"link": os.path.relpath(file, folder.parent), "in_manual": True}
        entries.append(entry)
    return entries


def _model(benchmark: Benchmark, models: ModelTables, fit: dict[str, Any]) -> dict[str, Any]:
    """Return a model's row of fits.csv, its tables, and its misses in the predictive check."""
    own = {
        name: frame[frame.model == fit["model"]].drop(columns=["model", "partial"], errors="ignore")
        for name, frame in models.items()
    }
    typical = own["predictions"][own["predictions"].kind == "typical"]
    overview = typical[["method", "calls"]].assign(typical=with_intervals(typical))
    ratios = own["effects"].assign(ratio=with_intervals(own["effects"]))
    overview = overview.merge(ratios[["method", "ratio"]], how="left").fillna(
        {"ratio": "reference"}
    )

    chances = own["pairwise"].pivot(index="method", columns="other", values="p_better")
    methods = [method for method in benchmark.methods if method in chances]
    beats = pd.DataFrame(
        [[format_number(p, ".3f") for p in chances.loc[method, methods]] for method in methods],
        columns=benchmark.titles(methods),
    )
    beats.insert(0, "", benchmark.titles(methods))
    beats.attrs["numeric"] = [False] + [True] * len(methods)
    tables = {name: readable(own[name], benchmark) for name in ("parameters", "predictive_check")}
    tables |= {"overview": readable(overview, benchmark), "beats": beats}
    check = own["predictive_check"]
    misses = (~check.observed.between(check.lower, check.upper)).sum()
    return {"name": fit["model"], "fit": fit, "tables": tables, "misses": misses}


def _side_by_side(benchmark: Benchmark, against_paper: pd.DataFrame) -> pd.DataFrame:
    rows: dict[str, dict[str, str]] = {}
    for row in against_paper.itertuples():
        title = benchmark.looks[row.method].title
        cells = {f"{title}, paper": row.paper, f"{title}, this run": row.this_run}
        rows.setdefault(row.quantity, {"Quantity": row.quantity}).update(cells)
    table = pd.DataFrame(rows.values()).fillna(NO_VALUE)
    table.attrs["numeric"] = [column != "Quantity" for column in table]
    return table


def _runs(benchmark: Benchmark) -> dict[str, Any]:
    """List the failures first, then the runs that ended on another saddle than the reference."""
    runs = benchmark.runs
    failed = (runs.status != "converged") | ~runs.within_limit
    elsewhere = ~failed & runs.reference_energy.notna() & ~runs.right_saddle
    runs = runs.assign(
        shade=failed.map({True: "failed", False: "fine"}).mask(elsewhere, "other"),
        order=-2 * failed - elsewhere,
        energy_error=runs.energy_saddle - runs.reference_energy,
        status=runs.status.mask(runs.converged & ~runs.within_limit, runs.status + ", over 4 h"),
    ).sort_values(["order", "system"], kind="stable")
    columns = [c for c in _RUN_COLUMNS if c != "seed" or runs.seed.nunique() > 1]
    return {"runs": readable(runs[columns], benchmark), "run_kinds": list(runs.shade)}
