"""The manual's tables that are made from what the scripts in studies/ print."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from ase import units

from saddlebench.analysis.analysis_plan import shipped_data
from saddlebench.analysis.paper import either_start, paper_against_run
from saddlebench.analysis.results_folder import load_benchmark

Rows = list[list[object]]

_SAME_SADDLE, _AS_LOW = 0.01, 0.1  # eV
_LOW_BARRIER = 1.5  # eV
_VERDICTS = {
    "first_order": "First order",
    "flat": "Too flat to judge",
    "wrong_index": "Wrong index",
}
# A title, the row in what studies/paper_models.py prints, and the value in the paper.
_MODEL_VALUES = [
    ("Calls: intercept", ("calls", "intercept", ""), "5.61"),
    ("Calls: GPDimer", ("calls", "method", "gpdimer"), "-2.16"),
    ("Calls: OTGPD", ("calls", "method", "otgpd"), "-2.26"),
    ("Calls: systems' sd", ("calls", "sd_system", ""), "0.35"),
    ("Calls: shape", ("calls", "shape", ""), "11.26"),
    ("Time: systems' sd", ("time", "sd_system", ""), "0.39"),
    ("Time: shape", ("time", "shape", ""), "7.73"),
    ("Typical minutes: Dimer", ("time", "typical", "dimer"), "20.5"),
    ("Typical minutes: GPDimer", ("time", "typical", "gpdimer"), "12.8"),
    ("Typical minutes: OTGPD", ("time", "typical", "otgpd"), "9.0"),
]


def _read(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}.csv", index_col="reaction")


def drawn(folder: Path) -> Rows:
    """Score each set on the reactions whose published saddle joins their ends."""
    sets = {
        "BH9 and RDB7, HF/3-21G": (folder, "search"),
        "The same by the peer": (folder, "peer"),
        "Zimmerman, GFN2-xTB": (folder / "gfn2", "search"),
        "MOBH35, GFN2-xTB": (folder / "mobh35", "search"),
    }
    rows: Rows = [["", "Joined", "At most 0.1 eV above the published saddle", "Median calls"]]
    for title, (home, stage) in sets.items():
        known = _read(home, "drawn_published").query("joins")
        runs = _read(home, f"drawn_{stage}").loc[known.index]
        is_low = runs.joins & (runs.energy - known.energy <= _AS_LOW)
        joined = f"{runs.joins.sum()} of {len(runs)}"
        rows.append([title, joined, is_low.sum(), f"{runs.pes_calls.median():g}"])
    without_published = {
        "MOBH35, PBE/def2-SVP, within 24 calls": _read(folder / "mobh35_dft", "drawn_search"),
        "Zimmerman, HF/3-21G": _read(folder, "drawn_search").query("source == 'zimmerman'"),
    }
    for title, own in without_published.items():
        rows.append([title, f"{own.joins.sum()} of {len(own)}", "", f"{own.pes_calls.median():g}"])
    return rows


def surface_reactions(folder: Path) -> Rows:
    runs = pd.read_csv(folder / "surface_reactions.csv")
    solved = runs[runs.outcome == "solved"]
    by_both = solved[solved.duplicated("reaction", keep=False)]
    head = ["Solved, of those that either solves", "Median calls", "Mean calls"]
    rows: Rows = [["Method", *head, "Mean where both solve"]]
    for method, title in {"dlgp": "DLGP", "sella-xtb": "Sella"}.items():
        calls, paired = (own.calls[own.method == method] for own in (solved, by_both))
        means = (f"{own.mean():.1f}" for own in (calls, paired))
        count = f"{len(calls)} of {solved.reaction.nunique()}"
        rows.append([title, count, f"{calls.median():g}", *means])
    return rows


def bh9_barriers(folder: Path) -> Rows:
    runs = _read(folder, "bh9_barriers")
    solved = runs[runs.outcome == "solved"]
    rows: Rows = [["Energies", "Solved", "Mean error", "Largest", "Median calls", "Single points"]]
    for title, suffix in (("HF/3-21G", "_without_single_point"), ("With the single point", "")):
        ways = ("forward", "reverse")
        errors = pd.concat(solved[way + suffix] - solved[f"{way}_published"] for way in ways).abs()
        points = f"{solved.single_points.min()} to {solved.single_points.max()}" * (not suffix)
        sizes = f"{errors.mean():.1f}", f"{errors.max():.1f}", f"{solved.calls.median():g}"
        rows.append([title, f"{len(solved)} of {len(runs)}", *sizes, points])
    return rows


def starts(folder: Path) -> Rows:
    rows: Rows = [["System", "Own start", "GPDimer's start, three seeds", "The same in the paper"]]
    for system in shipped_data("paper")["either_start"]:
        runs = either_start(system)
        runs = runs[runs.search.str.match("OTGPD")]
        own, *others = runs.pes_calls.map("{:.0f}".format).where(
            runs.status == "converged", "fails"
        )
        rows.append([system, own, ", ".join(others), runs.paper_calls.iloc[-1]])
    return rows


def slabs_gpaw(folder: Path) -> Rows:
    """Give the calls, and the energy above DLGP's if that is another."""
    runs = _read(folder, "slabs_gpaw").fillna({"kind": ""})
    runs = runs.sort_values("method", key=lambda name: ~name.str.match("dlgp"), kind="stable")
    above = runs.energy - runs.groupby("reaction").energy.transform("first")
    found = (runs.status == "converged") & (runs.kind != "fell_apart")
    remarks = above.map(lambda gap: f" ({gap:+.2f} eV)" if abs(gap) > _SAME_SADDLE else "")
    runs["cell"] = runs.pes_calls.astype(str) + remarks.where(found, ", no saddle")
    rows = [[name, *group.cell] for name, group in runs.groupby("reaction", sort=False)]
    return [["Calls", *(f"`{method}`" for method in runs.method.unique())], *rows]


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
    fit = pd.read_csv(folder / "models_numpyro.csv").fillna("")
    fit = fit.set_index(["model", "parameter", "method"])
    return [["", "Paper", "Ours"]] + [
        [title, printed, "{median:#.3g} [{lower:#.3g}, {upper:#.3g}]".format(**fit.loc[key])]
        for title, key, printed in _MODEL_VALUES
    ]


