"""Random pushes on the least coordinated atoms of a slab, a crystal or a cluster."""

import numpy as np
from ase.data import chemical_symbols

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import BOND, IN_TOUCH, bond_lengths, close_pairs
from saddlebench.chemistry.graph import matrix_of
from saddlebench.geometry.space import Space, unit

_RARER = 7.0  # by which each further neighbour makes an atom less likely to move
_LARGEST_GROUP = 7
_KINDS = {"together": 0.7, "exchange": 0.2, "apart": 0.1}  # and their shares
_DRAWS = (8, 20, 50)  # directions, of which the one with the most room is taken
_LOOK_AHEAD, _STIFFNESS = 0.8, 4.5  # Å; and Morse's exponent times the bond length
_SCATTER = 0.1  # of each atom's push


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
        """A Morse potential, which only has to tell a gap from a wall or from the vacuum."""
        stretch = self._pairs.distances(self._positions + _LOOK_AHEAD * moves) / self._rest
        return float(((1 - np.exp(_STIFFNESS * (1 - stretch))) ** 2).sum())

    def _names(self, atoms: list[int]) -> str:
        return " ".join(f"{chemical_symbols[self._space.numbers[atom]]}{atom}" for atom in atoms)


def _low_cost_one(costs: Floats, rng: np.random.Generator) -> int:
    weights = _RARER ** (costs.min() - costs)
    return int(rng.choice(len(costs), p=weights / weights.sum()))
