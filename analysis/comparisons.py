"""Groups of methods, each with the problems that all of its methods ran."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

PROBLEM = ["system", "repeat"]
"""A problem is one system with one seed."""

Problems = frozenset[tuple[str, int]]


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
        """Such as `24 systems` or `24 systems, 72 runs per method`."""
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
