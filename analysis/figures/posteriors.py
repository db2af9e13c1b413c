"""What the Bayesian models say."""

import pandas as pd
from matplotlib.axes import Axes

from saddlebench.analysis.appearance import Look
from saddlebench.analysis.figures import style
from saddlebench.analysis.figures.style import Drawing, NothingToDraw
from saddlebench.analysis.models.fitting import ModelTables
from saddlebench.analysis.models.specs import model_specs
from saddlebench.analysis.results_folder import Benchmark

_MOST_IN_ONE_PANEL = 3
_RATIOS = {
    "calls": ("Calls", "Ratio (lower is better)"),
    "time": ("Time at median calls", "Ratio (lower is better)"),
    "success": ("Odds of success", "Ratio (higher is better)"),
}


def time_model(benchmark: Benchmark, models: ModelTables) -> Drawing:
    predictions = models["predictions"]
    curves = predictions[(predictions.model == "time") & (predictions.kind != "typical")]
    if curves.empty:
        raise NothingToDraw("There is no model of time against calls.")
    runs = next(spec for spec in model_specs(benchmark) if spec.name == "time").rows
    methods = [method for method in benchmark.methods if method in set(curves.method)]

    apart = len(methods) > _MOST_IN_ONE_PANEL
    figure = style.new_figure(0.4 + 1.9 * style.rows_for(len(methods)) if apart else 4.0)
    panels = style.panel_grid(figure, len(methods) if apart else 1, sharex=True, sharey=True)
    for index, method in enumerate(methods):
        panel, look = panels[index if apart else 0], benchmark.looks[method]
        own = runs[runs.method == method]
        dots: dict = {
            "markersize": 2.5,
            "alpha": 0.3 if len(own) > 50 else 0.7,
            "markeredgewidth": 0,
        }
        panel.plot(own.calls, own.y, look.marker, color=look.colour, **dots)
        _draw_curve(panel, curves[curves.method == method], look)
        if apart:
            panel.set_title(style.wrapped(look.title, 28))
    for index, panel in enumerate(panels):
        # Far from the data a band grows without bound, and would flatten everything else.
        panel.set_ylim(runs.y.min() / 2, runs.y.max() * 2)
        style.log_axis(panel.xaxis)
        style.log_axis(panel.yaxis)
        panel.set(xlabel="Gradient evaluations", ylabel="" if index % 3 else "Time (min)")
        panel.grid()
    keys = [] if apart else style.method_keys(benchmark, methods)
    keys.append(("extrapolated", style.key(color=style.GREY, linestyle="--", linewidth=1)))
    style.legend_below(figure, keys)

    observed = runs.rename(columns={"y": "minutes"}).assign(kind="observed")
    modelled = curves.rename(columns={"median": "minutes"}).drop(columns="model")
    caption = (
        f"Wall time against calls, for {len(runs)} converged runs on {runs.system.nunique()} "
        "systems. Lines are the model's posterior median without system effects, with 95% "
        "bands. They are dashed outside the calls that a method was seen to need."
    )
    return Drawing(figure, pd.concat([modelled, observed]), caption)


def _draw_curve(panel: Axes, curve: pd.DataFrame, look: Look) -> None:
    inside = curve[curve.kind == "interpolated"]
    for part, alpha, line in ((curve, 0.08, {"ls": "--", "lw": 0.9}), (inside, 0.25, {"lw": 1.6})):
        panel.fill_between(part.calls, part.lower, part.upper, color=look.colour, alpha=alpha, lw=0)
        panel.plot(part.calls, part["median"], color=look.colour, zorder=3, **line)


def effects(benchmark: Benchmark, models: ModelTables) -> Drawing:
    ratios = models["effects"]
    if ratios.empty:
        raise NothingToDraw("No model compares two methods.")
    methods = [m for m in benchmark.methods if m in {*ratios.method, *ratios.other}]
    titles = benchmark.titles(methods)
    figure = style.new_figure(1.1 + len(methods) * (style.row_height(titles) + 0.08))
    groups = ratios.groupby("model", sort=False)
    panels = style.panel_grid(figure, len(groups), sharey=True)
    for panel, (model, own) in zip(panels, groups, strict=True):
        reference = own.other.iloc[0]
        panel.axvline(1, color=style.GREY, linewidth=0.6)
        panel.plot(1, methods.index(reference), **style.point_style(benchmark.looks[reference]))
        for row in own.itertuples():
            y, look = methods.index(row.method), benchmark.looks[row.method]
            panel.plot([row.lower, row.upper], [y, y], color=look.colour)
            panel.plot(row.median, y, markersize=4.5, **style.point_style(look))
        title, label = _RATIOS[str(model)]
        against = style.wrapped(benchmark.looks[reference].title, 20, 1)
        panel.set(title=f"{title}\nagainst {against}", xlabel=label)
        style.log_axis(panel.xaxis)
        style.label_rows(panel, titles)
        panel.grid(axis="x")
    caption = (
        "Posterior medians and 95% intervals of each method's ratio to the reference method. "
        "Times are compared at each method's own median number of calls."
    )
    return Drawing(figure, ratios, caption)
