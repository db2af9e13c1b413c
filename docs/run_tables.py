"""The manual's tables that have a row for each method of a packed benchmark."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import ttest_1samp

from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.scores import Comparison, compare, energy_differences, summarise

# Each column's heading, and its cell from a row of `_scores`.
COLUMNS: dict[str, tuple[str, Callable[[pd.Series], object]]] = {
    "converged": ("Converged", lambda row: f"{row.n_converged} of {row.n_runs}"),
    "within_100": ("Converged within 100 calls", lambda row: f"{row.within_100} of {row.n_runs}"),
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
    "cheap_calls": ("Median low-level calls", lambda row: f"{row.cheap_calls:g}"),
    "reaction": ("Reaction", lambda row: row.n_reaction),
    "conformation": ("Conformation", lambda row: row.n_conformation),
    "fell_apart": ("Fell apart", lambda row: row.n_fell_apart),
    "median_calls": ("Median calls", lambda row: f"{row.median_calls:g}"),
    "mean_calls": ("Mean calls", lambda row: f"{row.mean_calls:.1f}"),
    "own_time": ("Mean own time, s", lambda row: f"{row.overhead * row.mean_wall_s:.1f}"),
    "core_hours": ("Core-hours for 238", lambda row: f"{238 * row.seconds_per_run / 3600:.1f}"),
    "calls_ratio": ("Calls, relative", lambda row: row.calls_ratio),
    "time_ratio": ("Time, relative", lambda row: row.time_ratio),
    "same_saddle": ("Same saddle", lambda row: row.same_saddle),
    "by_seed": ("Median calls of each seed", lambda row: row.by_seed),
    "seed_ratio": ("Most calls / fewest: median, largest", lambda row: row.seed_ratio),
    "one_saddle": ("One saddle with every seed", lambda row: row.one_saddle),
    "seed_pairs": ("Two seeds, same saddle", lambda row: row.seed_pairs),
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
    right = comparison.table("right_saddle").astype(bool)
    energies = comparison.where_converged("energy_saddle")
    others = energies.drop(columns=method)
    agreed = _on_one_saddle(others, same_saddle_ev)
    same = others.sub(energies[method], axis=0).abs().le(same_saddle_ev).all(axis=1)
    return {
        "of_solved": right[method].sum() / max(right.any(axis=1).sum(), 1),
        "with_the_rest": f"{(same & agreed).sum()} of {agreed.sum()}",
    }


def over_seeds(comparison: Comparison, method: str, same_saddle_ev: float) -> dict[str, str]:
    """A system's ratio of calls is over its converged seeds. One saddle needs all to converge."""
    calls = comparison.where_converged("pes_calls")[method].unstack()
    energies = comparison.where_converged("energy_saddle")[method].unstack()
    ratios = calls.max(axis=1) / calls.min(axis=1)
    same = _on_one_saddle(energies, same_saddle_ev)
    gaps = pd.Series(
        [abs(a - b) for row in energies.to_numpy() for a, b in combinations(row, 2)], dtype=float
    ).dropna()
    return {
        "seed_pairs": f"{(gaps <= same_saddle_ev).sum()} of {len(gaps)}",
        "by_seed": ", ".join(f"{median:g}" for median in calls.median()),
        "seed_ratio": f"{ratios.median():.2f}, {ratios.max():.2f}",
        "one_saddle": f"{same.sum()} of {len(same)}",
    }


def _on_one_saddle(energies: pd.DataFrame, same_saddle_ev: float) -> pd.Series:
    """Say for each row whether all its energies agree. A missing one agrees with none."""
    return energies.max(axis=1, skipna=False) - energies.min(axis=1) <= same_saddle_ev


def _scores(comparison: Comparison, same_saddle_ev: float) -> list[pd.Series]:
    cheap_calls = comparison.table("prior_calls").median()
    within_100 = comparison.where_converged("pes_calls").le(100).sum()
    seconds = comparison.table("wall_s").mean()
    return [
        pd.Series(
            summary
            | against_baseline(comparison, summary["method"], same_saddle_ev)
            | among_the_others(comparison, summary["method"], same_saddle_ev)
            | over_seeds(comparison, summary["method"], same_saddle_ev)
            | {"cheap_calls": cheap_calls[summary["method"]]}
            | {"within_100": within_100[summary["method"]]}
            | {"seconds_per_run": seconds[summary["method"]]}
        )
        for summary in summarise(comparison).to_dict("records")
    ]
