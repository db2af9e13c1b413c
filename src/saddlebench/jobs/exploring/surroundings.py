"""The minimum that is explored: relaxed, checked, and with what all searches need of it."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saddlebench.arrays import Floats, Ints
from saddlebench.calls.driver import stopped_by
from saddlebench.calls.surfaces import Surfaces
from saddlebench.chemistry.vibrations import STEP, Hessian, symmetric
from saddlebench.contract import Point, Prior
from saddlebench.errors import OutOfCalls, OutOfTime, PriorError
from saddlebench.geometry.symmetry import Symmetry
from saddlebench.hessian.estimate import MOST_ATOMS
from saddlebench.jobs.exploring.checkpoint import SAME_PLACE, Checkpoint, Minimum
from saddlebench.jobs.minimise import minimum_from, relaxing
from saddlebench.jobs.problem import Problem
from saddlebench.methods.differences import difference_hessian
from saddlebench.reactions.reaction import is_molecular
from saddlebench.structures.structure import Structure

HEADS_FOR, SAME_ENERGY = 0.1, 0.01
"""eV from a known point: on the way to it, and at rest."""
_SOFT_MODES = 2
_MOST_SHARED, _NEARBY = 10, 2  # points
_SHAKE = 0.07  # Å


class NoMinimum(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Surroundings:
    problem: Problem
    checkpoint: Checkpoint
    minimum: Minimum

    @cached_property
    def structure(self) -> Structure:
        return self.problem.structure.moved_to(self.minimum.point.positions)

    @cached_property
    def symmetry(self) -> Symmetry:
        atoms = self.structure.atoms
        moments = atoms.get_initial_magnetic_moments()
        labels = np.column_stack([atoms.numbers, atoms.get_masses(), moments]).round(1)
        return Symmetry(self.structure.space, atoms.positions, labels)

    def order_at_home(self, point: Point) -> Ints | None:
        """If a descent from there can only end in the minimum, return its atoms in that order."""
        is_level = -SAME_ENERGY < point.energy - self.minimum.point.energy < HEADS_FOR
        return self.symmetry.order_of_the_minimum(point.positions, SAME_PLACE) if is_level else None

    def known_points(self) -> list[Point]:
        """What the latest searches and the minimum teach, with the minimum itself last."""
        found = sorted(self.checkpoint.findings().values(), key=lambda one: one.calls_so_far)
        points = [point for one in found for point in (one.first, one.saddle) if point]
        return [*self.minimum.nearby, *points[-_MOST_SHARED:], self.minimum.point]


def surroundings_of(problem: Problem, checkpoint: Checkpoint) -> Surroundings:
    """The first worker to come relaxes the structure. Raises NoMinimum."""
    with checkpoint.claim("minimum", wait=True):
        if (minimum := checkpoint.read("minimum", Minimum)) is None:
            checkpoint.write("minimum", minimum := _relaxed(problem, checkpoint))
    return Surroundings(problem, checkpoint, minimum)


def _relaxed(problem: Problem, checkpoint: Checkpoint) -> Minimum:
    structure = problem.structure
    with relaxing(problem, checkpoint) as surfaces:
        found = minimum_from(problem, surfaces, structure.positions, keeps_bonds=False, full=False)
        if not ((minimum := found.minimum) and minimum.hessian) or found.is_another_point:
            raise NoMinimum(found.outcome.in_words(structure.space))
        low_level, point = surfaces.low_level(problem.low_level), minimum.point
        try:
            nearby = _nearby(surfaces, point) if low_level and not is_molecular(structure) else []
        except (OutOfCalls, OutOfTime, RuntimeError) as error:
            raise NoMinimum(stopped_by(error, problem.settings).cause) from None
        soft_modes = _soft_modes(structure, point.positions, low_level) if low_level else []
        name = low_level.name if low_level else ""
        return Minimum(point, nearby, minimum.vibrations[0].tolist(), soft_modes, name)


def _nearby(surfaces: Surfaces, point: Point) -> list[Point]:
    shakes = np.random.default_rng(0).normal(0, _SHAKE, (_NEARBY, *point.positions.shape))
    targets = point.positions + surfaces.structure.space.masked(shakes)
    return [surfaces.target.advance(point.positions, target) for target in targets]


def _soft_modes(structure: Structure, positions: Floats, low_level: Prior) -> list[Floats]:
    space = structure.space
    if space.floating and len(structure) <= MOST_ATOMS:
        with suppress(PriorError):
            basis = space.internal_basis(positions)
            hessian = difference_hessian(low_level, positions, basis, STEP)
            return list(Hessian(basis, symmetric(hessian)).directions[:_SOFT_MODES])
    return []
