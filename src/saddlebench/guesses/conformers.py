"""The lowest conformers of a sketch: drawn by distance geometry, and relaxed on the low level."""

import math
from collections.abc import Iterator
from itertools import combinations, islice, product

import numpy as np
from ase.data import vdw_radii
from scipy.optimize import minimize
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from saddlebench.arrays import Bools, Floats
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import BOND, CONJUGATED, Bond
from saddlebench.chemistry.graph import beyond, bonds_in, pieces_of
from saddlebench.chemistry.stereo import Skeleton, torsion, turned
from saddlebench.contract import Point, Prior
from saddlebench.errors import SurfaceError
from saddlebench.geometry.space import longest_move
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

# Weights of squared errors in Å, or in Å³ for the volumes.
_BOND, _ANGLE, _ANGLE_OF_ONE_END, _IN_LINE, _SIDE = 10.0, 3.0, 0.4, 0.15, 3.0
_HAND, _FLAT, _FLAT_IN_ONE_END = 0.2, 1.0, 0.1
_LEAST_VOLUME = 0.45  # share of a stereocentre's own
_USUAL_ANGLE = math.radians(105)
_CONTACT = 3.0  # Å, to a molecule that takes no part
# A fourth dimension lets atoms pass each other. It is squeezed out in stages of so many steps.
_STAGES = ((0.02, 120), (0.7, 80), (20.0, 150))


class Conformers:
    def __init__(self, sketch: Sketch, surface: Prior, rng: np.random.Generator) -> None:
        self.sketch, self._surface, self._rng = sketch, surface, rng
        self.found: list[Point] = []
        """All different, the lowest first. The energies include the restraints."""
        self._tried: list[Floats] = []

    @property
    def lowest(self) -> float:
        return self.found[0].energy if self.found else np.inf

    def draw(self, count: int) -> None:
        """Try up to `count` random geometries."""
        drawn = embedded(self.sketch, _DRAWS * count, self._rng)
        self.race(list(islice(filter(self._is_new, drawn), count)))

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
            self.race(list(islice(filter(self._is_new, others), _MOST_TURNS)))

    def _is_new(self, positions: Floats) -> bool:
        known = [*self._tried, *(point.positions for point in self.found)]
        if any(self.sketch.are_alike(positions, other) for other in known):
            return False
        self._tried.append(positions)
        return True

    def race(self, starts: list[Floats]) -> None:
        """Relax the starts in heats, and add those that stay low to `found`."""
        sketch = self.sketch
        runs = [relaxing(self._surface, sketch.numbers, start, sketch.limits) for start in starts]
        for calls, most, window in _HEATS:
            reached = [(point, run) for run in runs if (point := relax_for(run, calls))]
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
    pool.race([structure.positions])
    own = [point.positions for point in pool.found] or [structure.positions]
    pool.draw(_OF_A_MOLECULE)
    pool.turn()
    low = (point.positions for point in pool.found if point.energy < pool.lowest + within)
    return [*own, *(positions for positions in low if not sketch.are_alike(positions, own[0]))]


def relax_for(run: Iterator[Point], calls: int, least: int = 1) -> Point | None:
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


def embedded(sketch: Sketch, count: int, rng: np.random.Generator) -> list[Floats]:
    """Return up to `count` different geometries by distance geometry, the least strained first."""
    strain = _Strain(sketch, count, rng)
    places = rng.normal(0, 0.8 * len(sketch.numbers) ** (1 / 3), (count, len(sketch.numbers), 4))
    for squeeze, steps in _STAGES:
        options = {"maxiter": steps, "maxcor": 6}
        fit = minimize(strain.total, places.ravel(), (squeeze,), "L-BFGS-B", True, options=options)
        places = fit.x.reshape(places.shape)
    found = places[np.argsort(strain.each(places, _STAGES[-1][0])[0]), :, :3]
    distinct: list[Floats] = []
    for one in [one for one in found if sketch.keeps_stereochemistry(one)] or found:
        if not any(sketch.are_alike(one, other) for other in distinct):
            distinct.append(one)
    return distinct


