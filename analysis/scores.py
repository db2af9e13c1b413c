"""Groups of methods on the problems that all of them ran, and the scores within such a group."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

PROBLEM = ["system", "repeat"]
"""A problem is one system with one seed."""

Problems = frozenset[tuple[str, int]]

_VERDICTS = {
    "verified": "first_order",
    "wrong_index": "wrong_index",
    "flat": "flat",
    "unchecked": "",
}
_KINDS = ("reaction", "conformation", "fell_apart")
_PAIR_COLUMNS = (
    *("method", "other", "n_systems", "n_runs", "both", "only_method", "only_other", "neither"),
    *("n_compared", "same_saddle", "method_lower", "other_lower", "median_gap_ev", "max_gap_ev"),
)


@dataclass(frozen=True, eq=False)
class Comparison:
    name: str
    methods: list[str]
    runs: pd.DataFrame
    """Exactly one run per method and problem."""

    @property
    def n_systems(self) -> int:
        return self.runs.system.nunique()

    @property
    def scope(self) -> str:
        """The size in words, such as `24 systems` or `24 systems, 72 runs per method`."""
        n_problems = len(self.runs) // len(self.methods)
        repeats = f", {n_problems} runs per method" if n_problems > self.n_systems else ""
        return counted(self.n_systems, "system") + repeats

    @property
    def heading(self) -> str:
        return f"{self.name}: {self.scope}"

    def by_machine(self) -> dict[str, "Comparison"]:
        """Split into the groups whose times can be compared."""
        machines = self.runs.groupby("method").machine.first()
        return {
            machine: Comparison(
                self.name,
                [method for method in self.methods if machines[method] == machine],
                self.runs[self.runs.machine == machine],
            )
            for machine in dict.fromkeys(machines[self.methods])
        }

    def table(self, column: str) -> pd.DataFrame:
        """Return `column` with a row per problem and a column per method."""
        return self.runs.pivot(index=PROBLEM, columns="method", values=column)[self.methods]

    def where_converged(self, column: str) -> pd.DataFrame:
        """Return that table, with NaN for each run that did not converge."""
        return self.table(column).where(self.table("converged"))


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def compare(runs: pd.DataFrame, methods: Sequence[str], name: str = "") -> Comparison:
    """Restrict `runs` to `methods` and to the problems that all of them ran."""
    runs = runs[runs.method.isin(methods)]
    complete = runs.groupby(PROBLEM).method.transform("size") == len(methods)
    return Comparison(name, list(methods), runs[complete])


def find_comparisons(
    runs: pd.DataFrame, methods: Sequence[str], named_sets: Mapping[str, Sequence[str]]
) -> list[Comparison]:
    """Return the comparisons worth making, the main one first.

    They cover the problems common to all methods, each named set of systems, and each method's
    own problems, so that no run is left out. Each takes every method that ran all its problems.
    The main one sets the most runs against a baseline's, so a method that ran only a few systems
    does not cut the others down to those.
    """
    ran: dict[str, Problems] = {
        str(method): frozenset(zip(group.system, group.repeat, strict=True))
        for method, group in runs.groupby("method")
    }
    names: dict[Problems, str] = {}
    for name, systems in named_sets.items():
        wanted = set(systems)
        inside = [frozenset(p for p in problems if p[0] in wanted) for problems in ran.values()]
        names.setdefault(max(inside, key=len), name)
    for problems in (frozenset.intersection(*ran.values()), *(ran[method] for method in methods)):
        names.setdefault(problems, "")

    comparisons = []
    for problems, name in names.items():
        if problems:
            members = [method for method in methods if problems <= ran[method]]
            chosen = pd.MultiIndex.from_frame(runs[PROBLEM]).isin(problems)
            whole = "All methods" if len(members) == len(methods) else ""
            name = name or whole or counted(len(members), "method")
            comparisons.append(compare(runs[chosen], members, name))
    return sorted(comparisons, key=_weight, reverse=True)


def _weight(comparison: Comparison) -> tuple[int, int, int]:
    methods, runs = len(comparison.methods), len(comparison.runs)
    return runs - runs // methods, methods, runs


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
        verdicts = {f"n_{name}": stationary.verdict == word for name, word in _VERDICTS.items()}
        kinds = {f"n_{kind}": stationary.kind == kind for kind in _KINDS}
        referenced, right = runs.reference_energy.notna(), runs.right_saddle
        ratios = pd.Series(dtype=float) if method in alone else time_ratios[method]
        rows.append(
            {
                "method": method,
                "n_systems": comparison.n_systems,
                "n_runs": len(runs),
                "n_converged": len(stationary),
                "n_within_4h": runs.within_limit.sum(),
                "n_solved": runs.solved.sum(),
                **_counts(has_ends, n_joined=runs.matches_ends.eq(True)),
                **_counts(stationary.verdict.ne("").any(), **verdicts),
                **_counts(referenced.any(), n_with_reference=referenced, n_right_saddle=right),
                **_counts(stationary.kind.isin(_KINDS).any(), **kinds),
                "median_calls": done.pes_calls.median(),
                "mean_calls": done.pes_calls.mean(),
                "median_wall_s": done.wall_s.median(),
                "mean_wall_s": done.wall_s.mean(),
                "overhead": 1 - done.pes_s.sum(min_count=1) / (done.wall_s.sum() or np.nan),
                "win_rate": (ratios == 1).mean(),
                "median_time_ratio": ratios[ratios < np.inf].median(),
                "calls_win_rate": (call_ratios[method] == 1).mean(),
                "machine": runs.machine.iloc[0],
            }
        )
    summary = pd.DataFrame(rows)
    return summary.astype({column: "Int64" for column in summary if column.startswith("n_")})


def _counts(measured: bool, **chosen: pd.Series) -> dict[str, float]:
    """Count the runs that each column chooses. What was never measured is empty, and not zero."""
    return {name: runs.sum() if measured else np.nan for name, runs in chosen.items()}


def pairs_of(runs: pd.DataFrame, pairs: Iterable[tuple[str, str]]) -> list[Comparison]:
    """Compare each pair of methods that share a problem, the second against the first."""
    compared = (compare(runs, [method, baseline]) for baseline, method in pairs)
    return [pair for pair in compared if not pair.runs.empty]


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
                *((outcomes == outcome).sum() for outcome in _PAIR_COLUMNS[4:8]),
                *(len(differences), len(differences) - len(gaps)),
                *((gaps < 0).sum(), (gaps > 0).sum(), gaps.abs().median(), gaps.abs().max()),
            )
        )
    return pd.DataFrame(rows, columns=list(_PAIR_COLUMNS))


def success_by_fragments(comparison: Comparison) -> pd.DataFrame:
    """Return the successes within the time limit, by method and by the start's fragments."""
    groups = comparison.runs.groupby(["n_fragments", "method"], dropna=False).within_limit
    counts = groups.agg(n_runs="size", n_within_4h="sum").reset_index()
    return counts.astype({"n_fragments": "Int64"})
