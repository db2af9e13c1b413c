"""How reliable the paper's methods are over several seeds, and which differences exceed chance.

A rate is the mean over the 238 systems of each system's share of successes. Its 95% interval is
from resampling the systems with all their runs, so it allows for both system and seed. Two sets of
runs are compared by exchanging their runs within each system, in all possible ways.
It needs the authors' tables, in SADDLEBENCH_DATA or as `--preset published` downloads them.
Run: python studies/seeds.py rates > results/reference/studies/seed_rates.csv
     python studies/seeds.py differences > results/reference/studies/seed_differences.csv
"""

import argparse
from functools import reduce

import numpy as np
import pandas as pd
from scipy import stats

from saddlebench.analysis.results_folder import TIME_LIMIT_S, load_benchmark
from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.datasets import published

METHODS = {"dimer": "Dimer", "gpdimer": "GPDimer", "otgpd": "OTGPD"}
OUR_LIMIT_S = 600
Tally = pd.DataFrame
"""The `sum` of successes and the `count` of runs, by system."""


def tally(runs: pd.DataFrame, limit_s: float) -> Tally:
    """A run has `converged` by the paper's definition, whatever a check of its index has found."""
    success = runs.converged & (runs.wall_s <= limit_s)
    return success.groupby(runs.system).agg(["sum", "count"])


def ours(method: str) -> Tally:
    folders = "hf", "seeds-gpdimer" if method == "gpdimer" else "seeds-30"
    runs = pd.concat(load_benchmark(REFERENCE / folder).runs for folder in folders)
    return tally(runs[runs.method == method].reset_index(), OUR_LIMIT_S)


def theirs(method: str, limit_s: float = np.inf) -> Tally:
    (table,) = (table for table in published.TABLES if table.method == method)
    runs = pd.DataFrame(published.read_published_runs(table.path(None), method))
    return tally(runs.assign(converged=runs.success), limit_s).loc[ours(method).index]


def with_interval(shares: pd.Series) -> str:
    """In per cent."""
    found = stats.bootstrap([100 * shares], np.mean, rng=np.random.default_rng(0))
    low, high = found.confidence_interval
    return f"{100 * shares.mean():.1f} [{low:.1f}, {high:.1f}]"


def shares(runs: Tally) -> pd.Series:
    return runs["sum"] / runs["count"]


def chance(one: Tally, other: Tally) -> float:
    """Return the exact two-sided p-value of the first's successes, given each system's total."""
    both = one + other
    each = (
        stats.hypergeom.pmf(np.arange(own + 1), runs, successes, own)
        for own, runs, successes in zip(one["count"], both["count"], both["sum"], strict=True)
    )
    probabilities, seen = reduce(np.convolve, each), one["sum"].sum()
    return float(min(1.0, 2 * probabilities[: seen + 1].sum(), 2 * probabilities[seen:].sum()))


def rates() -> pd.DataFrame:
    rows = [
        (
            title,
            f"{ours(method)['sum'].sum()} of {ours(method)['count'].sum()}",
            with_interval(shares(ours(method))),
            with_interval(shares(theirs(method))),
            f"{chance(ours(method), theirs(method)):.2f}",
        )
        for method, title in METHODS.items()
    ]
    columns = ["Method", "Our runs that converged", "Ours (%)", "Published (%)", "p"]
    return pd.DataFrame(rows, columns=columns)


def differences() -> pd.DataFrame:
    sources = {"Published, within 4 hours": lambda name: theirs(name, TIME_LIMIT_S), "Ours": ours}
    rows = [
        (
            whose,
            METHODS[other],
            with_interval(shares(runs("otgpd")) - shares(runs(other))),
            f"{chance(runs('otgpd'), runs(other)):.2f}",
        )
        for whose, runs in sources.items()
        for other in ("dimer", "gpdimer")
    ]
    return pd.DataFrame(rows, columns=["Runs", "OTGPD against", "Its lead (points)", "p"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("rates", "differences"))
    table = rates() if parser.parse_args().table == "rates" else differences()
    print(table.to_csv(index=False), end="")
