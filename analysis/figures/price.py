"""Which method is fastest, for any price of a call."""

import numpy as np
import pandas as pd
from matplotlib.ticker import NullLocator

from saddlebench.analysis.figures import style
from saddlebench.analysis.figures.style import Drawing, NothingToDraw
from saddlebench.analysis.results_folder import Benchmark

_SECONDS = {"1 ms": 1e-3, "30 ms": 0.03, "1 s": 1, "1 min": 60, "1 h": 3600}
_LONGER = {"10 ms": 0.01, "1 s": 1, "1 min": 60, "1 h": 3600, "1 day": 86400, "30 days": 2592000}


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
