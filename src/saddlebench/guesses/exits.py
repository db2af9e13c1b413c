"""Ways out of a minimum that are worth a try, the likeliest first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import bond_names
from saddlebench.chemistry.rearrangements import rearrangements
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.contract import Prior
from saddlebench.geometry.space import longest_move, unit
from saddlebench.geometry.symmetry import Symmetry
from saddlebench.guesses.aim import direction_from_bonds
from saddlebench.guesses.conformers import advanced
from saddlebench.guesses.pushes import Pushes
from saddlebench.guesses.reaction import is_molecular
from saddlebench.guesses.relaxation import relaxing
from saddlebench.guesses.sketch import Sketch
from saddlebench.guesses.torsions import rotors, turned
from saddlebench.structures.structure import Structure

_PUSH, _NUDGE, _SHAKE = 0.8, 0.5, 0.03  # Å
_ALONG_A_MODE = 0.2  # Å. Any further in a straight line, and the stretched bonds lead the search.
_PYRAMIDAL = 0.2  # Å above the plane of three ligands
_RELAXATION_CALLS = 30


@dataclass(frozen=True, eq=False)
class Exit:
    name: str
    positions: Floats
    direction: Floats
    """Away from the minimum."""
    change: BondChange | None = None


class Exits:
    """A molecule has a list of them. Anything else has random pushes without end.

    `soft_modes` are (N, 3) normal modes of the low-level method.
    """

    def __init__(
        self, minimum: Structure, symmetry: Symmetry, soft_modes: Sequence[Floats], seed: int
    ) -> None:
        self._minimum, self._seed = minimum, seed
        self._listed = list(_along_modes(minimum, soft_modes))
        self._pushes = None if is_molecular(minimum) else Pushes(minimum.space, minimum.positions)
        self._changes: list[BondChange] = []
        if not self._pushes:
            self._skeleton = Skeleton(minimum.space, minimum.positions)
            self._listed += _torsions(minimum, self._skeleton)
            self._listed += _inversions(minimum, self._skeleton)
            orders = [order for order, _ in symmetry.operations]
            self._changes = rearrangements(self._skeleton, orders, minimum.multiplicity)

    @property
    def count(self) -> float:
        return np.inf if self._pushes else len(self._listed) + len(self._changes)

    def start(self, index: int, low_level: Prior | None) -> Exit:
        """Return where to search from, off any symmetry."""
        rng, origin = np.random.default_rng([self._seed, index]), self._minimum.positions
        shake = self._minimum.space.masked(rng.normal(0, _SHAKE, origin.shape))
        if index < len(self._listed):
            listed = self._listed[index]
            return Exit(listed.name, listed.positions + shake, listed.direction)
        if self._pushes:
            name, direction = self._pushes.drawn(rng)
            return Exit(name, origin + (_NUDGE if low_level else _PUSH) * direction, direction)
        change = self._changes[index - len(self._listed)]
        positions: Floats = origin + _NUDGE * self._along(change, origin) + shake
        if low_level:
            sketch = Sketch(self._skeleton, change)
            run = relaxing(low_level, sketch.numbers, origin + 2 * shake, sketch.limits, reach=0.2)
            positions = held.positions if (held := advanced(run, _RELAXATION_CALLS)) else positions
        name = change.in_words(self._minimum.space)
        return Exit(name, positions, self._along(change, positions), change)

    def _along(self, change: BondChange, positions: Floats) -> Floats:
        formed, broken = change.names(self._minimum.space)
        direction = direction_from_bonds(self._minimum.moved_to(positions), [formed], [broken])
        return direction / longest_move(direction)


def _along_modes(minimum: Structure, modes: Sequence[Floats]) -> Iterator[Exit]:
    for count, mode in enumerate(modes, 1):
        for sign in (1, -1):
            move = sign * _ALONG_A_MODE * mode / longest_move(mode)
            yield Exit(f"along soft mode {count}", minimum.positions + move, move)


def _torsions(minimum: Structure, skeleton: Skeleton) -> Iterator[Exit]:
    positions, ligands = minimum.positions, skeleton.bonded.sum(axis=0)
    for bond, moving in rotors(skeleton.bonded).items():
        half_way = 60 if ligands[list(bond)].max() > 3 else 90  # degrees, to the next rotamer
        for sign in (1, -1) if bond not in skeleton.double_bonds else ():
            top, beyond = (
                turned(positions, bond, moving, sign * (half_way + more)) for more in (0, 5)
            )
            if longest_move(minimum.space.without_rigid(top, beyond - top)) > 0.01:  # not in line
                yield Exit(f"turns about {bond_names(minimum.space, {bond})}", top, beyond - top)


def _inversions(minimum: Structure, skeleton: Skeleton) -> Iterator[Exit]:
    """Start with a pyramidal atom in the plane of its ligands."""
    positions = minimum.positions
    for atom in np.flatnonzero(skeleton.bonded.sum(axis=0) == 3):
        first, second, third = positions[skeleton.bonded[atom]]
        normal = unit(np.cross(second - first, third - first))
        move = np.zeros_like(positions)
        move[atom] = normal * np.vdot(first - positions[atom], normal)
        if longest_move(move) > _PYRAMIDAL:
            yield Exit(f"inverts {minimum.atoms.symbols[atom]}{atom}", positions + move, move)
