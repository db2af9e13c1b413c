"""Where searches start and end, with bonds coloured by their Wiberg order."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from ase import Atoms
from ase.build import minimize_rotation_and_translation
from ase.data import atomic_numbers
from ase.data.colors import jmol_colors
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from saddlebench.analysis.figures import style
from saddlebench.analysis.figures.molecules import draw_molecule, frame_alike
from saddlebench.analysis.figures.style import Drawing, NothingToDraw
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.run_files import RunFiles
from saddlebench.arrays import Floats
from saddlebench.engines.bond_orders import wiberg_bond_orders
from saddlebench.errors import InputError, SurfaceError
from saddlebench.structures.structure import Structure

_WEAKEST = 0.1
_DOTTED_BELOW = 0.5
_STRONGEST = 2.0
_COLUMNS = 3


@dataclass(frozen=True)
class _View:
    method: str
    """Empty for the start."""
    title: str
    atoms: Atoms
    bonds: list[tuple[int, int, float]]


def structures(benchmark: Benchmark) -> Drawing:
    files = RunFiles(benchmark)
    cases = {system: _views(benchmark, files, system) for system in files.cases("structures")}
    cases = {system: views for system, views in cases.items() if views}
    if not cases:
        raise NothingToDraw("It needs start and final geometries, which these runs do not have.")

    heights = [0.25 + 1.85 * style.rows_for(len(views), _COLUMNS) for views in cases.values()]
    figure, parts = style.stacked([*heights, 0.75])
    colours = ScalarMappable(Normalize(0, _STRONGEST), "viridis")
    for part, (system, views) in zip(parts, cases.items(), strict=False):
        panels = style.panel_grid(part, len(views), _COLUMNS)
        positions = _facing_the_reader([view.atoms for view in views])
        for panel, view, xyz in zip(panels, views, positions, strict=True):
            bonds = [
                (i, j, colours.cmap(w / _STRONGEST), w < _DOTTED_BELOW) for i, j, w in view.bonds
            ]
            draw_molecule(panel, view.atoms.numbers, xyz, list(bonds))
            panel.set_title(view.title, loc="center", fontsize=8)
        frame_alike(panels, positions)
        style.heading(part, f"System {system}")

    bar = parts[-1].add_axes((0.08, 0.65, 0.36, 0.15))
    figure.colorbar(colours, bar, orientation="horizontal", extend="max", label="Wiberg bond order")
    symbols = sorted({symbol for views in cases.values() for symbol in views[0].atoms.symbols})
    balls = {"marker": "o", "linestyle": "", "markersize": 8, "mec": "#333333", "mew": 0.5}
    keys = [style.key(color=jmol_colors[atomic_numbers[symbol]], **balls) for symbol in symbols]
    parts[-1].legend(keys, symbols, loc="center", bbox_to_anchor=(0.74, 0.6), ncols=5)

    numbers = pd.DataFrame(
        [
            (system, view.method, *(f"{view.atoms[k].symbol}{k}" for k in (i, j)), order)
            for system, views in cases.items()
            for view in views
            for i, j, order in view.bonds
        ],
        columns=["system", "method", "first_atom", "second_atom", "bond_order"],
    )
    caption = (
        "The start and each method's last geometry, in one orientation, with its energy "
        "above the lowest that converged. Bonds are coloured by "
        f"their GFN2-xTB Wiberg order, dotted below {_DOTTED_BELOW} and left out below {_WEAKEST}."
    )
    return Drawing(figure, numbers, caption)


def _views(benchmark: Benchmark, files: RunFiles, system: str) -> list[_View]:
    runs = files.runs_on(system)
    start = next(filter(None, (files.geometry("start", run) for run in runs)), None)
    if start is None:
        return []
    if start.pbc.any():
        raise NothingToDraw(f"{system} is periodic, and bond orders need a molecule.")
    views = [_view("", "Start\n", start)]
    finals = [(run, files.geometry("final", run)) for run in runs]
    # Not the start's energy: each method displaces the start in its own way.
    lowest = pd.Series(
        [run.energy_saddle for run, final in finals if final and run.converged]
    ).min()
    for run, final in finals:
        if final:
            change = run.energy_saddle - lowest
            energy = "" if pd.isna(change) else f", {change:+.2f} eV".replace("-", "−")
            title = style.wrapped(benchmark.looks[run.method].title, 30)
            views.append(
                _view(run.method, f"{title}\n{run.status.replace('_', ' ')}{energy}", final)
            )
    return views


def _view(method: str, title: str, atoms: Atoms) -> _View:
    try:
        orders = wiberg_bond_orders(Structure.of(atoms))
    except (InputError, SurfaceError):
        return _View(method, f"{title.rstrip()}\n(no bond orders)", atoms, [])
    pairs = np.argwhere(np.triu(orders, 1) >= _WEAKEST)
    return _View(method, title, atoms, [(int(i), int(j), float(orders[i, j])) for i, j in pairs])


def _facing_the_reader(frames: list[Atoms]) -> list[Floats]:
    """Align all frames with the first, whose thinnest direction then points almost at us."""
    aligned = [Atoms(frame.numbers, frame.positions) for frame in frames]
    aligned[0].center(about=0)
    for frame in aligned[1:]:
        minimize_rotation_and_translation(aligned[0], frame)
    axes = np.linalg.svd(aligned[0].positions - aligned[0].positions.mean(axis=0))[2]
    axes[2] *= np.linalg.det(axes)
    for frame in aligned:
        frame.positions = frame.positions @ axes.T
        frame.rotate(20, "x")  # Atoms above and below a mirror plane would hide each other.
    return [frame.positions for frame in aligned]
