"""Figures of structures: where searches start and end, and how far apart two structures are."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from ase import Atoms
from ase.build import minimize_rotation_and_translation
from ase.data import atomic_numbers
from ase.data.colors import jmol_colors
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from scipy.spatial.distance import pdist

from saddlebench.analysis.figures import style
from saddlebench.analysis.figures.molecules import draw_molecule, frame_alike
from saddlebench.analysis.figures.style import Drawing, NothingToDraw
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.run_files import RunFiles
from saddlebench.arrays import Floats
from saddlebench.engines.xtb import wiberg_bond_orders
from saddlebench.errors import InputError, SurfaceError
from saddlebench.geometry.emd import EarthMover
from saddlebench.geometry.space import Space
from saddlebench.structures.structure import Structure

_WEAKEST = 0.1
_DOTTED_BELOW = 0.5
_STRONGEST = 2.0
_BOND_KEY = (
    f"Bonds are coloured by their GFN2-xTB Wiberg order, dotted below {_DOTTED_BELOW} and left "
    f"out below {_WEAKEST}."
)

_WATER_ATOMS = np.array([8, 1, 1])
_SWAP = [0, 2, 1]
_SHORT_BOND, _FIRST_LENGTH, _LAST_LENGTH = 0.96, 1.3, 2.0  # Å
_HALF_ANGLE = np.radians(104.5 / 2)


@dataclass(frozen=True)
class _View:
    system: str
    method: str
    """Empty for the start that all methods share."""
    title: str
    atoms: Atoms
    """Turned to face the reader."""
    bonds: list[tuple[int, int, float]]


def structures(benchmark: Benchmark) -> Drawing:
    files = RunFiles(benchmark)
    views = {system: _views(benchmark, files, system) for system in files.cases("structures")}
    groups = {f"System {system}": own for system, own in views.items() if own}
    if not groups:
        raise NothingToDraw("It needs start and final geometries, which these runs do not have.")
    caption = (
        "The start and each method's last geometry, in one orientation, with its energy "
        "above the lowest that converged."
    )
    return _drawing(groups, caption, max(3, min(4, *map(len, groups.values()))))


def starts(by_system: dict[str, dict[str, Atoms]]) -> Drawing:
    """Draw the first geometry that each method evaluates, in a row for each method."""
    rows: dict[str, list[_View]] = {}
    for system, by_method in by_system.items():
        titled = [
            (method, f"{system}\nclosest atoms {pdist(atoms.positions).min():.3f} Å", atoms)
            for method, atoms in by_method.items()
        ]
        for view in _in_one_orientation(system, titled):
            rows.setdefault(f"{view.method}'s start", []).append(view)
    return _drawing(rows, "The first geometry that each search evaluates.", len(by_system))


def _drawing(groups: dict[str, list[_View]], caption: str, columns: int) -> Drawing:
    heights = [0.25 + 1.85 * style.rows_for(len(views), columns) for views in groups.values()]
    figure, parts = style.stacked([*heights, 0.75])
    colours = ScalarMappable(Normalize(0, _STRONGEST), "viridis")
    for part, (heading, views) in zip(parts, groups.items(), strict=False):
        panels = style.panel_grid(part, len(views), columns)
        for panel, view in zip(panels, views, strict=True):
            bonds = [
                (i, j, colours.cmap(w / _STRONGEST), w < _DOTTED_BELOW) for i, j, w in view.bonds
            ]
            draw_molecule(panel, view.atoms.numbers, view.atoms.positions, list(bonds))
            panel.set_title(view.title, loc="center", fontsize=8)
        frame_alike(panels, [view.atoms.positions for view in views])
        style.heading(part, heading)

    every_view = [view for views in groups.values() for view in views]
    bar = parts[-1].add_axes((0.08, 0.65, 0.36, 0.15))
    figure.colorbar(colours, bar, orientation="horizontal", extend="max", label="Wiberg bond order")
    symbols = sorted({symbol for view in every_view for symbol in view.atoms.symbols})
    balls = {"marker": "o", "linestyle": "", "markersize": 8, "mec": "#333333", "mew": 0.5}
    keys = [style.key(color=jmol_colors[atomic_numbers[symbol]], **balls) for symbol in symbols]
    parts[-1].legend(keys, symbols, loc="center", bbox_to_anchor=(0.74, 0.6), ncols=5)

    numbers = pd.DataFrame(
        [
            (view.system, view.method, *(f"{view.atoms[k].symbol}{k}" for k in (i, j)), order)
            for view in every_view
            for i, j, order in view.bonds
        ],
        columns=["system", "method", "first_atom", "second_atom", "bond_order"],
    )
    return Drawing(figure, numbers, f"{caption} {_BOND_KEY}")


def _views(benchmark: Benchmark, files: RunFiles, system: str) -> list[_View]:
    runs = files.runs_on(system)
    start = next(filter(None, (files.geometry("start", run) for run in runs)), None)
    if start is None:
        return []
    if start.pbc.any():
        raise NothingToDraw(f"{system} is periodic, and bond orders need a molecule.")
    titled = [("", "Start\n", start)]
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
            titled.append((run.method, f"{title}\n{run.status.replace('_', ' ')}{energy}", final))
    return _in_one_orientation(system, titled)


def _in_one_orientation(system: str, titled: list[tuple[str, str, Atoms]]) -> list[_View]:
    """Return a view of each method, title and geometry, all turned the same way."""
    views = []
    turned = _facing_the_reader([atoms for _, _, atoms in titled])
    for (method, title, atoms), shown in zip(titled, turned, strict=True):
        try:
            orders = wiberg_bond_orders(Structure.of(atoms))
        except (InputError, SurfaceError):
            views.append(_View(system, method, f"{title.rstrip()}\n(no bond orders)", shown, []))
            continue
        pairs = np.argwhere(np.triu(orders, 1) >= _WEAKEST)
        bonds = [(int(i), int(j), float(orders[i, j])) for i, j in pairs]
        views.append(_View(system, method, title, shown, bonds))
    return views


def _facing_the_reader(frames: list[Atoms]) -> list[Atoms]:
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
    return aligned


def _water(long_bond: float) -> Floats:
    along = np.array([np.sin(_HALF_ANGLE), -np.cos(_HALF_ANGLE), 0.0])
    return np.array([np.zeros(3), _SHORT_BOND * along * [-1, 1, 1], long_bond * along])


def water_distances() -> pd.DataFrame:
    """Return both distances from a stretched water to more stretched ones."""
    reference = _water(_FIRST_LENGTH)
    earth_mover = EarthMover(Space(_WATER_ATOMS, np.zeros(3, dtype=bool)))
    rows = []
    for length in np.linspace(_FIRST_LENGTH, _LAST_LENGTH, 15):
        for swapped in (False, True):
            water = _water(length)[_SWAP] if swapped else _water(length)
            log_ratio = np.abs(np.log(pdist(water) / pdist(reference))).max()
            rows.append((length, swapped, log_ratio, earth_mover(reference, water)))
    return pd.DataFrame(rows, columns=["bond_length", "swapped", "log_ratio", "emd"])


def distances() -> Drawing:
    """Show why a trust region should not depend on how atoms are numbered."""
    figure, (above, below) = style.stacked([1.3, 2.6])
    stretched = _water(_LAST_LENGTH)
    waters = {
        "Reference": _water(_FIRST_LENGTH),
        "Stretched": stretched,
        "Stretched, hydrogens swapped": stretched[_SWAP],
    }
    panels = style.panel_grid(above, 3)
    for panel, (title, water) in zip(panels, waters.items(), strict=True):
        draw_molecule(panel, _WATER_ATOMS, water, [(0, k, style.GREY, False) for k in (1, 2)])
        for k in (1, 2):
            panel.text(water[k, 0], water[k, 1] - 0.25, f"H{k}", ha="center", va="top")
        panel.set_title(title, loc="center")
    frame_alike(panels, list(waters.values()))

    numbers = water_distances()
    looks: dict[bool, dict] = {
        False: {"color": "black"},
        True: {"color": "#D55E00", "marker": "o", "linestyle": "", "markerfacecolor": "none"},
    }
    labels = {"log_ratio": "Log-ratio distance", "emd": "Earth mover's distance (Å)"}
    for panel, (column, label) in zip(style.panel_grid(below, 2), labels.items(), strict=True):
        for swapped, look in looks.items():
            own = numbers[numbers.swapped == swapped]
            panel.plot(own.bond_length, own[column], **look)
        panel.set(xlabel="Length of the stretched bond (Å)", ylabel=label)
    keys = {"same numbering": looks[False], "hydrogens swapped": looks[True]}
    style.legend_below(below, [(text, style.key(**look)) for text, look in keys.items()])
    caption = (
        f"Distance from a water molecule with bonds of {_SHORT_BOND} and {_FIRST_LENGTH} Å as the "
        "longer bond stretches. Swapping the hydrogens' numbers leaves the molecule as it is. "
        "The log-ratio distance changes all the same; the earth mover's distance does not."
    )
    return Drawing(figure, numbers, caption)
