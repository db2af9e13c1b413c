"""Who succeeds where, and whether methods end on the same saddle."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from saddlebench.analysis.figures import style
from saddlebench.analysis.figures.style import Drawing, NothingToDraw
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.scores import (
    PROBLEM,
    Comparison,
    energy_differences,
    pair_outcomes,
    success_by_fragments,
)
from saddlebench.analysis.tables import per_comparison

_NAMED_PROBLEMS = 30
_LABEL_WIDTH = 44
_MOST_FRAGMENTS = 4
_MARKERS = {"only_method": "^", "only_other": "v", "neither": "x"}

_PAIR_LABEL_WIDTH = 36


def reliability(benchmark: Benchmark) -> Drawing:
    runs = benchmark.runs
    rmsd = runs.rmsd.where(runs.converged).groupby(runs.system).mean()
    problems = runs[PROBLEM].drop_duplicates().assign(rmsd=lambda frame: frame.system.map(rmsd))
    problems = problems.sort_values(["rmsd", *PROBLEM])
    problems = problems.assign(position=range(len(problems))).set_index(PROBLEM)

    rows: list[tuple[list[str], pd.Series]] = []
    for method in benchmark.methods:
        succeeded = runs[runs.method == method].set_index(PROBLEM).within_limit
        rows.append(([method], succeeded.map({True: "both", False: "neither"})))
    rows += [(pair.methods, pair_outcomes(pair)) for pair in benchmark.shown_pairs]
    labels = [" vs ".join(benchmark.titles(methods)) for methods, _ in rows]

    named = len(problems) <= _NAMED_PROBLEMS
    height = len(rows) * style.row_height(labels, _LABEL_WIDTH) + (1.9 if named else 1.0)
    figure = style.new_figure(height)
    panel = figure.subplots()
    for y, (methods, outcomes) in enumerate(rows):
        _draw_row(panel, benchmark, y, methods, outcomes, problems.position)
    style.label_rows(panel, labels, _LABEL_WIDTH)
    if len(rows) > 1:
        panel.axhline(len(benchmark.methods) - 0.5, color=style.GREY, linewidth=0.5)
    _label_problems(panel, problems, named)
    _write_counts(panel, -1.0, ["■", "▲", "▼", "×"])
    keys = [("all succeed", style.key(color=style.PALE, marker="s", linestyle=""))]
    for text, marker in {"only the first": "^", "only the second": "v", "none": "x"}.items():
        if marker == "x" or len(rows) > 1:
            keys.append((text, style.key(color=style.GREY, marker=marker, linestyle="")))
    style.legend_below(figure, keys)

    alone = {"both": "success", "neither": "failure"}
    numbers = pd.concat(
        (outcomes if len(methods) == 2 else outcomes.map(alone))
        .to_frame("outcome")
        .assign(method=methods[0], other=methods[1] if len(methods) == 2 else "")
        .join(problems)
        .reset_index()
        for methods, outcomes in rows
    )
    caption = (
        "Outcome on each system, for each method and then for pairs, with the counts on "
        "the right. A row covers the systems that its methods ran. A run of more than 4 hours "
        "counts as a failure. Systems are ordered by the mean RMSD from start to saddle; "
        "those without one come last."
    )
    return Drawing(figure, numbers, caption)


def _draw_row(
    panel: Axes,
    benchmark: Benchmark,
    y: int,
    methods: list[str],
    outcomes: pd.Series,
    positions: pd.Series,
) -> None:
    x = positions[outcomes.index].to_numpy()
    cells = [(left - 0.5, 1.0) for left in x[outcomes == "both"]]
    panel.broken_barh(cells, (y - 0.25, 0.5), color=style.PALE, linewidth=0.2)
    first, second = (benchmark.looks[method].colour for method in (methods[0], methods[-1]))
    colours = {"only_method": first, "only_other": second, "neither": style.GREY}
    for outcome, marker in _MARKERS.items():
        where = x[outcomes == outcome]
        panel.plot(where, np.full(len(where), y), marker, color=colours[outcome], markersize=4.5)
    counts = [str((outcomes == outcome).sum()) for outcome in ("both", *_MARKERS)]
    _write_counts(panel, y, counts if len(methods) == 2 else [counts[0], "", "", counts[3]])


def _write_counts(panel: Axes, y: float, texts: list[str]) -> None:
    for column, text in enumerate(texts):
        panel.annotate(
            text,
            (1, y),
            (28 + 21 * column, 0),
            xycoords=panel.get_yaxis_transform(),
            textcoords="offset points",
            ha="right",
            va="center",
            color="#aaaaaa" if text == "■" else "black",
            annotation_clip=False,
        )


def _label_problems(panel: Axes, problems: pd.DataFrame, named: bool) -> None:
    margin = 0.5 + 0.008 * len(problems)
    panel.set_xlim(-margin, len(problems) - 1 + margin)
    panel.spines["left"].set_visible(False)
    known = problems.dropna()
    if named:
        names = [style.wrapped(name, 20, 1) for name in problems.index.get_level_values("system")]
        panel.set_xticks(problems.position, names, rotation=90, fontsize=7)
    elif len(known):
        ticks = known.iloc[np.unique(np.linspace(0, len(known) - 1, 7).astype(int))]
        panel.set_xticks(ticks.position, [f"{value:.2f}" for value in ticks.rmsd])
    order = "in order of RMSD from start to saddle" if len(known) else "by name"
    panel.set_xlabel(f"Systems, {order}{' (Å)' if len(known) and not named else ''}")


def fragments(benchmark: Benchmark) -> Drawing:
    comparisons = style.shown_comparisons(benchmark)
    row = style.row_height(benchmark.titles(benchmark.methods))
    figure, parts = style.stacked([0.95 + row * len(found.methods) for found in comparisons])
    for part, comparison in zip(parts, comparisons, strict=True):
        _draw_fragments(part, benchmark, comparison)
    caption = (
        "Share of runs that converge within 4 hours, by the number of fragments in the starting "
        "structure."
    )
    return Drawing(figure, per_comparison(comparisons, success_by_fragments), caption)


def _draw_fragments(part: FigureBase, benchmark: Benchmark, comparison: Comparison) -> None:
    counts = success_by_fragments(comparison)
    groups = counts.groupby(counts.n_fragments.clip(upper=_MOST_FRAGMENTS).fillna(0))
    panels = style.panel_grid(part, len(groups), len(groups), sharey=True)
    names = {0: "Not counted", 1: "1 fragment", _MOST_FRAGMENTS: f"{_MOST_FRAGMENTS} or more"}
    for panel, (number, group) in zip(panels, groups, strict=True):
        totals = group.groupby("method")[["n_within_4h", "n_runs"]].sum().loc[comparison.methods]
        for y, (method, (solved, tried)) in enumerate(totals.iterrows()):
            look = benchmark.looks[method]
            bar = panel.barh(y, 100 * solved / tried, 0.65, **style.bar_style(look))
            panel.bar_label(bar, [f"{solved}/{tried}"], padding=3, fontsize=7)
        style.label_rows(panel, benchmark.titles(comparison.methods))
        panel.set(xlim=(0, 105 + 10 * len(panels)), xticks=[0, 50, 100], xlabel="Success (%)")
        panel.spines["bottom"].set_bounds(0, 100)
        panel.set_title(names.get(number, f"{number} fragments"))
    style.heading(part, comparison.heading)


def agreement(benchmark: Benchmark) -> Drawing:
    tolerance = benchmark.settings.same_saddle_ev
    found = [(pair.methods, energy_differences(pair)) for pair in benchmark.shown_pairs]
    found = [(methods, gaps) for methods, gaps in found if len(gaps)]
    if not found:
        raise NothingToDraw("No two methods converged on one system and surface.")

    labels = [" vs ".join(benchmark.titles(methods)) for methods, _ in found]
    figure = style.new_figure(
        1.0 + len(found) * (style.row_height(labels, _PAIR_LABEL_WIDTH) + 0.04)
    )
    shares, spread = figure.subplots(1, 2, sharey=True)
    for y, (methods, gaps) in enumerate(found):
        first, second = (benchmark.looks[method] for method in methods)
        sides = [(first, gaps[gaps < -tolerance]), (second, gaps[gaps > tolerance])]
        for side, (look, lower) in enumerate(sides):
            share = 100 * len(lower) / len(gaps)
            if share:
                shares.barh(y, share, 0.65, (100 - share) * side, **style.bar_style(look))
            jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(lower))
            spread.plot(lower, y + jitter, markersize=2.5, **style.point_style(look))
        shares.barh(y, 100, 0.65, color=style.PALE, zorder=0.8)
        n_first, n_second = (len(lower) for _, lower in sides)
        counts = f"{n_first} | {len(gaps) - n_first - n_second} | {n_second}"
        shares.text(1.02, y, counts, transform=shares.get_yaxis_transform(), va="center", size=7)
    style.label_rows(shares, labels, _PAIR_LABEL_WIDTH)
    shares.set(
        xlim=(0, 100), xlabel="Both converged (%)", title="First lower | same | second lower"
    )
    shares.xaxis.set_major_locator(MaxNLocator(4, steps=[2.5, 5]))

    reach = 1.5 * max(1.0, *(gaps.abs().max() for _, gaps in found))
    spread.set_xscale("symlog", linthresh=0.1, linscale=0.7)
    powers = 10.0 ** np.arange(-1, np.log10(reach), 1 + np.log10(reach) // 2)
    spread.set_xticks([*-powers, 0, *powers])
    spread.xaxis.set_major_formatter(FuncFormatter(lambda value, _: style.plain_number(value)))
    spread.xaxis.set_minor_locator(NullLocator())
    spread.set(xlim=(-reach, reach), xlabel="First − second (eV)", title="Where they differ")
    spread.tick_params(axis="y", length=0)
    spread.axvline(0, color=style.GREY, linewidth=0.5)
    spread.grid(axis="x")

    numbers = pd.concat(
        gaps.rename("difference_ev").reset_index().assign(method=methods[0], other=methods[1])
        for methods, gaps in found
    )
    caption = (
        f"Saddle energies of two methods, where both converged. Within {tolerance:g} eV "
        "the saddles count as the same (grey); otherwise the colour is that of the method whose "
        "saddle is lower. The energy axis is linear within 0.1 eV and logarithmic beyond."
    )
    return Drawing(figure, numbers, caption)