class _Strain:
    """How far `count` geometries break the bounds on distances and on volumes of four atoms."""

    def __init__(self, sketch: Sketch, count: int, rng: np.random.Generator) -> None:
        self._sketch, size = sketch, len(sketch.numbers)
        self._shape = (count, size, 4)
        self._least, self._most, self._weights = np.zeros((3, count, size, size))
        self._volumes: list[tuple[list[int], float, float, float]] = []
        self._keep_apart()
        for end in sketch.ends:
            self._add_stereochemistry(end)
            self._add_planes(end)
        self._add_angles()
        for bond in bonds_in(sketch.union):
            self._bound(bond, sketch.lengths[bond], sketch.lengths[bond], _BOND)
        self._add_onlookers(rng)
        self._quartets = np.array([one[0] for one in self._volumes], dtype=int).reshape(-1, 4)
        self._volume_bounds = np.array([one[1:] for one in self._volumes]).reshape(-1, 3).T
        self._spread = np.eye(size)[self._quartets.ravel()].T

    def total(self, flat: Floats, squeeze: float) -> tuple[float, Floats]:
        strains, gradient = self.each(flat.reshape(self._shape), squeeze)
        return strains.sum(), gradient.ravel()

    def each(self, places: Floats, squeeze: float) -> tuple[Floats, Floats]:
        squares = (places**2).sum(axis=2)
        gram = squares[:, :, None] + squares[:, None] - 2 * places @ places.transpose(0, 2, 1)
        distances = np.sqrt(np.maximum(gram, 1e-6))
        errors = distances - np.minimum(np.maximum(distances, self._least), self._most)
        pulls = self._weights * errors
        strains = 0.5 * (pulls * errors).sum(axis=(1, 2)) + squeeze * (places[..., 3] ** 2).sum(1)
        pulls *= 2 / distances
        gradient = pulls.sum(axis=2)[..., None] * places - pulls @ places
        gradient[..., 3] += 2 * squeeze * places[..., 3]
        if self._volumes:
            corners = places[:, self._quartets, :3]
            arms = corners[:, :, :3] - corners[:, :, 3:]
            one, other = arms[:, :, [1, 2, 0]], arms[:, :, [2, 0, 1]]
            faces = np.cross(one, other)
            volumes = (arms[:, :, 0] * faces[:, :, 0]).sum(axis=2)
            least, most, weights = self._volume_bounds
            errors = volumes - np.clip(volumes, least, most)
            strains += (weights * errors**2).sum(axis=1)
            faces = np.concatenate([faces, -faces.sum(axis=2, keepdims=True)], axis=2)
            pushes = (2 * weights * errors)[..., None, None] * faces
            gradient[..., :3] += self._spread @ pushes.reshape(len(places), -1, 3)
        return strains, gradient

    def _bound(
        self, pair: Bond, least: float, most: float, weight: float, which: slice | int = slice(None)
    ) -> None:
        first, second = pair
        for matrix, value in ((self._least, least), (self._most, most), (self._weights, weight)):
            matrix[which, first, second] = matrix[which, second, first] = value

    def _keep_apart(self) -> None:
        """Keep atoms apart. A soft push between the ends of a torsion staggers it."""
        radii = np.nan_to_num(vdw_radii[self._sketch.numbers], nan=2.0)
        steps = shortest_path(self._sketch.union, unweighted=True)
        self._least[:] = np.where(steps == 3, 1.0, 0.85) * (radii[:, None] + radii)
        self._most[:] = np.inf
        self._weights[:] = np.select([steps == 0, steps == 2, steps == 3], [0.0, 0.2, 0.1], 1.0)

    def _add_angles(self) -> None:
        sketch = self._sketch
        for centre, row in enumerate(sketch.union):
            for one, other in combinations(np.flatnonzero(row).tolist(), 2):
                angles = [
                    _angle(end.positions[[one, centre, other]]) if end else _USUAL_ANGLE
                    for end, graph in zip((sketch.before, sketch.after), sketch.graphs, strict=True)
                    if graph[centre, one] and graph[centre, other]
                ]
                a, b = sketch.lengths[centre, [one, other]]
                if sketch.coordinating[centre].all() and (not angles or self._is_open(centre)):
                    # Each geometry then has its own arrangement of the ligands, cis or trans.
                    least = math.hypot(a, b) * (not sketch.union[one, other])
                    self._bound((one, other), least, np.inf, _ANGLE_OF_ONE_END)
                    continue
                if not angles:  # A new bond often comes from behind the old one, but not always.
                    self._bound((one, other), a + b, np.inf, _IN_LINE, slice(None, None, 2))
                    continue
                angle = np.mean(angles if sketch.after else angles[:1])
                span = math.sqrt(a * a + b * b - 2 * a * b * math.cos(angle))
                weight = _ANGLE if len(angles) == 2 else _ANGLE_OF_ONE_END
                self._bound((one, other), span, span, weight)

    def _is_open(self, atom: int) -> bool:
        return all(atom in end.unstated for end in self._sketch.ends)

    def _add_stereochemistry(self, end: Skeleton) -> None:
        for atom in end.centres:
            quartet = [*end.neighbours[atom], atom][:4]
            own = np.linalg.det(end.positions[quartet[:3]] - end.positions[quartet[3]])
            least, most = sorted([_LEAST_VOLUME * own, math.copysign(np.inf, own)])
            self._volumes.append((quartet, least, most, _HAND))
        for chain in (chain for bond in end.double_bonds for chain in self._chains(end, *bond)):
            left, first, second, right = end.positions[chain]
            axis = (second - first) / np.linalg.norm(second - first)
            radii = [np.linalg.norm(np.cross(atom - first, axis)) for atom in (left, right)]
            at_a_right_angle = ((right - left) @ axis) ** 2 + radii[0] ** 2 + radii[1] ** 2
            if abs(torsion(end.positions[chain])) < math.pi / 2:
                least, most = 0.0, math.sqrt(at_a_right_angle - radii[0] * radii[1])
            else:
                least, most = math.sqrt(at_a_right_angle + radii[0] * radii[1]), np.inf
            self._bound((chain[0], chain[3]), least, most, _SIDE)

    def _add_planes(self, end: Skeleton) -> None:
        """A double or conjugated bond is flat, either way round."""
        sketch = self._sketch
        for bond in bonds_in(end.bonded & ~sketch.changing):
            length = np.linalg.norm(np.subtract(*end.positions[list(bond)]))
            is_open = all(len(end.neighbours[atom]) <= 3 for atom in bond)
            if is_open and length < CONJUGATED * sketch.single[bond]:
                weight = _FLAT_IN_ONE_END if sketch.changing[list(bond)].any() else _FLAT
                for chain in self._chains(end, *bond):
                    if abs(math.sin(torsion(end.positions[chain]))) < 0.4:
                        self._volumes.append((chain, 0.0, 0.0, weight / len(sketch.ends)))

    def _chains(self, end: Skeleton, first: int, second: int) -> list[list[int]]:
        """List the torsions about a bond that have no changing bond."""
        lasting = end.bonded & ~self._sketch.changing
        outer = product(*(np.flatnonzero(lasting[atom]).tolist() for atom in (first, second)))
        chains = [[left, first, second, right] for left, right in outer]
        return [
            chain
            for chain in chains
            if lasting[first, second] and len(set(chain)) == 4
            if not math.isnan(torsion(end.positions[chain]))
        ]

    def _add_onlookers(self, rng: np.random.Generator) -> None:
        """Let each idle molecule touch an atom near the reaction, another in each geometry."""
        sketch, pieces = self._sketch, pieces_of(self._sketch.union)
        reacting = sketch.changing.any(axis=0)
        near = np.flatnonzero(reacting | sketch.union[reacting].any(axis=0)).tolist() or [0]
        for piece in set(pieces.tolist()) - {pieces[near[0]]}:
            hosts = [atom for atom in near if pieces[atom] != piece]
            for which in range(self._shape[0]):
                guest, host = rng.choice(np.flatnonzero(pieces == piece)), rng.choice(hosts)
                self._bound((guest, host), _CONTACT - 1, _CONTACT, 1.0, which)


def _angle(places: Floats) -> float:
    one, other = places[0] - places[1], places[2] - places[1]
    return math.atan2(np.linalg.norm(np.cross(one, other)), one @ other)
