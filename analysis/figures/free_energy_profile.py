"""The free energies along a route, with the molecules of each minimum drawn below them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rdkit import Chem
from rdkit.Chem import rdDepictor

from saddlebench.analysis.figures.style import GREY, new_figure, wrapped
from saddlebench.arrays import Floats
from saddlebench.kinetics.mechanism import Span, State
from saddlebench.reactions.profile import UNITS

_MINIMUM, _SADDLE, _SPAN = "#0072B2", "black", "#D55E00"
_HALF = 0.28  # width of a level, where they are 1 apart
_GAP, _WIDEST = 1.3, 7.0  # Å between molecules; that a drawing fills at least
_LINES = {Chem.BondType.DOUBLE: (0.0, 0.25), Chem.BondType.TRIPLE: (-0.22, 0.0, 0.22)}  # Å
_SUBSCRIPTS = str.maketrans("23456", "₂₃₄₅₆")


def draw_profile(states: Sequence[State], span: Span | None, unit: str) -> Figure:
    figure = new_figure(4.2)
    levels, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    heights = np.array([state.free_energy for state in states]) * UNITS[unit]
    for x, (state, height) in enumerate(zip(states, heights, strict=True)):
        colour = _MINIMUM if state.molecules else _SADDLE
        colour = _SPAN if span and state in (span.intermediate, span.saddle) else colour
        levels.plot([x - _HALF, x + _HALF], [height] * 2, color=colour, linewidth=2.4)
        if x:
            ends = [x - 1 + _HALF, x - _HALF], heights[x - 1 : x + 1]
            levels.plot(*ends, color=GREY, linewidth=0.8, linestyle="--")
        text = f"{height:z.1f}".replace("-", "−")
        text = text if state.molecules else f"{wrapped(state.step, 18)}\n{text}"
        shift, edge = (-5, "top") if state.molecules else (4, "bottom")
        levels.annotate(
            text, (x, height), (0, shift), "data", "offset points", ha="center", va=edge
        )
    levels.margins(y=0.16)
    levels.set(ylabel=f"Free energy ({unit})", xlim=(-0.9, len(states) - 0.1), xticks=[])
    levels.spines["bottom"].set_visible(False)
    below.set_axis_off()
    minima = [x for x, state in enumerate(states) if state.molecules]
    width = 0.85 * np.diff(minima).min()
    for x in minima:
        panel = below.inset_axes(
            (x - width / 2, 0, width, 1), transform=below.get_xaxis_transform()
        )
        _draw_molecules(panel, [one.lewis for one in states[x].molecules])
    return figure


def _draw_molecules(panel: Axes, molecules: Sequence[Any]) -> None:
    """As skeletal formulas, one below the other and the largest first."""
    top, widest = 0.0, _WIDEST
    for count, molecule in enumerate(sorted(molecules, key=lambda one: -one.GetNumAtoms())):
        flat = Chem.Mol(molecule)
        Chem.KekulizeIfPossible(flat)
        rdDepictor.Compute2DCoords(flat)
        places = flat.GetConformer().GetPositions()[:, :2]
        places -= (places[:, 0].max() + places[:, 0].min()) / 2, places[:, 1].max() - top
        _draw_skeleton(panel, flat, places)
        if count:
            panel.text(places[:, 0].min() - 1.5, places[:, 1].mean(), "+", va="center", ha="right")
        top, widest = places[:, 1].min() - _GAP, max(widest, np.ptp(places[:, 0]) + 2)
    panel.set(xlim=(-widest / 2, widest / 2), ylim=(min(top, -_WIDEST * 0.7), 0.6), aspect="equal")
    panel.set_anchor("N")
    panel.set_axis_off()


def _draw_skeleton(panel: Axes, molecule: Any, places: Floats) -> None:
    for bond in molecule.GetBonds():
        ends = places[[bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()]]
        aside = np.subtract(*ends)[::-1] * [1, -1] / np.linalg.norm(np.subtract(*ends))
        for offset in _LINES.get(bond.GetBondType(), (0.0,)):
            shortened = ends + 0.13 * (offset != 0) * (ends[::-1] - ends) + offset * aside
            panel.plot(*shortened.T, color="black", linewidth=0.9)
    for atom, place in zip(molecule.GetAtoms(), places, strict=True):
        charge, hydrogens = atom.GetFormalCharge(), atom.GetTotalNumHs()
        marks = "⁺" * charge + "⁻" * -charge + "·" * atom.GetNumRadicalElectrons()
        if atom.GetAtomicNum() != 6 or marks or not atom.GetDegree():
            own = "H" * bool(hydrogens) + str(hydrogens).translate(_SUBSCRIPTS) * (hydrogens > 1)
            is_acid = not atom.GetDegree() and atom.GetSymbol() in ("O", "S", "F", "Cl", "Br", "I")
            text = (own + atom.GetSymbol() if is_acid else atom.GetSymbol() + own) + marks
            blank = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
            panel.text(place[0], place[1], text, ha="center", va="center", fontsize=7.5, bbox=blank)
