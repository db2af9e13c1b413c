"""What success costs: performance profiles, the spread of calls, and time at any price."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.mlab import GaussianKDE
from matplotlib.ticker import FuncFormatter, NullLocator

from saddlebench.analysis.figures import style
from saddlebench.analysis.figures.style import Drawing, NothingToDraw
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.scores import Comparison, performance_profile
from saddlebench.analysis.tables import per_comparison

_MIN_VIOLIN_RUNS = 5
_MAX_DOTS = 40

_SECONDS = {"1 ms": 1e-3, "30 ms": 0.03, "1 s": 1, "1 min": 60, "1 h": 3600}
_LONGER = {"10 ms": 0.01, "1 s": 1, "1 min": 60, "1 h": 3600, "1 day": 86400, "30 days": 2592000}


def profiles(benchmark: Benchmark) -> Drawing:
    shown = style.shown_comparisons(benchmark)
    comparisons = [found for found in shown if len(found.methods) > 1] or shown[:1]
    methods = [m for m in benchmark.methods if any(m in found.methods for found in comparisons)]
    figure, parts = style.stacked([2.7] * len(comparisons), 0.3 + 0.04 * len(methods))
    numbers = []
    for part, comparison in zip(parts, comparisons, strict=True):
        machines = comparison.by_machine()
        plots = [
            ("wall_s", f"Time in {machine}" if len(machines) > 1 else "Wall time", group)
            for machine, group in machines.items()
            if len(group.methods) > 1 or len(machines) == 1
        ]
        plots.append(("pes_calls", "Gradient evaluations", comparison))
        panels = style.panel_grid(part, len(plots), len(plots), sharey=True)
        for panel, (cost, title, group) in zip(panels, plots, strict=True):
            steps = performance_profile(group, cost)
            _draw_profile(panel, benchmark, steps)
            panel.set_title(title)
            numbers.append(steps.assign(cost=cost, comparison=comparison.heading))
        panels[0].set_ylabel("Problems solved (%)")
        style.heading(part, comparison.heading)
    style.legend_below(figure, style.method_keys(benchmark, methods))
    caption = (
        "A curve gives the share of problems that a method solves within "
        "a factor of the best method on that problem. It starts at the share that the method "
        "wins and ends at the share that it solves, since a failure has an infinite ratio. "
        "Times from different machines are never in one panel."
    )
    return Drawing(figure, pd.concat(numbers), caption)


def _draw_profile(panel: Axes, benchmark: Benchmark, steps: pd.DataFrame) -> None:
    end = max(2.0, steps.ratio.max()) ** 1.05
    groups = steps.groupby("method", sort=False)
    for index, (method, own) in enumerate(groups):
        look = benchmark.looks[str(method)]
        x, y = np.append(own.ratio, end), 100 * np.append(own.solved, own.solved.iloc[-1])
        line: dict = style.line_style(look) | {"marker": ""}
        panel.step(x, y, where="post", **line)
        # Staggered markers tell apart the curves that lie on top of each other.
        marks = end ** ((np.arange(4) + (index + 0.5) / len(groups)) / 4)
        panel.plot(marks, y[np.searchsorted(x, marks, "right") - 1], **style.point_style(look))
    panel.set_xscale("log", base=2)
    doublings = int(np.log2(end))
    panel.set_xticks(2.0 ** np.arange(0, doublings + 1, 1 + doublings // 7))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: style.plain_number(value)))
    panel.xaxis.set_minor_locator(NullLocator())
    panel.set(xlim=(1, end), ylim=(-2, 103), xlabel="Ratio to the best")
    panel.grid()


def calls(benchmark: Benchmark) -> Drawing:
    comparisons = [c for c in style.shown_comparisons(benchmark) if c.runs.converged.any()]
    if not comparisons:
        raise NothingToDraw("No run converged.")
    figure, parts = style.stacked([0.8 + 0.42 * len(found.methods) for found in comparisons])
    for part, comparison in zip(parts, comparisons, strict=True):
        panel = part.subplots()
        done = _converged_calls(comparison)
        for y, method in enumerate(comparison.methods):
            counts = done.pes_calls[done.method == method].to_numpy()
            _draw_spread(panel, y, counts, benchmark.looks[method].colour)
            text = f"median {np.median(counts):g}, n = {len(counts)}" if len(counts) else "n = 0"
            panel.text(1.01, y, text, transform=panel.get_yaxis_transform(), va="center")
        style.label_rows(panel, benchmark.titles(comparison.methods))
        panel.set_xlim(done.pes_calls.min() / 1.2, done.pes_calls.max() * 1.2)
        style.log_axis(panel.xaxis)
        panel.set_xlabel("Gradient evaluations")
        panel.grid(axis="x")
        style.heading(part, comparison.heading)
    caption = (
        "Calls that the converged runs needed. A box spans the quartiles around the median, and "
        "the violin is the density of the logarithm, from the least to the most calls."
    )
    return Drawing(figure, per_comparison(comparisons, _converged_calls), caption)


def _converged_calls(comparison: Comparison) -> pd.DataFrame:
    done = comparison.runs[comparison.runs.converged]
    return done[["method", "system", "seed", "pes_calls"]].astype({"pes_calls": int})


def _draw_spread(panel: Axes, y: int, counts: np.ndarray, colour: str) -> None:
    if len(counts) >= _MIN_VIOLIN_RUNS and np.ptp(counts) > 0:
        density = GaussianKDE(np.log(counts))
        x = np.geomspace(counts.min(), counts.max(), 150)
        half = density(np.log(x))
        half *= 0.44 / half.max()
        panel.fill_between(x, y - half, y + half, color=colour, alpha=0.45, linewidth=0)
    if len(counts) <= _MAX_DOTS:
        panel.plot(counts, np.full(len(counts), y + 0.24), "|", color=colour, markersize=4)
    if len(counts):
        panel.boxplot(
            counts,
            positions=[y],
            widths=0.22,
            orientation="horizontal",
            whis=(0, 100),
            showcaps=False,
            manage_ticks=False,
            patch_artist=True,
            boxprops={"facecolor": "white", "linewidth": 0.7},
            whiskerprops={"linewidth": 0.7},
            medianprops={"color": "black", "linewidth": 1.5},
        )


def time_by_price(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each method's mean seconds per converged search, at each price in seconds."""
    done = runs[runs.converged & runs.pes_s.notna()]
    means = done.assign(own_s=done.wall_s - done.pes_s).groupby("method", sort=False)
    prices = pd.DataFrame({"price_s": np.geomspace(1e-3, 3600, 81)})
    table = means[["own_s", "pes_calls"]].mean().reset_index().merge(prices, how="cross")
    table["total_s"] = table.own_s + table.pes_calls * table.price_s
    return table.assign(ratio=table.total_s / table.groupby("price_s").total_s.transform("min"))


