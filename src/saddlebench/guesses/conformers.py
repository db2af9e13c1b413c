"""The lowest conformers of a sketch on the low-level method, with its changing bonds held."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from saddlebench.arrays import Bools, Floats
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import BOND, CONJUGATED, Bond
from saddlebench.chemistry.graph import beyond, bonds_in
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.contract import Point, Prior
from saddlebench.errors import SurfaceError
from saddlebench.geometry.space import longest_move
from saddlebench.guesses.embedding import embedded
from saddlebench.guesses.relaxation import relaxing
from saddlebench.reactions.sketch import Sketch
from saddlebench.structures.structure import Structure

# Starts race in heats: so many calls each; then so many go on, within so many eV of the lowest.
_HEATS = ((7, 7, 1.0), (8, 4, 0.35), (25, 4, np.inf))
_AT_REST = 0.03  # eV/Å on any atom
_DRAWS = 3  # embeddings for each one that is relaxed
_MOST_TURNS, _MOST_ROUNDS, _TURNED = 14, 5, 3
_GAIN, _CLOSE = 0.005, 0.1  # eV
_OF_A_MOLECULE = 8  # starts


class Conformers:
    def __init__(self, sketch: Sketch, surface: Prior, rng: np.random.Generator) -> None:
        self.sketch, self._surface, self._rng = sketch, surface, rng
        self.found: list[Point] = []
        """All different, the lowest first. The energies include the restraints."""
        self._tried: list[Floats] = []

    @property
    def lowest(self) -> float:
        return self.found[0].energy if self.found else np.inf

    def draw(self, count: int, also: Iterable[Floats] = ()) -> None:
        """Try up to `count` random geometries."""
        drawn = embedded(self.sketch, _DRAWS * count, self._rng) if count else []
        self._race([*also, *islice(filter(self._is_new, drawn), count)])

    def turn(self) -> None:
        """Try the other positions of each rotor, in the lowest few that have not been turned."""
        done: list[Point] = []
        while len(done) < _MOST_ROUNDS:
            low = (one for one in self.found[:_TURNED] if one.energy < self.lowest + _CLOSE)
            if (point := next((one for one in low if one not in done), None)) is None:
                return
            done.append(point)
            others = list(self._turns(point.positions))
            self._rng.shuffle(others)
            self._race(list(islice(filter(self._is_new, others), _MOST_TURNS)))

    def _is_new(self, positions: Floats) -> bool:
        known = [*self._tried, *(point.positions for point in self.found)]
        if any(self.sketch.are_alike(positions, other) for other in known):
            return False
        self._tried.append(positions)
        return True

    def _race(self, starts: list[Floats]) -> None:
        sketch = self.sketch
        runs = [relaxing(self._surface, sketch.numbers, start, sketch.limits) for start in starts]
        for calls, most, window in _HEATS:
            reached = [(point, run) for run in runs if (point := advanced(run, calls))]
            reached.sort(key=lambda pair: pair[0].energy)
            reached = [pair for pair in reached if sketch.keeps_stereochemistry(pair[0].positions)]
            known = self._distinct([*self.found, *(point for point, _ in reached)])
            reached = [(point, run) for point, run in reached if point in known][:most]
            runs = [run for point, run in reached if point.energy < known[0].energy + window]
        self.found = known

    def _distinct(self, points: list[Point]) -> list[Point]:
        kept: list[Point] = []
        for point in sorted(points, key=lambda point: point.energy):
            if not any(self.sketch.are_alike(point.positions, one.positions) for one in kept):
                kept.append(point)
        return kept

    def _turns(self, positions: Floats) -> Iterator[Floats]:
        sketch, distances = self.sketch, cdist(positions, positions)
        ligands, doubles = sketch.union.sum(axis=0), [end.double_bonds for end in sketch.ends]
        for bond, moving in rotors(sketch.union).items():
            if any(bond in own for own in doubles):
                continue
            is_flat = ligands[list(bond)].max() < 4
            is_flat &= distances[bond] < CONJUGATED * sketch.single[bond]
            for degrees in (180,) if is_flat else (120, -120):
                moved = turned(positions, bond, moving, degrees)
                stretch = cdist(moved, moved) / sketch.single
                if not (stretch < BOND)[np.outer(moving, ~moving) & ~sketch.union].any():
                    yield moved


def low_conformers(structure: Structure, surface: Prior, within: float, seed: int) -> list[Floats]:
    """Return a molecule's own conformer, and then those `within` so many eV of the lowest."""
    skeleton = Skeleton(structure.space, structure.positions)
    sketch = Sketch(skeleton, BondChange(set(), set()), skeleton)
    pool = Conformers(sketch, surface, np.random.default_rng(seed))
    pool.draw(0, also=[structure.positions])
    own = [point.positions for point in pool.found] or [structure.positions]
    pool.draw(_OF_A_MOLECULE)
    pool.turn()
    low = (point.positions for point in pool.found if point.energy < pool.lowest + within)
    return [*own, *(positions for positions in low if not sketch.are_alike(positions, own[0]))]


def advanced(run: Iterator[Point], calls: int, least: int = 1) -> Point | None:
    """Take a relaxation on until it rests. None if the low-level method fails on it."""
    point = None
    try:
        for count, point in enumerate(islice(run, calls), 1):
            if count >= least and longest_move(point.gradient) < _AT_REST:
                break
    except (SurfaceError, ValueError):  # or the step was not finite
        return None
    return point


def rotors(bonded: Bools) -> dict[Bond, Bools]:
    """Give the atoms that turn about each bond that is in no ring, and ends in no lone atom."""
    inner = bonded.sum(axis=0) > 1
    sides = {
        bond: beyond(bonded, *bond) for bond in sorted(bonds_in(bonded & inner & inner[:, None]))
    }
    return {bond: moving for bond, moving in sides.items() if moving is not None}


def turned(positions: Floats, bond: Bond, moving: Bools, degrees: float) -> Floats:
    """The torsion about the bond grows by so much."""
    pivot, moved = positions[bond[1]], positions.copy()
    axis = (pivot - positions[bond[0]]) / np.linalg.norm(pivot - positions[bond[0]])
    turn = Rotation.from_rotvec(degrees * axis, degrees=True)
    moved[moving] = turn.apply(positions[moving] - pivot) + pivot
    return moved
