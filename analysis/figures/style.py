"""One look for all figures."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from saddlebench.analysis.appearance import Look
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.scores import Comparison

WIDTH = 7.2  # inches: two journal columns
GREY = "#555555"
PALE = "#d9d9d9"
_MAX_COMPARISONS = 5
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # Names are users' text, dollar signs included.
    "font.family": "DejaVu Sans",
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.titlesize": 9,
    "figure.titleweight": "bold",
    "grid.color": "#ececec",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
    "savefig.dpi": 220,
}


@dataclass(frozen=True, eq=False)
class Drawing:
    figure: Figure
    numbers: pd.DataFrame
    caption: str


class NothingToDraw(Exception):
    """The benchmark lacks what this figure needs. The message says what."""


def house_style() -> AbstractContextManager[None]:
    return matplotlib.style.context(["default", STYLE])


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


def panel_grid(figure: FigureBase, count: int, columns: int = 3, **shared: Any) -> list[Axes]:
    """Return `count` panels in rows of at most `columns`."""
    columns = min(columns, count)
    panels = list(figure.subplots(rows_for(count, columns), columns, squeeze=False, **shared).flat)
    for spare in panels[count:]:
        spare.remove()
    for panel in panels[:count]:
        panel.tick_params(labelbottom=True)
    return panels[:count]


def rows_for(count: int, columns: int = 3) -> int:
    return math.ceil(count / columns)


def stacked(heights: Sequence[float], spare: float = 0.2) -> tuple[Figure, list[Any]]:
    """Return a figure and its parts, one above the other, with heights in inches."""
    figure = new_figure(sum(heights) + spare)
    return figure, list(figure.subfigures(len(heights), 1, False, height_ratios=heights).flat)


def heading(part: FigureBase, text: str) -> None:
    part.suptitle(wrapped(text, 85), x=0.005, ha="left")


def wrapped(text: str, width: int = 24, lines: int = 2) -> str:
    """Fit text into a few lines. If it is too long its middle goes: names differ at the ends."""
    if len(text) > width * lines:
        keep = (width * lines - 1) // 2
        text = f"{text[:keep]}…{text[-keep:]}"
    wrapper = textwrap.TextWrapper(width)
    wrapper.wordsep_re = re.compile(r"(\s+|(?<=[_-]))")  # Labels often have no spaces.
    return "\n".join(wrapper.wrap(text))


def shown_comparisons(benchmark: Benchmark) -> list[Comparison]:
    """Return those to draw: only the main one while runs arrive, as each method has its own."""
    return benchmark.comparisons[: 1 if benchmark.partial else _MAX_COMPARISONS]


def line_style(look: Look) -> dict[str, Any]:
    return {
        "color": look.colour,
        "marker": look.marker,
        "linestyle": ":" if look.hollow else "-",
        "markerfacecolor": "white" if look.hollow else look.colour,
        "markeredgewidth": 0.7,
    }


def point_style(look: Look) -> dict[str, Any]:
    return line_style(look) | {"linestyle": ""}


def bar_style(look: Look) -> dict[str, Any]:
    fill = {"facecolor": "white", "hatch": "/////"} if look.hollow else {"facecolor": look.colour}
    return {"edgecolor": look.colour, "linewidth": 0.6, **fill}


def key(**style: Any) -> Line2D:
    return Line2D([], [], **style)


def legend_below(part: FigureBase, entries: Iterable[tuple[str, Artist]]) -> None:
    labels, handles = zip(*((wrapped(label, 44), handle) for label, handle in entries), strict=True)
    longest = max(len(line) for label in labels for line in label.splitlines())
    columns = math.ceil(len(labels) / rows_for(len(labels), max(1, 100 // (longest + 8))))
    part.legend(handles, labels, loc="outside lower center", ncols=columns)


def method_keys(benchmark: Benchmark, methods: Iterable[str]) -> list[tuple[str, Artist]]:
    looks = [benchmark.looks[method] for method in methods]
    return [(look.title, key(**line_style(look))) for look in looks]


def label_rows(panel: Axes, labels: Sequence[str], width: int = 28) -> None:
    """Name the rows at y = 0, 1, …, from the top."""
    panel.set_yticks(range(len(labels)), [wrapped(label, width) for label in labels])
    panel.set_ylim(len(labels) - 0.4, -0.6)
    panel.tick_params(axis="y", length=0)


def row_height(labels: Iterable[str], width: int = 28) -> float:
    """Return the inches that each of these rows needs."""
    return 0.1 + 0.11 * max(wrapped(label, width).count("\n") + 1 for label in labels)


def log_axis(axis: Axis) -> None:
    """Make a filled axis logarithmic, with plain labels whatever its span."""
    panel = axis.axes
    (panel.set_xscale if axis is panel.xaxis else panel.set_yscale)("log")
    panel.autoscale_view()
    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(4))
    elif high < 40 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=10))
    elif high < 500 * low:
        axis.set_major_locator(LogLocator(subs=(1, 3), numticks=10))
    axis.set_major_formatter(FuncFormatter(lambda value, _: plain_number(value)))
    axis.set_minor_formatter(NullFormatter())


def plain_number(value: float) -> str:
    if value <= 0 or 1e-3 <= value < 1e5:
        return f"{value:.5g}".replace("-", "−")
    mantissa, exponent = f"{value:.1e}".split("e")
    power = f"10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
    return power if mantissa == "1.0" else f"{float(mantissa):g}×{power}"
