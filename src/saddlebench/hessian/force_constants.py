"""What is believed of the true Hessian before any gradient: the low level's, and how it errs.

H = H_low + BᵀKB + terms that like coordinates share. B holds the slopes of the valence coordinates,
and each entry of the symmetric K is an independent Gaussian, whose variance falls with the distance
between its two coordinates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Literal

import numpy as np
from ase.data import covalent_radii

from saddlebench.arrays import Floats, Ints
from saddlebench.chemistry.bonds import PARTIAL_BOND
from saddlebench.geometry.held import (
    Function,
    angle,
    arm_of,
    cosine_of,
    derivatives,
    distance,
    torsion,
)
from saddlebench.geometry.pairs import pairs_within
from saddlebench.geometry.space import Space

Kind = Literal["distance", "angle", "wag", "torsion"]

_FARTHEST = 4.0  # Å
_FARTHEST_IN_A_SOLID = 1.6  # times the sum of the covalent radii
_MOST_LIGANDS = 6  # past that, the distances alone make an atom's surroundings rigid
_STRAIGHT = 0.95  # cosine. Such an angle bends two ways, and carries no torsion.
_SAME_PLACE = 1e-3  # Å

_STRETCHES = (1.05, 1.3, 1.7, 2.3, 3.5)
_RIDGE = 1e-3  # eV/Å². Motions that no coordinate describes carry no tension.


@dataclass(frozen=True, eq=False)
class Coordinate:
    kind: Kind
    atoms: tuple[int, ...]
    stretch: float
    """A distance over the sum of the covalent radii; else the arms' excess over 1, plus 1."""
    share: float
    """1/n for each of the n torsions about one bond."""
    slope: Floats
    """(3k,), by the positions of its k atoms."""
    curvature: Floats
    """(3k, 3k)"""

    @property
    def columns(self) -> Ints:
        return (3 * np.array(self.atoms)[:, None] + np.arange(3)).ravel()


_Site = tuple[int, Floats]
"""An atom, and the place of the periodic image that is meant."""


def valence_coordinates(space: Space, positions: Floats) -> list[Coordinate]:
    """List those that hold a free atom. Half-formed bonds have their angles and torsions too."""
    radii = covalent_radii[space.numbers]
    reach = max(_FARTHEST, 2 * PARTIAL_BOND * radii.max())
    pairs = pairs_within(replace(space, fixed=np.zeros_like(space.fixed)), positions, reach)
    lengths = pairs.distances(positions)
    stretches = lengths / (radii[pairs.first] + radii[pairs.second])
    arms: list[list[_Site]] = [[] for _ in positions]
    found = []

    def add(kind: Kind, sites: list[_Site], function: Function, share: float = 1.0) -> None:
        atoms, places = tuple(atom for atom, _ in sites), np.array([place for _, place in sites])
        if not space.fixed[list(atoms)].all():
            ends = [(0 if kind == "wag" else end - 1, end) for end in range(1, len(atoms))]
            excess = [
                np.linalg.norm(places[i] - places[j]) / (radii[atoms[i]] + radii[atoms[j]]) - 1
                for i, j in ends
            ]
            stretch = 1 + float(np.maximum(excess, 0).sum())
            found.append(Coordinate(kind, atoms, stretch, share, *derivatives(function, places)))

    for i, j, vector, length, stretch in zip(
        pairs.first, pairs.second, pairs.vectors(positions), lengths, stretches, strict=True
    ):
        if length < _FARTHEST or stretch < _FARTHEST_IN_A_SOLID:
            add("distance", [(i, positions[i]), (j, positions[i] - vector)], distance)
        if stretch < PARTIAL_BOND:
            arms[i].append((j, -vector))
            arms[j].append((i, vector))
    arms = [some if len(some) <= _MOST_LIGANDS else [] for some in arms]
    for atom, place in enumerate(positions):
        centre = (atom, place)
        around = [(other, place + arm) for other, arm in arms[atom]]
        for one, other in combinations(around, 2):
            for function in _bends(np.array([one[1], place, other[1]])):
                add("angle", [one, centre, other], function)
        if len(around) == 3:
            add("wag", [centre, *around], _wag)
        for far in (site for site in around if site[0] > atom):
            beyond = [(other, far[1] + arm) for other, arm in arms[far[0]]]
            chains = [[one, centre, far, other] for one, other in product(around, beyond)]
            chains = [chain for chain in chains if _can_twist(chain)]
            for chain in chains:
                add("torsion", chain, torsion, 1 / len(chains))
    return found


