"""The manual's tables that are made from what the scripts in studies/ print."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from saddlebench.analysis.paper import paper_against_run
from saddlebench.analysis.results_folder import load_benchmark

Rows = list[list[object]]

_SAME_SADDLE = 0.01  # eV
_ENGINES = {"numpyro": "NumPyro", "brms": "brms"}
# A title, the row in what studies/paper_models.py prints, and the value in the paper.
_MODEL_VALUES = [
    ("Calls: intercept", ("calls", "intercept", ""), "5.61"),
    ("Calls: GPDimer", ("calls", "method", "gpdimer"), "-2.16"),
    ("Calls: OTGPD", ("calls", "method", "otgpd"), "-2.26"),
    ("Calls: systems' sd", ("calls", "sd_system", ""), "0.35"),
    ("Calls: shape", ("calls", "shape", ""), "11.26"),
    ("Time: systems' sd", ("time", "sd_system", ""), "0.39"),
    ("Time: shape", ("time", "shape", ""), "7.73"),
    ("Minutes at the median calls: Dimer", ("time", "typical", "dimer"), "20.5"),
    ("Minutes at the median calls: GPDimer", ("time", "typical", "gpdimer"), "12.8"),
    ("Minutes at the median calls: OTGPD", ("time", "typical", "otgpd"), "9.0"),
]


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


def paper(folder: Path) -> Rows:
    """Give the paper's values and ours, but for those that other tables have."""
    no_models = pd.DataFrame(columns=["model", "kind", "method", "median"])
    benchmark = load_benchmark(folder.parent / "hf")
    values = paper_against_run(benchmark, no_models)
    values = values[~values.quantity.str.startswith(("Converged", "Median calls", "Modelled"))]
    cells = values.assign(cell=values.paper + " / " + values.this_run)
    table = cells.set_index(["quantity", "method"]).cell.unstack(sort=False, fill_value="")
    head = ["Paper / ours", *benchmark.titles(list(table.columns))]
    return [head, *map(list, table.itertuples())]


def models(folder: Path) -> Rows:
    """Give each value's median and 95% interval, from both engines."""
    fits = [pd.read_csv(folder / f"models_{engine}.csv").fillna("") for engine in _ENGINES]
    fits = [fit.set_index(["model", "parameter", "method"]) for fit in fits]
    return [["", "Paper", *_ENGINES.values()]] + [
        [title, printed]
        + ["{median:#.3g} [{lower:#.3g}, {upper:#.3g}]".format(**fit.loc[key]) for fit in fits]
        for title, key, printed in _MODEL_VALUES
    ]


STUDIES: dict[str, Callable[[Path], Rows]] = {
    "two_ends": two_ends,
    "neb": neb,
    "paper": paper,
    "models": models,
    "slabs_emt": partial(slabs, "emt"),
    "slabs_gpaw": partial(slabs, "gpaw"),
}
