"""Why a trust region should not depend on how atoms are numbered."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from saddlebench.analysis.figures import style
from saddlebench.analysis.figures.molecules import draw_molecule, frame_alike
from saddlebench.analysis.figures.style import Drawing
from saddlebench.arrays import Floats
from saddlebench.geometry.emd import EarthMover
from saddlebench.geometry.space import Space

_NUMBERS = np.array([8, 1, 1])
_SWAP = [0, 2, 1]
_SHORT_BOND, _FIRST_LENGTH, _LAST_LENGTH = 0.96, 1.3, 2.0  # Å
_HALF_ANGLE = np.radians(104.5 / 2)


def _water(long_bond: float) -> Floats:
    along = np.array([np.sin(_HALF_ANGLE), -np.cos(_HALF_ANGLE), 0.0])
    return np.array([np.zeros(3), _SHORT_BOND * along * [-1, 1, 1], long_bond * along])


def water_distances() -> pd.DataFrame:
    """Return both distances from a stretched water to more stretched ones."""
    reference = _water(_FIRST_LENGTH)
    earth_mover = EarthMover(Space(_NUMBERS, np.zeros(3, dtype=bool)))
    rows = []
    for length in np.linspace(_FIRST_LENGTH, _LAST_LENGTH, 15):
        for swapped in (False, True):
            water = _water(length)[_SWAP] if swapped else _water(length)
            log_ratio = np.abs(np.log(pdist(water) / pdist(reference))).max()
            rows.append((length, swapped, log_ratio, earth_mover(reference, water)))
    return pd.DataFrame(rows, columns=["bond_length", "swapped", "log_ratio", "emd"])


def distances() -> Drawing:
    figure, (above, below) = style.stacked([1.3, 2.6])
    stretched = _water(_LAST_LENGTH)
    waters = {
        "Reference": _water(_FIRST_LENGTH),
        "Stretched": stretched,
        "Stretched, hydrogens swapped": stretched[_SWAP],
    }
    panels = style.panel_grid(above, 3)
    for panel, (title, water) in zip(panels, waters.items(), strict=True):
        draw_molecule(panel, _NUMBERS, water, [(0, k, style.GREY, False) for k in (1, 2)])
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
