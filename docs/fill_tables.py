"""Rewrite the result tables of the README and the manual from results/reference/.

Run: python docs/fill_tables.py

A table follows a comment `<!-- table FOLDER/COMPARISON: COLUMN ... -->`. With `by_system` as its
only column, it gives each system's calls. `<!-- table FOLDER/FILE.csv -->` shows that file, and
`<!-- table studies/NAME -->` one of the `STUDIES`.
"""

import csv
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import ttest_1samp

from saddlebench.analysis.comparisons import Comparison, compare
from saddlebench.analysis.results_folder import Benchmark, load_benchmark
from saddlebench.analysis.scores import energy_differences, summarise

REPOSITORY = Path(__file__).resolve().parents[1]
REFERENCE = REPOSITORY / "results" / "reference"
PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]
TABLE = re.compile(
    r"^(<!-- table ([\w-]+)/([\w.-]+)(?:: ([\w ]+))? -->\n)(?:\|.*\n)*", re.MULTILINE
)

# Each column's heading, and its cell from a row of the summary or of `against_baseline`.
COLUMNS: dict[str, tuple[str, Callable[[pd.Series], object]]] = {
    "converged": ("Converged", lambda row: f"{row.n_converged} of {row.n_runs}"),
    "out_of_time": ("Out of time", lambda row: row.n_timeout),
    "first_order": ("First order", lambda row: row.n_verified),
    "wrong_index": ("Wrong index", lambda row: row.n_wrong_index),
    "flat": ("Too flat to judge", lambda row: row.n_flat),
    "consensus": (
        "Consensus saddle",
        lambda row: f"{row.n_right_saddle} of {row.n_with_reference}",
    ),
    "intended": ("Intended saddle", lambda row: f"{row.n_right_saddle} of {row.n_runs}"),
    "of_solved": ("Of those that any method solves", lambda row: f"{row.of_solved:.0%}"),
    "with_the_rest": ("Same saddle, where the others agree", lambda row: row.with_the_rest),
    "cheap_calls": ("Median cheap calls", lambda row: f"{row.cheap_calls:g}"),
    "fell_apart": ("Fell apart", lambda row: row.n_fell_apart),
    "median_calls": ("Median calls", lambda row: f"{row.median_calls:g}"),
    "mean_calls": ("Mean calls", lambda row: f"{row.mean_calls:.1f}"),
    "median_time": ("Median time, s", lambda row: f"{row.median_wall_s:.1f}"),
    "total_time": ("Time of all runs, s", lambda row: f"{row.total_s:.0f}"),
    "outside": ("Time outside the surface", lambda row: f"{row.overhead:.1%}"),
    "calls_ratio": ("Calls, relative", lambda row: row.calls_ratio),
    "time_ratio": ("Time, relative", lambda row: row.time_ratio),
    "same_saddle": ("Same saddle", lambda row: row.same_saddle),
}


@cache
def reference(folder: str) -> Benchmark:
    return load_benchmark(REFERENCE / folder)


def paired_ratio(pair: Comparison, cost: str) -> str:
    """Return the geometric mean ratio and its 95% interval, where both methods converged."""
    costs = pair.table(cost).where(pair.table("converged")).dropna().to_numpy(float)
    logs = np.log(costs[:, 0] / costs[:, 1])
    low, high = ttest_1samp(logs, 0).confidence_interval() if np.ptp(logs) else (logs[0],) * 2
    return "{:.2f} [{:.2f}, {:.2f}]".format(*np.exp([logs.mean(), low, high]))


def against_baseline(comparison: Comparison, method: str, same_saddle_ev: float) -> dict[str, str]:
    """The baseline is the paper's best method where that ran, and else the first."""
    baseline = "otgpd" if "otgpd" in comparison.methods else comparison.methods[0]
    if method == baseline:
        return {"calls_ratio": "1", "time_ratio": "1", "same_saddle": ""}
    pair = compare(comparison.runs, [method, baseline])
    same = energy_differences(pair).abs() <= same_saddle_ev
    return {
        "calls_ratio": paired_ratio(pair, "pes_calls"),
        "time_ratio": paired_ratio(pair, "wall_s"),
        "same_saddle": f"{same.sum()} of {len(same)}",
    }


