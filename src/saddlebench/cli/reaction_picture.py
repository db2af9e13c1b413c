"""One picture of a reaction: its energy profile under its three structures."""

from pathlib import Path

import numpy as np
from ase import Atoms
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from saddlebench.analysis.figures.molecules import Bond, draw_molecule, frame_alike
from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import bonded_pairs
from saddlebench.cli.search_units import UNITS
from saddlebench.files.atomic import replacing
from saddlebench.geometry.rmsd import aligned
from saddlebench.geometry.space import Space
from saddlebench.search.record import Descent, Record
from saddlebench.structures.structure import Structure

_FORMS, _BREAKS, _STAYS, _PATH = "#009E73", "#D55E00", "#777777", "#0072B2"


def write_picture(file: Path, structure: Structure, record: Record, unit: str) -> None:
    reverse, forward = record.descents
    figure = Figure(figsize=(7.2, 5.4), layout="constrained")
    panels = figure.subplot_mosaic("abc;ppp", height_ratios=[1, 1.25])
    points = reverse.path[-1], reverse.path[0], forward.path[-1]
    _draw_structures([panels[key] for key in "abc"], structure.space, points)
    titles = _title(reverse), "Saddle", _title(forward)
    for key, title, atoms in zip("abc", titles, points, strict=True):
        height = (atoms.get_potential_energy() - reverse.energy) * UNITS[unit]
        panels[key].set_title(f"{title}\n{height:.1f} {unit}".replace("-", "−"), fontsize=10)
    _draw_profile(panels["p"], structure, record, unit)
    figure.suptitle(
        f"{record.system} on {record.surface}", fontsize=11, parse_math=False, wrap=True
    )
    with replacing(file) as scratch:
        figure.savefig(scratch, dpi=150)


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


def _draw_profile(panel: Axes, structure: Structure, record: Record, unit: str) -> None:
    reverse, forward = record.descents
    frames = reverse.path[::-1] + forward.path[1:]
    roots = np.sqrt(structure.atoms.get_masses())[:, None]
    strides = [
        np.linalg.norm(roots * (aligned(structure.space, b.positions, a.positions) - a.positions))
        for a, b in zip(frames, frames[1:], strict=False)
    ]
    along = np.cumsum([0.0, *strides])
    along -= along[len(reverse.path) - 1]
    heights = np.array([f.get_potential_energy() - reverse.energy for f in frames]) * UNITS[unit]
    true = np.array([frame.info["surface"] != "model" for frame in frames])
    panel.plot(
        along, heights, color=_PATH, linewidth=1.4, label=None if true.all() else "Surrogate"
    )
    panel.plot(along[true], heights[true], "o", color="black", markersize=3.5, label="Calculated")
    for colour, label in ((_FORMS, "Bond forms"), (_BREAKS, "Bond breaks")):
        panel.plot([], [], color=colour, linewidth=2.6, label=label)
    panel.legend(frameon=False, fontsize=9)
    panel.set(xlabel="Mass-weighted path from the saddle (Å √amu)", ylabel=f"Energy ({unit})")
    panel.spines[["top", "right"]].set_visible(False)
