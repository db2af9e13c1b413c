"""Our runs of the paper's methods beside the authors', on the same systems. It prints a CSV table.

It needs their tables, in SADDLEBENCH_DATA or as `--preset published` downloads them.
Run: python studies/against_published.py > results/reference/studies/published.csv
"""

from pathlib import Path

import pandas as pd

from saddlebench.analysis.results_folder import load_benchmark
from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.datasets import published


def beside_theirs(ours: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, object]:
    """Both hold one method's runs. Medians are over each side's converged ones."""
    both = ours.merge(theirs, on="system", suffixes=("", "_theirs"))
    gaps = (both.energy_saddle - both.energy_saddle_theirs)[both.success & both.success_theirs]
    return {
        "Systems": len(both),
        "Converged here": both.success.sum(),
        "Converged, published": both.success_theirs.sum(),
        "Median calls here": f"{both.pes_calls[both.success].median():g}",
        "Median calls, published": f"{both.pes_calls_theirs[both.success_theirs].median():g}",
        "Same saddle": f"{(gaps.abs() <= published.AGREEMENT_EV).sum()} of {len(gaps)}",
    }


def table(folder: Path) -> pd.DataFrame:
    benchmark = load_benchmark(folder)
    runs, rows = benchmark.runs.assign(success=benchmark.runs.converged), {}
    for source in published.TABLES:
        theirs = pd.DataFrame(published.read_published_runs(source.path(None), source.method))
        title = benchmark.looks[source.method].title
        rows[title] = beside_theirs(runs[runs.method == source.method], theirs)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Method")


if __name__ == "__main__":
    print(table(REFERENCE / "hf").to_csv(), end="")
