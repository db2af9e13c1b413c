"""The tables that need no model."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from saddlebench.analysis.comparisons import Comparison
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.scores import head_to_head, pairs_of, success_by_fragments, summarise
from saddlebench.analysis.writers import write_table


def per_comparison(
    comparisons: list[Comparison], table: Callable[[Comparison], pd.DataFrame]
) -> pd.DataFrame:
    """Stack one table per comparison, with a first column that says which."""
    frames = {comparison.heading: table(comparison) for comparison in comparisons}
    return pd.concat(frames, names=["comparison", None]).reset_index(0).reset_index(drop=True)


def summary_table(benchmark: Benchmark) -> pd.DataFrame:
    """Return a row per method, on the main comparison. It is empty for a method outside it."""
    summary = summarise(benchmark.comparisons[0]).set_index("method").reindex(benchmark.methods)
    return summary.fillna({"n_systems": 0, "n_runs": 0}).reset_index()


def pair_table(benchmark: Benchmark) -> pd.DataFrame:
    pairs = pairs_of(benchmark.runs, benchmark.methods)
    return head_to_head(pairs, benchmark.settings.same_saddle_ev)


def write_tables(benchmark: Benchmark, out: Path) -> None:
    tables = {
        "summary": summary_table(benchmark),
        "comparisons": per_comparison(benchmark.comparisons, summarise),
        "pairs": pair_table(benchmark),
        "fragments": per_comparison(benchmark.comparisons, success_by_fragments),
    }
    for name, frame in tables.items():
        write_table(out / "tables" / f"{name}.csv", frame, benchmark)