def _bends(places: Floats) -> Iterator[Function]:
    if abs(cosine := cosine_of(places)) < _STRAIGHT:
        yield angle
    elif cosine < 0:
        for across in np.linalg.svd(arm_of(places, 0, 2)[None])[2][1:]:
            yield lambda moved, way=across: (arm_of(moved, 1, 0) + arm_of(moved, 1, 2)) @ way  # type: ignore[misc]


def _wag(places: Floats) -> Floats:
    return np.vecdot(arm_of(places, 0, 1), np.cross(arm_of(places, 0, 2), arm_of(places, 0, 3)))


def _can_twist(chain: list[_Site]) -> bool:
    places = np.array([place for _, place in chain])
    if min(distance(places[pair]) for pair in ([0, 2], [1, 3], [0, 3])) < _SAME_PLACE:
        return False  # the chain returns to one of its atoms
    return bool(max(abs(cosine_of(places[:3])), abs(cosine_of(places[1:]))) < _STRAIGHT)


@dataclass(frozen=True)
class Spreads:
    """Standard deviations of force constants, in eV, Å and radians.

    `studies/tune_hessian_spreads.py` fits them. Only their ratios matter, since the gradients
    then give each molecule its own amplitude.
    """

    bond: float = 1.16
    half_bond: float = 2.9
    weak_bond: float = 0.32
    contact: float = 0.09
    far: float = 0.025
    angle: float = 0.15
    wag: float = 0.09
    torsion: float = 0.085
    fading: float = 1.3
    """Of the last three, by the stretch of their arms."""
    coupling: float = 0.5
    """Of two coordinates at one place, as a share of their own."""
    reach: float = 1.5
    """Å, over which that falls by e."""
    reacting: float = 0.6
    """How much more it is for a coordinate at a half-formed bond."""
    alike: float = 5.8
    """Of what coordinates of one kind and the same elements share, likewise."""
    scale: float = 0.25
    """Of a factor on the whole low-level Hessian."""
    by_tension: float = 2.5
    """Å⁻¹. A bond that the low level would shorten is too soft there, as in a Morse well."""
    anything: float = 0.01
    """Of every Cartesian entry."""
    anharmonic: float = 0.38
    """Å⁻¹. The error of a gradient difference grows so with its length."""


