"""Redundant valence coordinates of one geometry, in which two levels of theory differ locally."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Literal

import numpy as np
from ase.data import covalent_radii

from saddlebench.arrays import Floats, Ints
from saddlebench.chemistry.bonds import PARTIAL_BOND
from saddlebench.geometry.internals import (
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