def hessians(folder: Path) -> Rows:
    points = pd.read_csv(folder / "hessians_bh9.csv")
    rows: Rows = [
        [
            *("Level", "Saddles", "Index sure and right", "Median calls"),
            *("Mean error, kcal/mol", "Largest error", "Within the interval"),
        ]
    ]
    for level, own in points.groupby("surface", sort=False):
        right = own.index_calls.notna() & (own.negative_modes == own.full_negative_modes)
        error = own.free_energy_error_kcal.abs()
        counts = level, len(own), right.sum(), f"{own.calls.median():g}"
        within = (error <= own.free_energy_bar_kcal).sum()
        rows.append([*counts, f"{error.mean():.2f}", f"{error.max():.2f}", within])
    return rows


def explorations(folder: Path) -> Rows:
    totals, saddles = (
        pd.read_csv(folder / f"heptamer_{n}.csv") for n in ("explorations", "saddles")
    )
    rows: Rows = [["Method", "Saddles below 1.5 eV, by seed", "All saddles", "Calls"]]
    for method, own in totals.groupby("method", sort=False):
        low = saddles[(saddles.method == method) & (saddles.barrier < _LOW_BARRIER)]
        cells = [(low.seed == seed).sum() for seed in own.seed], own.saddles, own.calls
        rows.append([f"`{method}`", *(", ".join(map(str, cell)) for cell in cells)])
    return rows


def checked_saddles(folder: Path) -> Rows:
    saddles = pd.read_csv(folder / "checked_saddles.csv")
    verdicts = saddles.verdict.map(_VERDICTS).fillna("Not known")
    counts = pd.crosstab(saddles.method, verdicts)
    benchmark = load_benchmark(folder.parent / "hf")
    methods = [method for method in benchmark.runs.method.unique() if method != "eon"]
    counts = counts.reindex(methods, columns=[*_VERDICTS.values(), "Not known"], fill_value=0)
    counts.index = pd.Index(benchmark.titles(methods))
    return [["Method", *counts], *map(list, counts.itertuples())]


def whole_job(folder: Path) -> Rows:
    """Give medians over the systems on which both get their barriers."""
    jobs = pd.read_csv(folder / "whole_job.csv")
    stages = ["search_calls", "irc_calls", "hessian_calls"]
    jobs = jobs.assign(calls=jobs[stages].sum(axis=1), done=jobs.lower_barrier.notna())
    medians = jobs[jobs.groupby("system").done.transform("all")].groupby("job")
    rows: Rows = [["", "Both barriers", "Search", "IRC", "Hessians", "All calls"]]
    for job, title in {"ours": "saddlebench", "peer": "Sella, with full Hessians"}.items():
        done, costs = jobs.done[jobs.job == job], medians[[*stages, "calls"]].median()
        rows.append([title, f"{done.sum()} of {len(done)}", *costs.loc[job].map("{:.0f}".format)])
    return rows


def whole_job_barriers(folder: Path) -> Rows:
    jobs = pd.read_csv(folder / "whole_job.csv", index_col=["job", "system"])
    compared = jobs[["energy_saddle", "lower_barrier", "higher_barrier"]]
    gaps = (compared.loc["ours"] - compared.loc["peer"]).dropna()
    saddles = gaps.pop("energy_saddle")
    is_same = saddles.abs() <= _SAME_SADDLE
    kcal = gaps[is_same].abs().stack() / (units.kcal / units.mol)
    head = ["Same saddle", "Ours higher", "Ours lower", "Median difference, kcal/mol", "Largest"]
    others = (saddles > _SAME_SADDLE).sum(), (saddles < -_SAME_SADDLE).sum()
    same = f"{is_same.sum()} of {len(saddles)}"
    return [head, [same, *others, f"{kcal.median():.2f}", f"{kcal.max():.2f}"]]


def minima(folder: Path) -> Rows:
    """Give medians, and count the minima that lie less than 1 meV above that of BFGS."""
    runs = pd.read_csv(folder / "minima.csv")
    as_low = (runs.solved & (runs.energy < runs.bfgs_energy + 1e-3)).sum()
    ratio = (runs.calls / runs.bfgs_calls).median()
    medians = runs[["bfgs_calls", "calls", "hessian_calls"]].median().map("{:g}".format)
    head = ["Same minimum or a lower one", "Calls of BFGS", "Calls of `minimize`", "Its check"]
    return [
        [*head, "Ratio of the relaxations"],
        [f"{as_low} of {len(runs)}", *medians, f"{ratio:.2f}"],
    ]


STUDIES: dict[str, Callable[[Path], Rows]] = {
    "starts": starts,
    "minima": minima,
    "drawn": drawn,
    "surface_reactions": surface_reactions,
    "bh9_barriers": bh9_barriers,
    "hessians": hessians,
    "explorations": explorations,
    "checked_saddles": checked_saddles,
    "whole_job": whole_job,
    "whole_job_barriers": whole_job_barriers,
    "paper": paper,
    "models": models,
    "slabs_gpaw": slabs_gpaw,
}