def among_the_others(
    comparison: Comparison, method: str, same_saddle_ev: float
) -> dict[str, object]:
    right = comparison.table("right_saddle").astype(bool)
    energies = comparison.table("energy_saddle").where(comparison.table("converged"))
    others = energies.drop(columns=method)
    agreed = others.max(axis=1, skipna=False) - others.min(axis=1) <= same_saddle_ev
    same = others.sub(energies[method], axis=0).abs().le(same_saddle_ev).all(axis=1)
    return {
        "of_solved": right[method].sum() / max(right.any(axis=1).sum(), 1),
        "with_the_rest": f"{(same & agreed).sum()} of {agreed.sum()}",
        "cheap_calls": comparison.table("prior_calls")[method].median(),
    }


def cells(benchmark: Benchmark, name: str, columns: list[str]) -> list[list[object]]:
    (comparison,) = (found for found in benchmark.comparisons if found.name == name)
    titles = benchmark.titles(comparison.methods)
    if columns == ["by_system"]:
        calls = comparison.table("pes_calls").astype(int).droplevel("repeat")
        return [["Calls", *titles], *([f"`{row[0]}`", *row[1:]] for row in calls.itertuples())]
    rows: list[list[object]] = [["Method", *(COLUMNS[column][0] for column in columns)]]
    totals = comparison.table("wall_s").sum()
    timeouts = (comparison.table("status") == "timeout").sum()
    for title, summary in zip(titles, summarise(comparison).to_dict("records"), strict=True):
        method = summary["method"]
        paired = against_baseline(comparison, method, benchmark.settings.same_saddle_ev)
        sums = {"total_s": totals[method], "n_timeout": timeouts[method]}
        among = among_the_others(comparison, method, benchmark.settings.same_saddle_ev)
        row = pd.Series(summary | paired | sums | among)
        rows.append([title, *(COLUMNS[column][1](row) for column in columns)])
    return rows


def study(name: str) -> pd.DataFrame:
    return pd.read_csv(REFERENCE / "studies" / f"{name}.csv", index_col="reaction")


def two_ends() -> list[list[object]]:
    search, published = study("two_ends_search"), study("two_ends_published")
    found = search.joins & (search.verdict == "first_order")
    groups = {
        "All": found | True,
        "With a known saddle that joins the ends": published.joins | search.joins,
    }
    head = ["Reactions", "Number", "Joined from the published saddle", "Joined from two ends"]
    return [[*head, "Median calls from two ends"]] + [
        [title, among.sum(), published.joins[among].sum(), found[among].sum()]
        + [f"{search.pes_calls[among].median():g}"]
        for title, among in groups.items()
    ]


def slabs(surface: str) -> list[list[object]]:
    """Give the calls, and the energy above the first method's if that is another."""
    runs = study(f"slabs_{surface}").fillna({"kind": ""})
    above = runs.energy - runs.groupby("reaction").energy.transform("first")
    found = (runs.status == "converged") & (runs.kind != "fell_apart")
    remarks = above.map(lambda gap: f" ({gap:+.2f} eV)" if abs(gap) > 0.01 else "")
    runs["cell"] = runs.pes_calls.astype(str) + remarks.where(found, ", no saddle")
    rows = [[name, *group.cell] for name, group in runs.groupby("reaction", sort=False)]
    totals = runs.groupby("method", sort=False).pes_calls.sum()
    return [["Calls", *(f"`{method}`" for method in totals.index)], *rows, ["All", *totals]]


STUDIES: dict[str, Callable[[], list[list[object]]]] = {
    "two_ends": two_ends,
    "slabs_emt": partial(slabs, "emt"),
    "slabs_gpaw": partial(slabs, "gpaw"),
}


def with_current_tables(page: str) -> str:
    def table(found: re.Match[str]) -> str:
        comment, folder, name, columns = found.groups()
        if columns:
            rows = cells(reference(folder), name, columns.split())
        elif name in STUDIES:
            rows = STUDIES[name]()
        else:
            text = (REFERENCE / folder / name).read_text(encoding="utf-8")
            rows = list(csv.reader(text.splitlines()))
        head, *body = (f"| {' | '.join(map(str, row))} |\n" for row in rows)
        return "".join([comment, head, "|---" * len(rows[0]) + "|\n", *body])

    return TABLE.sub(table, page)


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(with_current_tables(path.read_text(encoding="utf-8")), encoding="utf-8")
