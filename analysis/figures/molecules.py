"""Ball-and-stick drawings."""

from collections.abc import Sequence

import numpy as np
from ase.data import covalent_radii
from ase.data.colors import jmol_colors
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from saddlebench.arrays import Floats, Ints

Bond = tuple[int, int, object, bool]
"""Two atoms, a colour, and whether the bond is dotted."""


def draw_molecule(panel: Axes, numbers: Ints, positions: Floats, bonds: list[Bond]) -> None:
    """Draw the view down the z axis, nearer things on top."""
    depth = positions[:, 2] - positions[:, 2].min() + 2
    for first, second, colour, dotted in bonds:
        x, y, _ = positions[[first, second]].T
        behind = min(depth[first], depth[second]) - 0.01
        line = {"linestyle": (0, (1, 1)), "linewidth": 1.8} if dotted else {"linewidth": 2.6}
        panel.plot(x, y, color=colour, zorder=behind, **line)
    for number, (x, y, _), z in zip(numbers, positions, depth, strict=True):
        radius = 0.09 + 0.25 * covalent_radii[number]
        ball = Circle((x, y), radius, fc=jmol_colors[number], ec="#333333", lw=0.5, zorder=z)
        panel.add_patch(ball)
    panel.set_aspect("equal")
    panel.set_axis_off()


def frame_alike(panels: list[Axes], structures: Sequence[Floats]) -> None:
    """Centre each structure in its panel, all on one scale."""
    half = np.max([np.ptp(positions[:, :2], axis=0) for positions in structures], axis=0) / 2 + 0.5
    half = np.maximum(half, half.max() * np.array([1.0, 0.7]))
    for panel, positions in zip(panels, structures, strict=True):
        x, y, _ = (positions.max(axis=0) + positions.min(axis=0)) / 2
        panel.set(xlim=(x - half[0], x + half[0]), ylim=(y - half[1], y + half[1]))
