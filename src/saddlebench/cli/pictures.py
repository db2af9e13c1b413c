"""The pictures that the commands save, and the animation of the mode."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from saddlebench.analysis.figures.molecules import Bond, draw_molecule, frame_alike
from saddlebench.arrays import Floats
from saddlebench.calls.progress import Progress
from saddlebench.chemistry.bond_changes import changes_in_words
from saddlebench.chemistry.bonds import bonded_pairs
from saddlebench.files.writing import replacing, write_frames
from saddlebench.geometry.space import Space, aligned, longest_move
from saddlebench.jobs.problem import Problem
from saddlebench.kinetics.rates import Rate
from saddlebench.reactions.profile import UNITS
from saddlebench.results.exploration import EscapeRoute, Exploration
from saddlebench.results.record import Descent, Record
from saddlebench.structures.structure import Structure

_FRAMES = 24
_AMPLITUDE = 0.3
"""Å, of the atom that moves most."""

_FORMS, _BREAKS, _STAYS, _PATH = "#009E73", "#D55E00", "#777777", "#0072B2"

_MOST_ROWS = 30


def _save(figure: Figure, file: Path, title: str) -> None:
    figure.suptitle(title.replace("$", r"\$"), fontsize=11, wrap=True)  # or it is read as a formula
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    with replacing(file) as scratch:
        figure.savefig(scratch, dpi=150)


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

    figure = Figure(figsize=(6.0, 4.8), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    calls = [step.pes_calls for step in steps]
    style = {"color": _PATH, "marker": "o", "markersize": 3.5, "linewidth": 1.2}
    top.plot(calls, [step.point.energy - steps[0].point.energy for step in steps], **style)
    top.set_ylabel("Energy change (eV)")
    bottom.semilogy(calls, [max(step.point.force_norm, 1e-9) for step in steps], **style)
    bottom.axhline(fmax, color="0.4", linestyle="--", linewidth=1, label=f"fmax = {fmax:g}")
    bottom.legend(frameon=False)
    bottom.set(xlabel="Gradient evaluations", ylabel="Force norm (eV/Å)", xlim=(0, None))
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    outcome = record.outcome.replace("_", " ")
    title = f"{record.system}: {record.method} on {record.surface}, {outcome}"
    _save(figure, out / "convergence.png", title)


def write_scan_plot(out: Path, record: Record, unit: str) -> None:
    if not record.scan:
        return

    figure, first = Figure(figsize=(6.0, 3.8), layout="constrained"), record.scan[0]
    axes = figure.subplots()
    values = np.array([point.value for point in record.scan])
    heights = np.array([point.energy - first.energy for point in record.scan]) * UNITS[unit]
    axes.plot(values, heights, color=_PATH, marker="o", markersize=3.5, linewidth=1.2)
    for top in np.flatnonzero([point.is_top for point in record.scan]):
        place, above = (values[top], heights[top]), {"textcoords": "offset points", "ha": "center"}
        axes.plot(*place, "o", color="#D55E00")
        axes.annotate("Start of the search", place, (0, 7), **above)  # type: ignore[arg-type]
    axes.margins(y=0.1)
    axes.set(xlabel=f"{first.coordinate} ({first.unit})", ylabel=f"Energy ({unit})")
    title = f"{record.system}: relaxed scan on {first.level}"
    _save(figure, out / "scan.png", title)


def write_reaction_picture(file: Path, structure: Structure, record: Record, unit: str) -> None:
    reverse, forward = record.descents
    figure = Figure(figsize=(7.2, 5.4), layout="constrained")
    panels = figure.subplot_mosaic("abc;ppp", height_ratios=[1, 1.25])
    points = reverse.path[-1], reverse.path[0], forward.path[-1]
    _draw_structures([panels[key] for key in "abc"], structure.space, points)
    titles = _title(reverse), "Saddle", _title(forward)
    climb, zero, heading = reverse.rate_setting, reverse.energy, ""
    if climb and record.profile:
        zero = sum(one.point.energy for one in climb.start.molecules)
        heading = f"\nBarrier {climb.energy * UNITS[unit]:.1f} {unit}"
        if free := climb.estimate():
            heading += f", and {free[0] * UNITS[unit]:.1f} in free energy"
        heading += f", at {record.profile.quoted_level}" * bool(record.single_point)
        style: dict[str, Any] = {"color": _STAYS, "linewidth": 0.8, "linestyle": "--"}
        panels["p"].axhline(0, label="Where the barrier starts", **style)
    for key, title, atoms in zip("abc", titles, points, strict=True):
        height = (atoms.get_potential_energy() - zero) * UNITS[unit]
        panels[key].set_title(f"{title}\n{height:.1f} {unit}".replace("-", "−"), fontsize=10)
    _draw_profile(panels["p"], structure, record, zero, unit)
    _save(figure, file, f"{record.system} on {record.surface}{heading}")


def _title(descent: Descent) -> str:
    if descent.failure:
        return "No minimum yet"
    if descent.name == descent.side:
        return f"{descent.side.capitalize()} minimum"
    return descent.name.capitalize() if descent.role == descent.name else f"Not your {descent.name}"


def _draw_structures(panels: list[Axes], space: Space, points: tuple[Atoms, ...]) -> None:
    before, after = (bonded_pairs(space, points[end].positions) for end in (0, 2))
    saddle = points[1].positions
    view = _best_view(saddle, sorted({atom for bond in before ^ after for atom in bond}))
    views = [aligned(space, atoms.positions, saddle) @ view for atoms in points]
    for panel, positions, whole in zip(panels, views, (before, before & after, after), strict=True):
        bonds: list[Bond] = []
        for pair in sorted(before | after):
            colour = _FORMS if pair not in before else _BREAKS if pair not in after else _STAYS
            span = np.subtract(*saddle[list(pair)])
            crosses_the_cell = not np.allclose(space.shortest(span), span)
            if (pair in whole or panel is panels[1]) and not crosses_the_cell:
                bonds.append((*pair, colour, pair not in whole))
        draw_molecule(panel, space.numbers, positions, bonds)
    frame_alike(panels, views)


def _best_view(positions: Floats, reacting: list[int]) -> Floats:
    """Look down on the plane of the reacting atoms, and failing that, of the molecule."""
    weights = np.full(len(positions), 0.15)
    weights[reacting] = 1.0
    spread = (positions - np.average(positions, axis=0, weights=weights**2)) * weights[:, None]
    axes = np.linalg.eigh(spread.T @ spread)[1][:, ::-1]
    return axes * [1, 1, np.linalg.det(axes)]  # never the mirror image


def _draw_profile(
    panel: Axes, structure: Structure, record: Record, zero: float, unit: str
) -> None:
    reverse, forward = record.descents
    frames = reverse.path[::-1] + forward.path[1:]
    roots = np.sqrt(structure.atoms.get_masses())[:, None]
    strides = [
        np.linalg.norm(roots * (aligned(structure.space, b.positions, a.positions) - a.positions))
        for a, b in zip(frames, frames[1:], strict=False)
    ]
    along = np.cumsum([0.0, *strides])
    along -= along[len(reverse.path) - 1]
    heights = np.array([f.get_potential_energy() - zero for f in frames]) * UNITS[unit]
    true = np.array([frame.info["surface"] != "model" for frame in frames])
    panel.plot(
        along, heights, color=_PATH, linewidth=1.4, label=None if true.all() else "Surrogate"
    )
    panel.plot(along[true], heights[true], "o", color="black", markersize=3.5, label="Calculated")
    for colour, label in ((_FORMS, "Bond forms"), (_BREAKS, "Bond breaks")):
        panel.plot([], [], color=colour, linewidth=2.6, label=label)
    panel.legend(frameon=False, fontsize=9)
    panel.set(xlabel="Mass-weighted path from the saddle (Å √amu)", ylabel=f"Energy ({unit})")


def write_arrhenius_plot(file: Path, rates: Mapping[str, Sequence[Rate]], title: str) -> None:
    figure = Figure(figsize=(7.2, 3.4), layout="constrained")
    (panels,) = figure.subplots(1, len(rates), squeeze=False)
    for axes, (direction, own) in zip(panels, rates.items(), strict=True):
        coldness = [1000 / rate.temperature for rate in own]
        logs = np.array([rate.log_constant for rate in own]) / np.log(10)
        classical = logs - np.log10([rate.tunnelling for rate in own])
        axes.plot(coldness, logs, "o-", color=_PATH, markersize=3.5, label="With tunnelling")
        axes.plot(coldness, classical, "--", color=_STAYS, linewidth=1, label="Without")
        axes.set(xlabel="1000 K / T", ylabel=f"log₁₀ (k / {own[0].unit})")
        axes.set_title(direction.capitalize(), fontsize=10)
    axes.legend(frameon=False, fontsize=9)
    _save(figure, file, title)


def in_words(way: EscapeRoute) -> str:
    if way.bonds_formed or way.bonds_broken:
        return f"{changes_in_words(way.bonds_formed, way.bonds_broken)}; gives {way.product}"
    return f"moves {way.moving_atoms}"


def write_exploration_picture(file: Path, problem: Problem, found: Exploration) -> None:
    if not (ways := found.saddles[:_MOST_ROWS]):
        return

    figure = Figure(figsize=(8.5, 1.7 + 0.32 * len(ways)), layout="constrained")
    axes, rows = figure.subplots(), range(len(ways))
    bars = axes.barh(rows, [way.barrier for way in ways], 0.55, color=_PATH, label="Barrier")
    axes.bar_label(
        bars, [f"{way.barrier:.3f} ×{way.copies}" for way in ways], padding=5, fontsize=9
    )
    products = [way.product_energy for way in ways]
    axes.plot(products, rows, "D", color="#E69F00", mec="black", ms=5, label="Product")
    labels = [
        textwrap.shorten(f"{way.saddle}. {in_words(way)}", 58, placeholder=" …") for way in ways
    ]
    axes.set_yticks(rows, labels, fontsize=9)
    axes.axvline(0, color="black", linewidth=0.8)
    highest, lowest = ways[-1].barrier, min(0.0, *products)
    span = highest - lowest
    axes.set(xlim=(lowest - 0.03 * span, highest + 0.22 * span), ylim=(len(ways) - 0.5, -0.5))
    axes.set_xlabel("Energy above the minimum (eV); × symmetric copies")
    axes.spines["left"].set_visible(False)
    axes.tick_params(left=False)
    figure.legend(loc="outside lower right", ncols=2, frameon=False, fontsize=9)
    shown = f"the lowest {len(ways)} saddles" if len(ways) < len(found.saddles) else "the saddles"
    title = f"{problem.name} on {problem.surface.label}: {shown} found in {found.calls} calls"
    _save(figure, file, title)
