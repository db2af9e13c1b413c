"""Single searches, step by step."""

from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from saddlebench.analysis.figures import style
from saddlebench.analysis.figures.style import Drawing, NothingToDraw
from saddlebench.analysis.readers import LENGTH_SCALE
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.run_files import Run, RunFiles

_PAIR_COLOURS = ("#332288", "#88CCEE", "#44AA99", "#999933", "#CC6677", "#AA4499", "#777777")
_LABELS = {
    "fit_s": "Time of the fit (s)",
    "fit_evaluations": "Evaluations in the fit",
    "signal_variance": "Signal variance (eV²)",
    "force_norm": "Force norm (eV/Å)",
}

Traces = list[tuple[Run, pd.DataFrame]]


def trace(benchmark: Benchmark) -> Drawing:
    system, traces = _case(benchmark, "trace")
    # A method without a fit may take so many steps that it would squeeze the others into a corner.
    if fitted := [len(steps) for _, steps in traces if "signal_variance" in steps]:
        traces = [(run, steps) for run, steps in traces if len(steps) <= 1.5 * max(fitted)]
    wanted = ("fit_s", "fit_evaluations", "signal_variance", "force_norm")
    columns = [column for column in wanted if any(column in steps for _, steps in traces)]
    scaled = [(run, steps) for run, steps in traces if len(steps.filter(like=LENGTH_SCALE).T)]
    trusted = [(run, steps) for run, steps in traces if "trust_radius" in steps]
    if not columns:
        raise NothingToDraw(f"The traces of {system} hold no forces.")

    heights = [0.5 + 0.08 * len(traces) + 1.65 * style.rows_for(len(columns), 2)]
    heights += [0.45 + 1.55 * style.rows_for(len(group)) for group in (scaled, trusted) if group]
    figure, parts = style.stacked(heights)
    for panel, column in zip(style.panel_grid(parts[0], len(columns), 2), columns, strict=True):
        for run, steps in traces:
            if column in steps:
                look = style.line_style(benchmark.looks[run.method])
                panel.plot(steps.step, steps[column], markersize=2.5, **look)
        _finish(panel, _LABELS[column], log=column != "fit_evaluations")
    style.heading(parts[0], f"System {system}")
    style.legend_below(parts[0], style.method_keys(benchmark, [run.method for run, _ in traces]))
    if scaled:
        _draw_length_scales(parts[1], benchmark, scaled)
    if trusted:
        _draw_trust(parts[-1], benchmark, trusted)
    outcomes = "; ".join(f"{benchmark.looks[r.method].title}: {_outcome(r)}" for r, _ in traces)
    caption = f"The searches on {system}, by step, with the true force. {outcomes}."
    if trusted:
        caption += " Distances are in each method's own measure: Å, or a log ratio of distances."
    return Drawing(figure, _numbers(traces), caption)


def _draw_length_scales(part: FigureBase, benchmark: Benchmark, traces: Traces) -> None:
    columns = sorted({c for _, steps in traces for c in steps if c.startswith(LENGTH_SCALE)})
    lines = cycle((colour, dash) for dash in ("-", "--", ":") for colour in _PAIR_COLOURS)
    looks: dict[str, dict] = {
        c: {"color": color, "ls": ls} for c, (color, ls) in zip(columns, lines, strict=False)
    }
    panels = style.panel_grid(part, len(traces), sharey=True)
    for panel, (run, steps) in zip(panels, traces, strict=True):
        for column in steps.columns.intersection(columns):
            panel.plot(steps.step, steps[column], linewidth=1, **looks[column])
        panel.set_title(style.wrapped(benchmark.looks[run.method].title, 28))
    _finish_row(panels, "Length scale (Å⁻¹)", log=True)
    keys = [(column.removeprefix(LENGTH_SCALE), style.key(**looks[column])) for column in columns]
    style.legend_below(part, keys)


def _draw_trust(part: FigureBase, benchmark: Benchmark, traces: Traces) -> None:
    panels = style.panel_grid(part, len(traces))
    for panel, (run, steps) in zip(panels, traces, strict=True):
        look = benchmark.looks[run.method]
        panel.plot(steps.step, steps.trust_radius, "_--", color=style.GREY, linewidth=1)
        if "trust_distance" in steps:
            panel.plot(steps.step, steps.trust_distance, **style.point_style(look))
        panel.set_title(style.wrapped(look.title, 28))
        panel.update_datalim([(steps.step.min(), 0)])
    _finish_row(panels, "Distance (Å or ratio)", log=False)
    keys = [
        ("trust radius", style.key(color=style.GREY, linestyle="--")),
        ("distance from the known points", style.key(color=style.GREY, marker="o", linestyle="")),
    ]
    style.legend_below(part, keys)


def variance(benchmark: Benchmark) -> Drawing:
    system, traces = _case(benchmark, "variance")
    traces = [(run, steps) for run, steps in traces if "signal_variance" in steps]
    if not traces:
        raise NothingToDraw(f"No method's trace of {system} has a signal variance.")
    figure, (part,) = style.stacked([0.3 + 2.0 * style.rows_for(len(traces))])
    panels = style.panel_grid(part, len(traces), sharex=True, sharey=True)
    for panel, (run, steps) in zip(panels, traces, strict=True):
        look = benchmark.looks[run.method]
        panel.plot(steps.step, steps.signal_variance, **style.line_style(look))
        panel.set_title(f"{style.wrapped(look.title, 28)}\n{_outcome(run)}", fontsize=8)
    _finish_row(panels, _LABELS["signal_variance"], log=True)
    style.heading(part, f"System {system}")
    caption = (
        f"The fitted signal variance of each Gaussian process on {system}. A variance that grows "
        "without bound lets the model propose unphysical steps."
    )
    kept = [(run, steps[["step", "signal_variance"]]) for run, steps in traces]
    return Drawing(figure, _numbers(kept), caption)


def _case(benchmark: Benchmark, figure: str) -> tuple[str, Traces]:
    files = RunFiles(benchmark)
    systems = files.cases(figure)
    traces = files.traces(systems[0]) if systems else []
    if not traces:
        raise NothingToDraw(f"There is no trace of {systems[0] if systems else 'any run'}.")
    return systems[0], traces


def _finish(panel: Axes, label: str, *, log: bool) -> None:
    if log and panel.dataLim.y1 > 0:
        style.log_axis(panel.yaxis)
    panel.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    panel.set(xlabel="Step", ylabel=label)
    panel.grid(axis="y")


def _finish_row(panels: list[Axes], label: str, *, log: bool) -> None:
    for index, panel in enumerate(panels):
        _finish(panel, "" if index % 3 else label, log=log)


def _outcome(run: Run) -> str:
    status = run.status.replace("_", " ")
    return status if pd.isna(run.pes_calls) else f"{status}, {run.pes_calls:.0f} calls"


def _numbers(traces: Traces) -> pd.DataFrame:
    return pd.concat(steps.assign(method=run.method, system=run.system) for run, steps in traces)
