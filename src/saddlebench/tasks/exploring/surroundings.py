"""The minimum that is explored: relaxed, checked, and with what all searches need of it."""

from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls.journal import Journal
from saddlebench.calls.keys import fingerprint
from saddlebench.calls.surfaces import Surfaces
from saddlebench.chemistry.vibrations import STEP, analyse
from saddlebench.contract import Point, Prior
from saddlebench.errors import OutOfCalls, OutOfTime, PriorError
from saddlebench.geometry.symmetry import Symmetry
from saddlebench.hessian.estimate import MOST_ATOMS
from saddlebench.methods.differences import difference_hessian
from saddlebench.reactions.reaction import is_molecular
from saddlebench.structures.structure import Structure
from saddlebench.tasks.exploring.checkpoint import Checkpoint
from saddlebench.tasks.exploring.entries import Minimum
from saddlebench.tasks.folder import Folder
from saddlebench.tasks.minimising import minimised
from saddlebench.tasks.problem import Problem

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

    def known_points(self) -> list[Point]:
        """What the latest searches and the minimum teach, with the minimum itself last."""
        found = sorted(self.checkpoint.findings().values(), key=lambda one: one.calls_so_far)
        points = [point for one in found for point in (one.first, one.saddle) if point]
        return [*self.minimum.nearby, *points[-_MOST_SHARED:], self.minimum.point]


def surroundings_of(problem: Problem, checkpoint: Checkpoint) -> Surroundings:
    """The first worker to come relaxes the structure. Raises NoMinimum."""
    with checkpoint.claim("minimum", wait=True):
        if (minimum := checkpoint.read("minimum", Minimum)) is None:
            with Folder(checkpoint.path / "minimum") as folder:
                checkpoint.write("minimum", minimum := _relaxed(problem, folder))
    return Surroundings(problem, checkpoint, minimum)


def _relaxed(problem: Problem, folder: Folder) -> Minimum:
    structure = problem.structure
    key = fingerprint(structure, problem.method, problem.surface)
    journal = Journal(folder.journal("journal"), key)
    with closing(Surfaces(structure, problem.surface, problem.settings, journal)) as surfaces:
        try:
            surfaces.begin()
            surfaces.limit_threads()
            given = surfaces.target(structure.positions)
            point, checks = minimised(problem, surfaces, folder, key, given, full=False)
            low_level = surfaces.low_level(problem.low_level)
            is_learned = point and low_level and not is_molecular(structure)
            nearby = _nearby(surfaces, point) if point and is_learned else []
        except (OutOfCalls, OutOfTime) as error:
            raise NoMinimum(problem.settings.limit_reached(error)) from None
        except RuntimeError as error:
            raise NoMinimum(str(error)) from None
        if point is None or (found := checks[-1].vibrations) is None:
            raise NoMinimum(checks[-1].remark or "its Hessian keeps a negative mode")
        return Minimum(
            point,
            nearby,
            found.frequencies_cm.tolist(),
            _soft_modes(structure, point.positions, low_level) if low_level else [],
            low_level.name if low_level else "",
        )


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
            found = analyse(space, positions, basis, hessian, structure.atoms.get_masses())
            return list(found.directions[:_SOFT_MODES])
    return []
