"""Ways out of a minimum that are worth a try, the likeliest first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from ase.data import chemical_symbols

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import BOND, IN_TOUCH, bond_lengths, bond_names, close_pairs
from saddlebench.chemistry.graph import matrix_of
from saddlebench.chemistry.rearrangements import rearrangements
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.contract import Prior
from saddlebench.geometry.space import Space, longest_move, unit
from saddlebench.geometry.symmetry import Symmetry
from saddlebench.guesses.conformers import relax_for, rotors, turned
from saddlebench.guesses.relaxation import relaxing
from saddlebench.reactions.aim import direction_of
from saddlebench.reactions.reaction import is_molecular
from saddlebench.reactions.sketch import Sketch
from saddlebench.structures.structure import Structure

_PUSH, _NUDGE, _SHAKE = 0.8, 0.5, 0.03  # Å
_ALONG_A_MODE = 0.2  # Å. Any further in a straight line, and the stretched bonds lead the search.
_PYRAMIDAL = 0.2  # Å above the plane of three ligands
_RELAXATION_CALLS = 30

_RARER = 7.0  # by which each further neighbour makes an atom less likely to move
_LARGEST_GROUP = 7
_KINDS = {"together": 0.7, "exchange": 0.2, "apart": 0.1}  # and their shares
_DRAWS = (8, 20, 50)  # directions, of which the one with the most room is taken
_LOOK_AHEAD, _STIFFNESS = 0.8, 4.5  # Å; and Morse's exponent times the bond length
_SCATTER = 0.1  # of each atom's push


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
            positions = held.positions if (held := relax_for(run, _RELAXATION_CALLS)) else positions
        name = change.in_words(self._minimum.space)
        return Exit(name, positions, self._along(change, positions), change)

    def _along(self, change: BondChange, positions: Floats) -> Floats:
        direction = direction_of(self._minimum.moved_to(positions), change)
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


class Pushes:
    def __init__(self, space: Space, positions: Floats) -> None:
        self._space, self._positions = space, positions
        self._pairs = pairs = close_pairs(space, positions, IN_TOUCH)
        lengths = bond_lengths(space.numbers, pairs.first, pairs.second)
        is_bond = pairs.distances(positions) < BOND * lengths
        self._rest = np.where(is_bond, pairs.distances(positions), lengths)
        ends = pairs.first[is_bond], pairs.second[is_bond]
        self._bonded = matrix_of(zip(*ends, strict=True), len(positions)) & ~space.fixed
        counts = np.bincount(np.concatenate(ends), minlength=len(positions))
        self._coordination = np.where(space.fixed, np.inf, counts)

    def drawn(self, rng: np.random.Generator) -> tuple[str, Floats]:
        """Return a push in words, and as (N, 3) moves of about unit length."""
        first = _low_cost_one(self._coordination, rng)
        kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
        moves = np.zeros_like(self._positions)
        if kind == "together" or not self._bonded[first].any():
            group = self._group(first, rng)
            return f"pushes {self._names(group)}", self._roomiest(moves, group, rng)
        second = _low_cost_one(np.where(self._bonded[first], self._coordination, np.inf), rng)
        towards = unit(self._space.shortest(self._positions[second] - self._positions[first]))
        if kind == "apart":
            moves[[first, second]] = -0.5 * towards, 0.5 * towards
            return f"parts {self._names([first, second])}", self._space.masked(moves)
        moves[first] = towards
        name = f"pushes {self._names([first])} into the place of {self._names([second])}"
        return name, self._roomiest(moves, [second], rng)

    def _group(self, first: int, rng: np.random.Generator) -> list[int]:
        """Grow it by the atoms that are bound more to it, and less to the rest."""
        shares = 1 / np.arange(1, _LARGEST_GROUP + 1)
        group = [first]
        for _ in range(rng.choice(_LARGEST_GROUP, p=shares / shares.sum())):
            inside = self._bonded[group].sum(axis=0)
            costs = np.where(inside > 0, self._coordination - 2 * inside, np.inf)
            costs[group] = np.inf
            if costs.min() > self._coordination[first]:
                break
            group.append(_low_cost_one(costs, rng))
        return sorted(group)

    def _roomiest(self, moves: Floats, group: list[int], rng: np.random.Generator) -> Floats:
        options = []
        for _ in range(rng.choice(_DRAWS)):
            options.append(option := moves.copy())
            option[group] = unit(rng.normal(size=3)) + rng.normal(0, _SCATTER, (len(group), 3))
        return min(map(self._space.masked, options), key=self._strain)

    def _strain(self, moves: Floats) -> float:
        """Return a Morse energy, which only has to tell a gap from a wall or from the vacuum."""
        stretch = self._pairs.distances(self._positions + _LOOK_AHEAD * moves) / self._rest
        return float(((1 - np.exp(_STIFFNESS * (1 - stretch))) ** 2).sum())

    def _names(self, atoms: list[int]) -> str:
        return " ".join(f"{chemical_symbols[self._space.numbers[atom]]}{atom}" for atom in atoms)


def _low_cost_one(costs: Floats, rng: np.random.Generator) -> int:
    weights = _RARER ** (costs.min() - costs)
    return int(rng.choice(len(costs), p=weights / weights.sum()))
