"""The files that `saddlebench search` saves beyond those of every search."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from saddlebench.cli.search_units import UNITS
from saddlebench.files.atomic import replacing, write_frames
from saddlebench.geometry.space import longest_move
from saddlebench.search.progress import Progress
from saddlebench.search.record import Record
from saddlebench.structures.structure import Structure

_FRAMES = 24
_AMPLITUDE = 0.3
"""Å, of the atom that moves most."""


def write_animation(out: Path, structure: Structure, record: Record) -> None:
    if record.atoms is None or record.mode is None:
        return
    swing = _AMPLITUDE * record.mode / longest_move(record.mode)
    phases = np.sin(2 * np.pi * np.arange(_FRAMES) / _FRAMES)
    frames = [structure.frame(record.atoms.positions + phase * swing) for phase in phases]
    write_frames(out / "mode.xyz", frames)


def write_convergence_plot(
    out: Path, steps: Sequence[Progress], record: Record, fmax: float
) -> None:
    if not steps:
        return
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(6.0, 4.8), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    calls = [step.pes_calls for step in steps]
    style = {"color": "#0072B2", "marker": "o", "markersize": 3.5, "linewidth": 1.2}
    top.plot(calls, [step.point.energy - steps[0].point.energy for step in steps], **style)
    top.set_ylabel("Energy change (eV)")
    title = (
        f"{record.system}: {record.method} on {record.surface}, {record.outcome.replace('_', ' ')}"
    )
    top.set_title(title.replace("$", r"\$"), fontsize=11, wrap=True)
    bottom.semilogy(calls, [max(step.point.force_norm, 1e-9) for step in steps], **style)
    bottom.axhline(fmax, color="0.4", linestyle="--", linewidth=1, label=f"fmax = {fmax:g}")
    bottom.legend(frameon=False)
    bottom.set(xlabel="Gradient evaluations", ylabel="Force norm (eV/Å)", xlim=(0, None))
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (top, bottom):
        axes.spines[["top", "right"]].set_visible(False)
    with replacing(out / "convergence.png") as scratch:
        figure.savefig(scratch, dpi=150)


def write_scan_plot(out: Path, record: Record, unit: str) -> None:
    if not record.scan:
        return
    from matplotlib.figure import Figure

    figure, first = Figure(figsize=(6.0, 3.8), layout="constrained"), record.scan[0]
    axes = figure.subplots()
    values = np.array([point.value for point in record.scan])
    heights = np.array([point.energy - first.energy for point in record.scan]) * UNITS[unit]
    axes.plot(values, heights, color="#0072B2", marker="o", markersize=3.5, linewidth=1.2)
    for top in np.flatnonzero([point.is_top for point in record.scan]):
        place, above = (values[top], heights[top]), {"textcoords": "offset points", "ha": "center"}
        axes.plot(*place, "o", color="#D55E00")
        axes.annotate("Start of the search", place, (0, 7), **above)  # type: ignore[arg-type]
    axes.margins(y=0.1)
    axes.set(xlabel=f"{first.coordinate} ({first.unit})", ylabel=f"Energy ({unit})")
    axes.set_title(
        f"{record.system}: relaxed scan on {first.level}", fontsize=11, parse_math=False, wrap=True
    )
    axes.spines[["top", "right"]].set_visible(False)
    with replacing(out / "scan.png") as scratch:
        figure.savefig(scratch, dpi=150)
