"""The manual's tables that have a row for each method of a packed benchmark."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats import ttest_1samp

from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.scores import Comparison, compare, energy_differences, summarise

# Each column's heading, and its cell from a row of `_scores`.
COLUMNS: dict[str, tuple[str, Callable[[pd.Series], object]]] = {
    "converged": ("Converged", lambda row: f"{row.n_converged} of {row.n_runs}"),
    "consensus": (
        "Consensus saddle",
        lambda row: f"{row.n_right_saddle} of {row.n_with_reference}",
    ),
    "intended": ("Intended saddle", lambda row: f"{row.n_right_saddle} of {row.n_runs}"),
    "with_the_rest": ("Same saddle, where the others agree", lambda row: row.with_the_rest),
    "median_calls": ("Median calls", lambda row: f"{row.median_calls:g}"),
    "mean_calls": ("Mean calls", lambda row: f"{row.mean_calls:.1f}"),
    "total_time": ("Total time, min", lambda row: f"{row.total_s / 60:.1f}"),
    "calls_ratio": ("Calls, relative", lambda row: row.calls_ratio),
    "time_ratio": ("Time, relative", lambda row: row.time_ratio),
    "same_saddle": ("Same saddle", lambda row: row.same_saddle),
}


def method_rows(benchmark: Benchmark, methods: list[str], columns: list[str]) -> list[list[object]]:
    """Return the headings, and then each method's cells."""
    comparison = compare(benchmark.runs, methods)
    scores = _scores(comparison, benchmark.settings.same_saddle_ev)
    return [["Method", *(COLUMNS[column][0] for column in columns)]] + [
        [title, *(COLUMNS[column][1](row) for column in columns)]
        for title, row in zip(benchmark.titles(methods), scores, strict=True)
    ]


def paired_ratio(pair: Comparison, cost: str) -> str:
    """Return the geometric mean ratio and its 95% interval, where both methods converged."""
    costs = pair.where_converged(cost).dropna().to_numpy(float)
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
    energies = comparison.where_converged("energy_saddle")
    others = energies.drop(columns=method)
    agreed = _on_one_saddle(others, same_saddle_ev)
    same = others.sub(energies[method], axis=0).abs().le(same_saddle_ev).all(axis=1)
    return {"with_the_rest": f"{(same & agreed).sum()} of {agreed.sum()}"}


def _on_one_saddle(energies: pd.DataFrame, same_saddle_ev: float) -> pd.Series:
    """Say for each row whether all its energies agree. A missing one agrees with none."""
    return energies.max(axis=1, skipna=False) - energies.min(axis=1) <= same_saddle_ev


def _scores(comparison: Comparison, same_saddle_ev: float) -> list[pd.Series]:
    seconds = comparison.table("wall_s").sum()
    return [
        pd.Series(
            summary
            | against_baseline(comparison, summary["method"], same_saddle_ev)
            | among_the_others(comparison, summary["method"], same_saddle_ev)
            | {"total_s": seconds[summary["method"]]}
        )
        for summary in summarise(comparison).to_dict("records")
    ]
