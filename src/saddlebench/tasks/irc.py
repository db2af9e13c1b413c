"""The check of what a saddle joins: the IRC down each side, and the Hessians of its minima."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np
from ase import Atoms

from saddlebench.arrays import Floats
from saddlebench.contract import Point
from saddlebench.engines.base import Engine
from saddlebench.errors import OutOfCalls, OutOfTime, PriorError, SurfaceError
from saddlebench.guesses.ends import ROLES
from saddlebench.methods.descent import descend, first_moves
from saddlebench.search.counted import CountedSurface
from saddlebench.search.progress import announce
from saddlebench.search.record import SIDES, Descent, Record
from saddlebench.surrogate.levels import parameters_of
from saddlebench.surrogate.path import ModelPath, PathPoint
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.saddle import Saddle
from saddlebench.tasks.summary import forwards
from saddlebench.tasks.true_hessian import TrueHessian
from saddlebench.tasks.verdict import NO_WAY_DOWN, mode_change
from saddlebench.tasks.verification import thermo_of

_SAME_MODE = 0.5  # overlap
_LEAST_BARRIER = 1e-4  # eV


def is_needed(problem: Problem, record: Record) -> bool:
    """Unless the user has said, it runs where nothing else shows that the reaction is theirs."""
    if problem.settings.connect is not None:
        return problem.settings.connect
    if problem.bonds and record.kind != "fell_apart":
        return not problem.bonds.is_part_of(mode_change(record))
    return problem.ends is not None


def connected(saddle: Saddle, record: Record) -> Record:
    """Add both descents. With two ends, `reverse` is the side of the reactant."""
    assert record.mode is not None
    # The method's own mode keeps these journals valid when a Hessian is asked for later.
    mode, hessian_calls = forwards(saddle.start, saddle.point.positions, saddle.last.mode), 0
    began_on_the_hessian = saddle.has_journal("connect-reverse", record.verify_calls, "path")
    if began_on_the_hessian or abs(np.vdot(mode, record.mode)) < _SAME_MODE:
        mode, hessian_calls = record.mode, record.verify_calls
    if np.vdot(mode, record.mode) < 0:
        record = _turned(record)
    record = replace(record, descents=tuple(_Descents(saddle, mode, (hessian_calls, "path"))))
    return _named(saddle.problem, record)


def _named(problem: Problem, record: Record) -> Record:
    if not (ends := problem.ends):
        return record
    reached = [
        replace(side, end="" if side.failure else ends.which_end(side.path[-1].positions))
        for side in record.descents
    ]
    record, roles = replace(record, descents=tuple(reached)), [side.role for side in reached]
    if sum(map(str.__eq__, roles, ROLES[::-1])) > sum(map(str.__eq__, roles, ROLES)):
        record = _turned(record)
    named = (replace(side, name=role) for side, role in zip(record.descents, ROLES, strict=True))
    return replace(record, descents=tuple(named))


def _turned(record: Record) -> Record:
    assert record.mode is not None
    sides = zip(record.descents[::-1], SIDES, strict=False)
    return replace(
        record,
        mode=-record.mode,
        bonds_formed=record.bonds_broken,
        bonds_broken=record.bonds_formed,
        descents=tuple(replace(descent, side=side, name=side) for descent, side in sides),
    )


class _Descents:
    """Each side has its own journal, and the search's limits to itself."""

    def __init__(self, saddle: Saddle, mode: Floats, inputs: tuple[object, ...]) -> None:
        self._saddle, self._mode, self._inputs = saddle, mode, inputs
        self._structure, self._settings = saddle.problem.structure, saddle.problem.settings
        self._model: ModelPath | None = None

    def __iter__(self) -> Iterator[Descent]:
        curvature, seed = self._saddle.last.curvature, self._settings.seed
        moves = first_moves(self._structure.space, self._mode, curvature, seed)
        for count, (side, move) in enumerate(zip(SIDES, moves, strict=True), 1):
            announce(f"IRC, side {count} of 2")
            yield self._descent(side, move)

    def _descent(self, side: str, move: Floats) -> Descent:
        saddle, surfaces = self._saddle, self._saddle.surfaces
        journal = saddle.journal(f"connect-{side}", *self._inputs)
        steps, failure, counted = [PathPoint(saddle.point, True)], "", None
        with ExitStack() as stack:
            try:
                engine = stack.enter_context(saddle.engine(journal, new=True))
                counted = surfaces.counted(engine, journal, self._settings.max_calls)
                surfaces.check_time = counted.check_time
                for step in self._steps(move, counted):
                    steps.append(step)
                    counted.check_time()
            except (OutOfCalls, OutOfTime) as error:
                failure = self._settings.limit_reached(error)
            except RuntimeError as error:  # of the surface, or of ASE's line search
                failure = str(error)
            while not steps[-1].is_true:
                steps.pop()  # an energy that is reported is never the surrogate's
            bottom = steps[-1].point
            if not failure and bottom.energy > saddle.point.energy - _LEAST_BARRIER:
                failure = NO_WAY_DOWN
            calls = counted.calls if counted else 0
            descent = Descent(side, self._frames(steps), calls, failure, name=side)
            if self._settings.verify_minima and not failure:
                return self._with_hessian(descent, bottom, engine)
            return descent

    def _steps(self, move: Floats, counted: CountedSurface) -> Iterator[PathPoint]:
        """Where the surrogate does not reach the minimum, a plain minimiser goes on."""
        fmax = self._settings.fmax
        last: Floats = self._saddle.point.positions + move
        with suppress(PriorError):
            self._model = self._model or self._new_model()
            for step in self._model.descend(move, counted, fmax) if self._model else ():
                yield step
                last = step.point.positions
                if step.is_last:
                    return
        for point in descend(self._structure, last, counted, fmax):
            yield PathPoint(point, True)

    def _new_model(self) -> ModelPath | None:
        surfaces, problem = self._saddle.surfaces, self._saddle.problem
        prior = next(iter(surfaces.low_levels), None) or surfaces.low_level(problem.low_level)
        if prior is None:
            return None
        known = [*surfaces.target.points(), self._saddle.point]
        masses, parameters = self._structure.atoms.get_masses(), parameters_of(problem.method)
        return ModelPath(self._structure.space, masses, known, self._mode, prior, parameters)

    def _frames(self, steps: list[PathPoint]) -> list[Atoms]:
        """A point above the saddle is a trial that was given up, or the nudge off its symmetry."""
        frames = []
        for step in steps:
            point = self._model.corrected(step) if self._model else step.point
            if point.energy <= self._saddle.point.energy:
                frames.append(self._structure.frame(point.positions, point.energy, point.gradient))
                frames[-1].info["surface"] = "true_surface" if step.is_true else "model"
        while frames[-1].info["surface"] == "model":
            frames.pop()
        return frames

    def _with_hessian(self, descent: Descent, bottom: Point, engine: Engine) -> Descent:
        announce("Hessian at its minimum")
        stage = f"verification-{descent.side}"
        journal = self._saddle.journal(stage, *self._inputs, descent.calls)
        hessian = TrueHessian(engine, self._structure, journal, self._settings.max_seconds)
        try:
            found = hessian.at(bottom.positions)
        except (SurfaceError, OutOfTime) as error:
            remark = f"its Hessian failed ({str(error) or 'out of time'})"
            return replace(descent, hessian_calls=hessian.calls, remark=remark)
        if found.negative_modes:
            failure = f"its Hessian has a mode of {found.imaginary_cm or 0:.0f}i cm⁻¹"
            return replace(descent, hessian_calls=hessian.calls, failure=failure)
        thermo = thermo_of(self._saddle.problem, bottom, found)
        return replace(descent, hessian_calls=hessian.calls, thermo=thermo)
