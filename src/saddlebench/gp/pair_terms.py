"""One function of q for each pair of elements, shared by all such pairs of atoms.

Through it a single gradient teaches how every bond of a kind differs between two surfaces.
"""

import numpy as np

from saddlebench.arrays import Floats, Ints
from saddlebench.gp.observations import Observations

_CENTRES = np.linspace(0.2, 1.2, 9)
_WIDTH = 0.15


class PairTerms:
    """Gaussians in q, whose weights have a standard deviation of `size` × centre² eV."""

    def __init__(self, types: Ints, size: float) -> None:
        self._types, self._heights = types, size * _CENTRES**2
        self._membership = np.eye(types.max() + 1)[types]

    def columns(self, data: Observations) -> Floats:
        """Return each term's (M, W) contribution to the targets, along the last axis."""
        value, slope, _ = self._gaussians(data.features)
        by_type = self._membership[:, :, None]
        points, pairs, _ = value.shape
        columns = data.jacobians @ (by_type * slope[:, :, None]).reshape(points, pairs, -1)
        columns[:, 0] = (self._membership.T @ value).reshape(points, -1)
        return columns

    def slopes(self, values: Floats) -> Floats:
        """Return each term's (P, T) derivatives by q."""
        by_type = self._membership[:, :, None] * self._gaussians(values)[1][:, None]
        return by_type.reshape(len(values), -1)

    def evaluate(self, values: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
        """Return the energy, and its first and second derivatives by each q."""
        by_pair = weights.reshape(-1, len(_CENTRES))[self._types]
        value, slope, bend = (np.vecdot(part, by_pair) for part in self._gaussians(values))
        return float(value.sum()), slope, bend

    def _gaussians(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        offsets = (values[..., None] - _CENTRES) / _WIDTH
        value = self._heights * np.exp(-0.5 * offsets**2)
        return value, -value * offsets / _WIDTH, value * (offsets**2 - 1) / _WIDTH**2