class ForceConstants:
    """Vectors and matrices are along the (3N, d) internal basis, unless they say otherwise."""

    def __init__(
        self,
        space: Space,
        positions: Floats,
        basis: Floats,
        coordinates: list[Coordinate],
        low_hessian: Floats,
        excess_gradient: Floats,
        spreads: Spreads = Spreads(),  # noqa: B008
    ) -> None:
        """`excess_gradient` is the low level's (N, 3) gradient less the true one."""
        self.spreads = spreads
        slopes = np.zeros((len(coordinates), positions.size))
        for row, coordinate in zip(slopes, coordinates, strict=True):
            np.add.at(row, coordinate.columns, coordinate.slope)
        sizes = np.array([_spread(coordinate, spreads) for coordinate in coordinates])
        self._slopes = slopes = np.sqrt(sizes)[:, None] * slopes @ basis
        self.stiffness = slopes.T @ slopes
        """A positive matrix of the size of the errors."""

        # The low level is not stationary here, and a force along a bond looks like a curvature
        # across it.
        ridged = self.stiffness + _RIDGE * np.eye(len(self.stiffness))
        pulls = slopes @ np.linalg.solve(ridged, excess_gradient.ravel() @ basis) * np.sqrt(sizes)
        self.tension = np.zeros((positions.size,) * 2)
        """(3N, 3N)"""
        for pull, coordinate in zip(pulls, coordinates, strict=True):
            block = np.ix_(coordinate.columns, coordinate.columns)
            np.add.at(self.tension, block, pull * coordinate.curvature)
        self.mean = low_hessian - basis.T @ self.tension @ basis

        stretches = np.array([coordinate.stretch for coordinate in coordinates])
        is_distance = np.array([coordinate.kind == "distance" for coordinate in coordinates])
        groups: dict[tuple, Floats] = {}
        for index, coordinate in enumerate(coordinates):
            key = _likeness(coordinate, space)
            groups.setdefault(key, np.zeros(len(coordinates)))[index] = spreads.alike
        by_tension = (
            spreads.by_tension * pulls / sizes * (is_distance & (stretches < _STRETCHES[2]))
        )
        shared = [(slopes.T * weights) @ slopes for weights in (*groups.values(), by_tension)]
        self._shared = np.array([spreads.scale * self.mean, *shared])

        members = np.zeros((len(coordinates), len(positions)))
        for row, coordinate in zip(members, coordinates, strict=True):
            np.add.at(row, list(coordinate.atoms), 1 / len(coordinate.atoms))
        gaps = np.linalg.norm(space.shortest(positions[:, None] - positions), axis=2)
        # The distance of two centres follows from those of their atoms, also across a cell.
        squares = members @ gaps**2 @ members.T
        apart = np.sqrt(np.abs(squares - (squares.diagonal() + squares.diagonal()[:, None]) / 2))
        half = is_distance * np.interp(stretches, (1.05, 1.15, 1.55, 1.8), (0, 1, 1, 0))
        reacting = members @ np.minimum(half @ (members > 0), 1)
        loose = spreads.coupling * np.outer(*[1 + spreads.reacting * reacting] * 2)
        self._variances = (loose * np.exp(-apart / spreads.reach)) ** 2
        self._variances += np.diag(0.5 * (1 + spreads.reacting * reacting) ** 2)

    def covariance(self, one: Floats, other: Floats) -> Floats:
        """Return the (d, d) covariance of H·one with H·other."""
        slopes, variances = self._slopes, self._variances
        along_one, along_other = slopes @ one, slopes @ other
        inner = along_other[:, None] * (variances @ (along_one[:, None] * slopes))
        inner += (variances @ (along_one * along_other))[:, None] * slopes
        anything = np.outer(other, one) + (one @ other) * np.eye(len(one))
        shared = (self._shared @ one).T @ (self._shared @ other)
        return slopes.T @ inner + shared + self.spreads.anything**2 * anything

    def change(self, moves: Floats, weights: Floats) -> Floats:
        """Return the covariance of H with Σ weight·H·move, for (m, d) of each."""
        outer = weights.T @ moves
        local = (self._slopes @ weights.T) @ (moves @ self._slopes.T)
        change = self._slopes.T @ (self._variances * local) @ self._slopes
        change += self.spreads.anything**2 * outer
        shared = self._shared.reshape(len(self._shared), -1)
        return change + change.T + (shared @ outer.ravel() @ shared).reshape(outer.shape)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return a random error of the mean."""
        local = np.sqrt(self._variances / 2) * rng.standard_normal(self._variances.shape)
        error = self._slopes.T @ local @ self._slopes
        error += self.spreads.anything / np.sqrt(2) * rng.standard_normal(error.shape)
        shared = np.tensordot(rng.standard_normal(len(self._shared)), self._shared, 1)
        return error + error.T + shared


def _spread(coordinate: Coordinate, spreads: Spreads) -> float:
    if coordinate.kind == "distance":
        knots = spreads.bond, spreads.half_bond, spreads.weak_bond, spreads.contact, spreads.far
        return float(np.exp(np.interp(coordinate.stretch, _STRETCHES, np.log(knots))))
    fading = np.exp(-spreads.fading * (coordinate.stretch - 1))
    return float(getattr(spreads, coordinate.kind) * np.sqrt(coordinate.share) * fading)


def _likeness(coordinate: Coordinate, space: Space) -> tuple:
    numbers = space.numbers[list(coordinate.atoms)].tolist()
    deciding = {"wag": numbers[:1], "torsion": numbers[1:3]}.get(coordinate.kind, numbers)
    return coordinate.kind, coordinate.stretch < 1.15, *min(deciding, deciding[::-1])