def price(benchmark: Benchmark) -> Drawing:
    timed = next(iter(benchmark.comparisons[0].by_machine().values()))
    table = time_by_price(timed.runs)
    methods = [method for method in timed.methods if method in set(table.method)]
    if not methods:
        raise NothingToDraw("No converged run says how much of its time was at the target level.")
    figure, (part,) = style.stacked([3.0], 0.3)
    total, relative = style.panel_grid(part, 2)
    for method in methods:
        own, line = table[table.method == method], style.line_style(benchmark.looks[method])
        total.loglog(own.price_s, own.total_s, markevery=10, **line)
        relative.loglog(own.price_s, own.ratio, markevery=10, **line)
    low, high = total.get_ylim()
    ticks = {text: seconds for text, seconds in _LONGER.items() if low <= seconds <= high}
    total.set_yticks(list(ticks.values()), list(ticks))
    total.yaxis.set_minor_locator(NullLocator())
    total.set_title("Mean time of a search")
    style.log_axis(relative.yaxis)
    relative.set_title("Ratio to the fastest method")
    for panel in (total, relative):
        panel.set_xticks(list(_SECONDS.values()), list(_SECONDS))
        panel.xaxis.set_minor_locator(NullLocator())
        panel.set(xlabel="Price of one gradient evaluation", xlim=(1e-3, 3600))
        panel.grid()
    style.heading(part, timed.heading)
    style.legend_below(figure, style.method_keys(benchmark, methods))
    caption = (
        "A method's own time, with its low-level method, plus its calls at the given price. "
        "Both are means over its converged runs here, so failures are left out, and the own time "
        "holds for systems of this size. Find the price of a call on your surface, and take the "
        "lowest curve."
    )
    return Drawing(figure, table, caption)
