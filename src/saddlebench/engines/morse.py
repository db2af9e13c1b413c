"""The Morse pair potential of the Pt heptamer benchmark, cut and shifted as it is there."""

from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.engines.base import Engine, Job
from saddlebench.geometry.pairs import NeighbourList, lattice_shifts

_DEPTH = 0.7102  # eV
_ALPHA = 1.6047  # Å⁻¹
_BOND, _CUTOFF = 2.8970, 9.5  # Å
_SKIN = 1.0  # Å


class MorseEngine(Engine):
    """A shifted Morse potential. ASE's own fades the potential out, which gives other energies."""

    names = ("morse-pt",)
    elements = ("Pt",)
    periodic = True
    has_charge = False

    def __init__(self, job: Job) -> None:
        space = job.structure.space
        all_free = replace(space, fixed=np.zeros_like(space.fixed))
        self._neighbours = NeighbourList(all_free, job.structure.positions, _CUTOFF, _SKIN)
        # An atom's own images are in no pair, and pull it nowhere.
        distances = np.linalg.norm(lattice_shifts(space, _CUTOFF) @ space.cell[space.pbc], axis=1)
        near = distances[(distances > 0) & (distances < _CUTOFF)]
        self._own_images = 0.5 * float(_morse(near)[0].sum())

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        pairs = self._neighbours.at(positions)
        distances = pairs.distances(positions)
        energies, slopes = _morse(distances)
        pulls = pairs.vectors(positions).T * (slopes / distances)
        count = len(positions)
        gradient = [
            np.bincount(pairs.first, pull, count) - np.bincount(pairs.second, pull, count)
            for pull in pulls
        ]
        energy = energies.sum() + count * self._own_images
        return float(energy), np.column_stack(gradient).astype(float)


def _morse(distances: Floats) -> tuple[Floats, Floats]:
    """Return the energies, shifted to zero at the cutoff, and their derivatives."""
    decay, last = np.exp(_ALPHA * (_BOND - distances)), np.exp(_ALPHA * (_BOND - _CUTOFF))
    energies = _DEPTH * decay * (decay - 2) - _DEPTH * last * (last - 2)
    return energies, 2 * _ALPHA * _DEPTH * decay * (1 - decay)
