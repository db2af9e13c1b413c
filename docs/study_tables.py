"""The manual's tables that are made from what the scripts in studies/ print."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

Rows = list[list[object]]

_SAME_SADDLE = 0.01  # eV


def _read(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}.csv", index_col="reaction")


def two_ends(folder: Path) -> Rows:
    search, published = _read(folder, "two_ends_search"), _read(folder, "two_ends_published")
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


def neb(folder: Path) -> Rows:
    runs = _read(folder, "two_ends_neb").join(_read(folder, "two_ends_search").add_prefix("our_"))
    head = ["Reaction", "Calls from two ends", "Calls of NEB", "NEB's top less our saddle (eV)"]
    return [head] + [
        [
            run.Index,
            f"{run.our_pes_calls}{'' if run.our_joins else ', not joined'}",
            f"{run.pes_calls}{'' if run.converged else ', not converged'}",
            f"{run.energy - run.our_energy:z.2f}",
        ]
        for run in runs.itertuples()
    ]


def slabs(surface: str, folder: Path) -> Rows:
    """Give the calls, and the energy above the first method's if that is another."""
    runs = _read(folder, f"slabs_{surface}").fillna({"kind": ""})
    above = runs.energy - runs.groupby("reaction").energy.transform("first")
    found = (runs.status == "converged") & (runs.kind != "fell_apart")
    remarks = above.map(lambda gap: f" ({gap:+.2f} eV)" if abs(gap) > _SAME_SADDLE else "")
    runs["cell"] = runs.pes_calls.astype(str) + remarks.where(found, ", no saddle")
    rows = [[name, *group.cell] for name, group in runs.groupby("reaction", sort=False)]
    totals = runs.groupby("method", sort=False).pes_calls.sum()
    return [["Calls", *(f"`{method}`" for method in totals.index)], *rows, ["All", *totals]]


STUDIES: dict[str, Callable[[Path], Rows]] = {
    "two_ends": two_ends,
    "neb": neb,
    "slabs_emt": partial(slabs, "emt"),
    "slabs_gpaw": partial(slabs, "gpaw"),
}
