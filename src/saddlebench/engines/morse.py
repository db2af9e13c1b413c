"""The Morse pair potential of the Pt heptamer benchmark, cut and shifted as it is there."""

from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.engines.base import Engine, Job
from saddlebench.engines.calculator import refuse_a_charge
from saddlebench.geometry.pairs import lattice_shifts, pairs_within
from saddlebench.geometry.space import longest_move

_DEPTH = 0.7102  # eV
_ALPHA = 1.6047  # Å⁻¹
_BOND, _CUTOFF = 2.8970, 9.5  # Å
_SKIN = 1.0  # Å


class MorseEngine(Engine):
    """ASE's Morse calculator fades the potential out, which gives other energies."""

    names = ("morse-pt",)
    elements = ("Pt",)
    periodic = True

    @classmethod
    def check(cls, job: Job) -> None:
        refuse_a_charge(job)

    def __init__(self, job: Job) -> None:
        space = job.structure.space
        self._space = replace(space, fixed=np.zeros_like(space.fixed))
        self._list_pairs(job.structure.positions)

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        if longest_move(positions - self._listed_at) > _SKIN / 2:
            self._list_pairs(positions)
        pairs = self._pairs.select(self._pairs.distances(positions) < _CUTOFF)
        distances = pairs.distances(positions)
        energies, slopes = _morse(distances)
        pulls = pairs.vectors(positions).T * (slopes / distances)
        count = len(positions)
        gradient = [
            np.bincount(pairs.first, pull, count) - np.bincount(pairs.second, pull, count)
            for pull in pulls
        ]
        # An atom's own images are in no pair, and pull it nowhere.
        energy = (energies - _morse(np.array(_CUTOFF))[0]).sum() + count * self._own_images()
        return float(energy), np.column_stack(gradient).astype(float)

    def _list_pairs(self, positions: Floats) -> None:
        self._listed_at = positions.copy()
        self._pairs = pairs_within(self._space, positions, _CUTOFF + _SKIN)

    def _own_images(self) -> float:
        shifts = lattice_shifts(self._space, _CUTOFF) @ self._space.cell[self._space.pbc]
        distances = np.linalg.norm(shifts, axis=1)
        near = distances[(distances > 0) & (distances < _CUTOFF)]
        return 0.5 * float((_morse(near)[0] - _morse(np.array(_CUTOFF))[0]).sum())


def _morse(distances: Floats) -> tuple[Floats, Floats]:
    """Return the energies and their derivatives."""
    decay = np.exp(_ALPHA * (_BOND - distances))
    return _DEPTH * decay * (decay - 2), 2 * _ALPHA * _DEPTH * decay * (1 - decay)
