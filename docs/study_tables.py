"""The manual's tables that are made from what the scripts in studies/ print."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from saddlebench.analysis.paper import paper_against_run
from saddlebench.analysis.results_folder import load_benchmark

Rows = list[list[object]]

_SAME_SADDLE, _AS_LOW = 0.01, 0.1  # eV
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


def drawn(folder: Path) -> Rows:
    """Score each on the reactions that it has run, of those whose published saddle joins them."""
    published = _read(folder, "drawn_published").query("joins")
    search, peer = (_read(folder, f"drawn_{stage}") for stage in ("search", "peer"))
    ours, theirs = (runs[runs.index.isin(published.index)] for runs in (search, peer))
    groups = {
        "saddlebench": ours,
        "saddlebench, where the peer has run": ours[ours.index.isin(theirs.index)],
        "NEB and Sella-xTB, given the mapping": theirs,
    }
    rows: Rows = [
        ["", "Joined", "Median search calls", "At most 0.1 eV above the published saddle"]
    ]
    for title, runs in groups.items():
        joined = runs[runs.joins]
        is_low = joined.energy - published.energy[joined.index] <= _AS_LOW
        counts = f"{len(joined)} of {len(runs)}", f"{is_low.sum()} of {len(joined)}"
        rows.append([title, counts[0], f"{runs.pes_calls.median():g}", counts[1]])
    return rows


def drawn_checks(folder: Path) -> Rows:
    published, irc = _read(folder, "drawn_published"), _read(folder, "drawn_irc")
    zimmerman = _read(folder, "drawn_search").query("source == 'zimmerman'")
    checks = {
        "BH9 and RDB7: the published saddle joins the ends at HF/3-21G": published.joins,
        "BH9 and RDB7: Sella's IRC confirms a join that we claim": irc.joins,
        "Zimmerman's reactions: joined in one step": zimmerman.joins & (zimmerman.steps == 1),
    }
    return [["", "Of those run"]] + [
        [title, f"{holds.sum()} of {len(holds)}"] for title, holds in checks.items()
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


def hessians(folder: Path) -> Rows:
    rows = pd.read_csv(folder / "hessians_bh9.csv")
    right = rows.index_calls.notna() & (rows.negative_modes == rows.full_negative_modes)
    error = rows.free_energy_error_kcal.abs()
    cells = {
        "Saddles": len(rows),
        "Index sure and right": right.sum(),
        "Median calls for the index": f"{rows.index_calls.median():g}",
        "Median calls in all": f"{rows.calls.median():g}",
        "Free energy: mean error, kcal/mol": f"{error.mean():.2f}",
        "Largest error": f"{error.max():.2f}",
        "Within the interval": (error <= rows.free_energy_bar_kcal).sum(),
    }
    return [list(cells), list(cells.values())]


STUDIES: dict[str, Callable[[Path], Rows]] = {
    "drawn": drawn,
    "drawn_checks": drawn_checks,
    "hessians": hessians,
    "paper": paper,
    "models": models,
    "slabs_emt": partial(slabs, "emt"),
    "slabs_gpaw": partial(slabs, "gpaw"),
}
