"""A chain of images between two ends, relaxed by ASE's nudged elastic band."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from ase.constraints import FixAtoms
from ase.mep import NEB, idpp_interpolate
from ase.optimize import FIRE
from scipy.optimize import least_squares
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import STEEP
from saddlebench.chemistry.bonds import IN_TOUCH, bond_lengths, laid_over, piece_labels
from saddlebench.contract import Prior, Step
from saddlebench.errors import SurfaceError
from saddlebench.geometry.space import Space, aligned, longest_move, superposed, unit
from saddlebench.methods.peers import SurfaceView
from saddlebench.reactions.ends import Ends
from saddlebench.structures.structure import Structure

_SPRING = 1.0  # eV/Å²
_BOW = 0.1  # Å in each component
_WELL = 0.1  # eV
_RUNAWAY = 3.0  # eV. An image that climbs further has gone up a wall.
_LARGE = 100  # atoms
_MOVING = 0.25  # of the longest move between the ends
_NEIGHBOUR = 3.2  # Å

_APPROACH = 1.1  # Å further apart than at the other end
_CLOSEST = 1.3  # Å between two atoms' covalent spheres
_TRIES = 4


@dataclass(frozen=True)
class _Effort:
    images: int
    stages: tuple[tuple[bool, float, int], ...]
    """Whether the top image climbs, the largest force in eV/Å, and the most steps."""


_THOROUGH = _Effort(11, ((False, 0.5, 60), (True, 0.1, 90)))
_BRIEF = _Effort(7, ((False, 0.5, 10), (True, 0.1, 20)))
"""For a cell or a large molecule, where even the low-level calls count."""


@dataclass(frozen=True, eq=False)
class Band:
    images: Floats
    """(K, N, 3)"""
    energies: Floats | None = None
    """None if it is only interpolated."""

    @property
    def crests(self) -> list[int]:
        if self.energies is None:
            return []
        rises = np.diff(self.energies) > 0
        return (np.flatnonzero(rises[:-1] & ~rises[1:]) + 1).tolist()

    @property
    def top(self) -> int:
        """The index of the highest crest, or else of the middle image."""
        if self.energies is None or not self.crests:
            return len(self.images) // 2
        return max(self.crests, key=self.energies.__getitem__)

    def tangent(self, ends: Ends) -> Floats:
        space, top = ends.reactant.space, self.images[self.top]
        before, after = (aligned(space, self.images[self.top + side], top) for side in (-1, 1))
        return unit(space.without_rigid(top, space.masked(after - before)))

    def shows_the_reaction(self, ends: Ends) -> bool:
        return ends.changed_by(Step(self.images[self.top], self.tangent(ends), 2 * STEEP))

    def halfway(self, ends: Ends) -> Floats:
        """Return where the bonds that differ are half changed, between two images."""
        progress = np.array([ends.progress(image) for image in self.images])
        after = max(1, int((progress > 0).argmax()))
        share = np.interp(0, progress[after - 1 : after + 1], (0, 1))
        one = self.images[after - 1]
        return one + share * (aligned(ends.reactant.space, self.images[after], one) - one)

    def intermediates(self, ends: Ends) -> list[int]:
        """Return the images in a well between two crests whose bonds are those of neither end."""
        found, energies = [], self.energies
        for left, right in zip(self.crests, self.crests[1:], strict=False):
            assert energies is not None
            lowest = left + int(energies[left:right].argmin())
            deep = min(energies[left], energies[right]) - energies[lowest] > _WELL
            if deep and ends.bonds_at(self.images[lowest]) not in ends.bonds:
                found.append(lowest)
        return found


def best_band(ends: Ends, surface: Prior) -> Band | None:
    """Relax the first bands until one is free of doubt, or else take the likeliest."""
    ranked: list[tuple[tuple[bool, bool, bool, float], Band]] = []
    for first in first_bands(ends):
        with suppress(SurfaceError):
            band = relaxed(ends.reactant, first, surface)
            assert band.energies is not None
            in_steps = bool(band.intermediates(ends))
            doubts = not band.crests, not band.shows_the_reaction(ends), in_steps
            if not any(doubts):
                return band
            ranked.append(((*doubts, band.energies[band.top]), band))
    return min(ranked, key=lambda pair: pair[0])[1] if ranked else None


def first_bands(ends: Ends) -> Iterator[Band]:
    """Yield ways to interpolate, the likeliest first. Each is slightly bowed, off any symmetry."""
    structure = ends.reactant
    space, given = structure.space, (structure.positions, ends.product)
    in_touch = not any(piece_labels(space, end, IN_TOUCH).any() for end in given)
    if in_touch or space.periodic:
        yield _interpolated(structure, *given, bow=0.1 * _BOW)
    reactant = docked(space, *given)
    product = docked(space, ends.product, reactant)
    if reactant is not given[0] or product is not given[1]:
        yield _interpolated(structure, reactant, product, bow=0.1 * _BOW)
    yield _interpolated(structure, reactant, product, bow=3 * _BOW)


def relaxed(structure: Structure, band: Band, surface: Prior) -> Band:
    neb, effort = _neb(structure, band.images), _effort(structure)
    onlookers = _onlookers(structure.space, band) if effort is _BRIEF else []
    for image in neb.images:
        image.calc = SurfaceView(surface)
        image.constraints = [*image.constraints, *onlookers]
    neb.remove_rotation_and_translation &= not onlookers
    highest = np.inf
    for neb.climb, fmax, steps in effort.stages:
        FIRE(neb, logfile=None).run(fmax=fmax, steps=steps)
        energies = np.array([image.get_potential_energy() for image in neb.images])
        if neb.climb and energies.max() > highest + _RUNAWAY:
            break
        band = Band(np.array([image.positions for image in neb.images]), energies)
        highest = energies.max()
        if energies[1:-1].argmax() + 1 not in band.crests:
            break  # the highest image would climb on past the end
    return band


def _effort(structure: Structure) -> _Effort:
    return _BRIEF if structure.periodic or len(structure) > _LARGE else _THOROUGH


def _onlookers(space: Space, band: Band) -> list[FixAtoms]:
    """Hold the atoms far from the reaction: the ends place them better than the low level."""
    moves = np.linalg.norm(band.images[-1] - band.images[0], axis=1)
    middle = band.images[len(band.images) // 2]
    movers = middle[moves > _MOVING * moves.max()]
    far = np.linalg.norm(space.shortest(middle[:, None] - movers), axis=2).min(axis=1) > _NEIGHBOUR
    return [FixAtoms(mask=far)] if far.any() else []


def _interpolated(structure: Structure, reactant: Floats, product: Floats, bow: float) -> Band:
    space, shares = structure.space, np.linspace(0, 1, _effort(structure).images)[:, None, None]
    way = laid_over(space, product, reactant) - reactant
    aside = space.masked(np.random.default_rng(0).normal(0, bow, way.shape))
    if _effort(structure) is _BRIEF:
        aside *= np.linalg.norm(way, axis=1, keepdims=True) / longest_move(way)
    neb = _neb(structure, reactant + shares * way + 4 * shares * (1 - shares) * aside)
    if len(structure) <= _LARGE:  # it takes all pairs
        idpp_interpolate(neb, traj=None, log=None, mic=space.periodic)
    return Band(np.array([image.positions for image in neb.images]))


def _neb(structure: Structure, images: Floats) -> NEB:
    free = structure.space.floating
    frames = [structure.frame(positions) for positions in images]
    return NEB(frames, k=_SPRING, method="improvedtangent", remove_rotation_and_translation=free)


def docked(space: Space, positions: Floats, other: Floats) -> Floats:
    """Move each molecule rigidly, so that it faces the atoms that it meets at the `other` end."""
    labels, others = piece_labels(space, positions), piece_labels(space, other)
    if not labels.any() or not space.floating:
        return positions
    first, second = np.triu_indices(len(labels), 1)
    apart = labels[first] != labels[second]
    closest = (bond_lengths(space.numbers, first, second) + _CLOSEST)[apart]
    wanted = np.maximum(pdist(other)[apart] + _APPROACH, closest)
    weights = (others[first] == others[second])[apart] * (closest / wanted) ** 3
    pieces = [labels == label for label in np.unique(labels)]
    laid = positions.copy()
    for piece in pieces:
        laid[piece] = superposed(positions[piece], other[piece])

    def placed(poses: Floats) -> Floats:
        moved = laid.copy()
        for piece, (turn, shift) in zip(pieces[1:], poses.reshape(-1, 2, 3), strict=True):
            centre = laid[piece].mean(axis=0)
            moved[piece] = Rotation.from_rotvec(turn).apply(laid[piece] - centre) + centre + shift
        return moved

    def misfit(poses: Floats) -> Floats:
        distances = pdist(placed(poses))[apart]
        clashes = 3 * np.minimum(distances - closest, 0.0)
        return np.concatenate([weights * (distances - wanted), clashes, 0.02 * poses])

    starts = np.random.default_rng(0).normal(size=(_TRIES, 6 * len(pieces) - 6))
    starts[0] *= 0.01
    best = min(
        (least_squares(misfit, start, xtol=1e-4) for start in starts), key=lambda fit: fit.cost
    )
    return placed(best.x)
