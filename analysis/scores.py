"""The benchmark's numbers: summaries, performance profiles and head-to-head counts."""

from itertools import combinations

import numpy as np
import pandas as pd

from saddlebench.analysis.comparisons import Comparison, compare


def ratios_to_best(comparison: Comparison, cost: str) -> pd.DataFrame:
    """Return each run's cost over the least on its problem; infinite for a failure."""
    costs = comparison.where_converged(cost)
    return costs.div(costs.min(axis=1), axis=0).fillna(np.inf)


def performance_profile(comparison: Comparison, cost: str) -> pd.DataFrame:
    """Return the steps of each method's profile (Dolan and Moré, Math. Program. 91, 201)."""
    ratios = ratios_to_best(comparison, cost)
    profiles = []
    for method in comparison.methods:
        own = np.sort(ratios[method].to_numpy())
        steps = np.unique([1.0, *own[np.isfinite(own)]])
        solved = np.searchsorted(own, steps, side="right") / len(own)
        profiles.append(pd.DataFrame({"method": method, "ratio": steps, "solved": solved}))
    return pd.concat(profiles, ignore_index=True)


def summarise(comparison: Comparison) -> pd.DataFrame:
    """Return a row per method. Calls and times are over its converged runs."""
    call_ratios = ratios_to_best(comparison, "pes_calls")
    groups = comparison.by_machine().values()
    time_ratios = pd.concat([ratios_to_best(group, "wall_s") for group in groups], axis=1)
    # Beside methods from other machines only, a method has nobody to be faster than.
    alone = [g.methods[0] for g in groups if len(g.methods) == 1 < len(comparison.methods)]
    has_ends = comparison.runs.matches_ends.notna().any()
    rows = []
    for method in comparison.methods:
        runs = comparison.runs[comparison.runs.method == method]
        done = runs[runs.converged]
        stationary = runs[(runs.status == "converged") | (runs.verdict == "wrong_index")]
        ratios = time_ratios[method]
        rows.append(
            {
                "method": method,
                "n_systems": comparison.n_systems,
                "n_runs": len(runs),
                "n_converged": len(stationary),
                "n_within_4h": runs.within_limit.sum(),
                "n_solved": runs.solved.sum(),
                "n_joined": runs.matches_ends.eq(True).sum() if has_ends else np.nan,
                **_verification(stationary),
                **_right_saddles(runs),
                **_kinds(stationary),
                "median_calls": done.pes_calls.median(),
                "mean_calls": done.pes_calls.mean(),
                "median_wall_s": done.wall_s.median(),
                "mean_wall_s": done.wall_s.mean(),
                "overhead": 1 - done.pes_s.sum(min_count=1) / (done.wall_s.sum() or np.nan),
                "win_rate": np.nan if method in alone else (ratios == 1).mean(),
                "median_time_ratio": np.nan
                if method in alone
                else ratios[ratios < np.inf].median(),
                "calls_win_rate": (call_ratios[method] == 1).mean(),
                "machine": runs.machine.iloc[0],
            }
        )
    summary = pd.DataFrame(rows)
    return summary.astype({column: "Int64" for column in summary if column.startswith("n_")})


def _verification(converged: pd.DataFrame) -> dict[str, float]:
    verdicts = converged.verdict
    counts = {
        "n_verified": (verdicts == "first_order").sum(),
        "n_wrong_index": (verdicts == "wrong_index").sum(),
        "n_flat": (verdicts == "flat").sum(),
        "n_unchecked": (verdicts == "").sum(),
    }
    # No verification at all is not the same as no verified saddle.
    return counts if (verdicts != "").any() else dict.fromkeys(counts, np.nan)


def _kinds(converged: pd.DataFrame) -> dict[str, float]:
    kinds = ("reaction", "conformation", "fell_apart")
    counts = {f"n_{kind}": (converged.kind == kind).sum() for kind in kinds}
    return counts if any(counts.values()) else dict.fromkeys(counts, np.nan)


def _right_saddles(runs: pd.DataFrame) -> dict[str, float]:
    counts = {
        "n_with_reference": runs.reference_energy.notna().sum(),
        "n_right_saddle": runs.right_saddle.sum(),
    }
    return counts if counts["n_with_reference"] else dict.fromkeys(counts, np.nan)


def pairs_of(runs: pd.DataFrame, methods: list[str]) -> list[Comparison]:
    """Return each pair of methods that share a problem, the later method first."""
    pairs = [compare(runs, [second, first]) for first, second in combinations(methods, 2)]
    return [pair for pair in pairs if not pair.runs.empty]


def pair_outcomes(pair: Comparison) -> pd.Series:
    """Return who succeeded on each problem within the time limit."""
    first, second = pair.table("within_limit").to_numpy(bool).T
    names = np.array(["neither", "only_method", "only_other", "both"])
    return pd.Series(names[first + 2 * second], index=pair.table("within_limit").index)


def energy_differences(pair: Comparison) -> pd.Series:
    """Return the first method's saddle energy less the second's, where both converged."""
    energies = pair.where_converged("energy_saddle")
    levels = pair.table("level")
    first, second = pair.methods
    return (energies[first] - energies[second])[levels[first] == levels[second]].dropna()


PAIR_COLUMNS = (
    *("method", "other", "n_systems", "n_runs", "both", "only_method", "only_other", "neither"),
    *("n_compared", "same_saddle", "method_lower", "other_lower", "median_gap_ev", "max_gap_ev"),
)


def head_to_head(pairs: list[Comparison], same_saddle_ev: float) -> pd.DataFrame:
    """Return a row per pair. The gaps are between saddles that are not the same."""
    rows = []
    for pair in pairs:
        outcomes = pair_outcomes(pair)
        differences = energy_differences(pair)
        gaps = differences[differences.abs() > same_saddle_ev]
        rows.append(
            (
                *(*pair.methods, pair.n_systems, len(outcomes)),
                *((outcomes == outcome).sum() for outcome in PAIR_COLUMNS[4:8]),
                *(len(differences), len(differences) - len(gaps)),
                *((gaps < 0).sum(), (gaps > 0).sum(), gaps.abs().median(), gaps.abs().max()),
            )
        )
    return pd.DataFrame(rows, columns=list(PAIR_COLUMNS))


def success_by_fragments(comparison: Comparison) -> pd.DataFrame:
    """Return the successes within the time limit, by method and by the start's fragments."""
    groups = comparison.runs.groupby(["n_fragments", "method"], dropna=False).within_limit
    counts = groups.agg(n_runs="size", n_within_4h="sum").reset_index()
    return counts.astype({"n_fragments": "Int64"})
