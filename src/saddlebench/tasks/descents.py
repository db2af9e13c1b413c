"""Down each side of a saddle: along the IRC, to a minimum that has passed its check."""

from collections.abc import Iterator
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace

from ase import Atoms

from saddlebench.arrays import Floats
from saddlebench.calls.counted import CountedSurface
from saddlebench.calls.progress import announce
from saddlebench.errors import OutOfCalls, OutOfTime, PriorError
from saddlebench.methods.descent import descend, first_moves, move_down
from saddlebench.results.record import SIDES, Descent
from saddlebench.surrogate.levels import parameters_of
from saddlebench.surrogate.path import ModelPath, PathPoint
from saddlebench.tasks.minimising import MOST_ESCAPES
from saddlebench.tasks.saddle import Saddle
from saddlebench.tasks.summary import joined, spin_warning
from saddlebench.tasks.verdict import NO_WAY_DOWN
from saddlebench.tasks.verification import Lender, Measured, Site, checked

_LEAST_BARRIER = 1e-4  # eV


class Descents:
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

    def _descent(self, side: str, first_move: Floats) -> Descent:
        saddle, top = self._saddle, self._saddle.point
        journal = saddle.journal(f"connect-{side}", *self._inputs)
        steps, failure, counted = [PathPoint(top, True)], "", None
        checks: list[Measured] = []
        is_home = False
        move: Floats | None = first_move
        with ExitStack() as stack:
            try:
                engine = stack.enter_context(saddle.engine(journal, new=True))
                counted = saddle.surfaces.along_a_path(engine, journal)
                counted.begin_at(top.positions, saddle.solution)
                while move is not None:
                    saddle.surfaces.check_time = counted.check_time
                    for step in self._steps(steps[-1], move, counted):
                        steps.append(step)
                        counted.check_time()
                        if is_home := step.is_true and saddle.problem.is_home(step.point):
                            break
                    if steps[-1].point.energy > top.energy - _LEAST_BARRIER:
                        failure = NO_WAY_DOWN
                        break
                    if is_home:
                        break
                    move = self._checked(
                        side, steps[-1], counted, lambda _: nullcontext(engine), checks
                    )
            except (OutOfCalls, OutOfTime) as error:
                failure = self._settings.limit_reached(error)
            except RuntimeError as error:  # of the surface, or of ASE's line search
                failure = str(error)
        while not steps[-1].is_true:
            steps.pop()  # an energy that is reported is never the surrogate's
        descent = Descent(side, self._frames(steps), counted.calls if counted else 0, failure)
        descent = replace(descent, name=side, hessian_calls=sum(check.calls for check in checks))
        if failure or counted is None:
            return descent
        spin_squared = counted.spin_squared(steps[-1].point)
        remark = spin_warning(spin_squared, self._structure.multiplicity)
        descent = replace(descent, spin_squared=spin_squared, remark=remark)
        return _with_check(descent, checks[-1]) if checks and not is_home else descent

    def _steps(
        self, origin: PathPoint, move: Floats, counted: CountedSurface
    ) -> Iterator[PathPoint]:
        """Where the surrogate does not reach the minimum, a plain minimiser goes on."""
        fmax = self._settings.fmax
        last: Floats = origin.point.positions + move
        with suppress(PriorError):
            if model := self._model or self._new_model():
                self._model = model
                is_top = origin.point is self._saddle.point
                for step in (
                    model.descend(move, counted, fmax)
                    if is_top
                    else model.escape(origin.point, move, counted, fmax)
                ):
                    yield step
                    last = step.point.positions
                    if step.is_last:
                        return
        for point in descend(self._structure, last, counted, fmax):
            yield PathPoint(point, True)

    def _checked(
        self,
        side: str,
        end: PathPoint,
        counted: CountedSurface,
        lend: Lender,
        checks: list[Measured],
    ) -> Floats | None:
        """Add the check of a minimum. Return the move off it, if it has a negative mode."""
        suffix = f"-{side}" + f"-{len(checks) + 1}" * bool(checks)
        known = [*counted.points(), end.point]
        site = Site("its minimum", suffix, (*self._inputs, counted.calls), known)
        with counted.paused():
            check = checked(self._saddle, site, lend, self._settings.verify_minima)
        if check is None:
            return None
        checks.append(check)
        found = check.vibrations
        if not (self._settings.estimate and found and found.negative_modes):
            return None
        if len(checks) > MOST_ESCAPES:
            return None
        announce("Going down a negative mode")
        return move_down(self._structure.space, end.point, found.directions[0], found.curvatures[0])

    def _new_model(self) -> ModelPath | None:
        if (prior := self._saddle.low_level()) is None:
            return None
        known = [*self._saddle.problem.known, *self._saddle.surfaces.target.points()]
        known.append(self._saddle.point)
        masses = self._structure.atoms.get_masses()
        parameters = parameters_of(self._saddle.problem.method)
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


def _with_check(descent: Descent, check: Measured) -> Descent:
    if (found := check.vibrations) is None:
        return replace(
            descent, remark=joined(f"its Hessian failed ({check.remark})", descent.remark)
        )
    descent = replace(descent, hessian=check.hessian)
    if found.negative_modes:
        frequency = f" of {found.imaginary_cm:.0f}i cm⁻¹" if found.imaginary_cm else ""
        return replace(descent, failure=f"its Hessian has a negative mode{frequency}")
    return replace(descent, thermo=check.thermo)
