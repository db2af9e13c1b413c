"""A search behind the interface of ASE's optimizers."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, ClassVar

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.optimize.optimize import DEFAULT_MAX_STEPS, Optimizer
from ase.parallel import world

from saddlebench.api.search import completed
from saddlebench.arrays import Floats
from saddlebench.calls import keys
from saddlebench.calls.driver import OUT_OF_STEPS, Ending, Search, ending_of, judge
from saddlebench.calls.settings import Settings
from saddlebench.calls.store import Store
from saddlebench.contract import Point
from saddlebench.errors import EnergyTooHigh, InputError, MethodError
from saddlebench.geometry.space import longest_move
from saddlebench.jobs.problem import Problem
from saddlebench.jobs.route import Route
from saddlebench.jobs.search import SaddleSearch
from saddlebench.methods.registry import build_method
from saddlebench.optimizers.restart import Restart, RestartFiles, method_steps, same_place
from saddlebench.results.record import Record
from saddlebench.results.view import record_of
from saddlebench.structures.structure import Structure

_OF_THE_PROBLEM = (
    *("parameters", "charge", "multiplicity", "direction", "form", "break_"),
    *("product", "guess", "band_surface", "hold", "scan"),
)
_OF_THE_SETTINGS = (
    *("seed", "temperature", "max_energy_rise"),
    *("estimate", "verify", "connect", "verify_minima"),
    *("mapping", "strategy", "refine", "separate", "standard_state"),
)
_UNFINISHED = Ending("max_calls", "the limit of steps was reached")


class SaddleOptimizer(Optimizer):
    """Moves `atoms` to a first-order saddle of `atoms.calc`. A step may take several calls.

    It has converged once no atom's force exceeds `fmax` and the Hessian has one negative mode.
    Subclasses set `method` to anything that `find_saddle` takes as one.

    restart: a file from which a new optimizer goes on without repeating a call. Its atoms may be
        at the start or at any later step. The calls are kept beside it, in `RESTART.checkpoints`.
    Other keywords are those of `find_saddle`, or of ASE's Optimizer. With a `product`, the atoms
    are the reactant, and first move to the guess.
    """

    method: ClassVar[Any]
    fmax: Any

    def __init__(
        self,
        atoms: Atoms,
        restart: str | Path | None = None,
        logfile: IO[str] | str | Path | None = "-",
        trajectory: str | Path | None = None,
        **kwargs: Any,
    ) -> None:
        # Checked first, because ASE's constructor deletes an old trajectory.
        self._asked = {name: kwargs.pop(name) for name in _OF_THE_PROBLEM if name in kwargs}
        chosen = {name: kwargs.pop(name) for name in _OF_THE_SETTINGS if name in kwargs}
        chosen.setdefault("estimate", True)
        self._settings = Settings(max_calls=sys.maxsize, max_seconds=math.inf, **chosen)
        self._solver = build_method(self.method, self._asked.get("parameters"))
        Structure.of(atoms, **{key: self._asked.get(key) for key in ("charge", "multiplicity")})
        self._appending = bool(kwargs.get("append_trajectory"))
        self._saved: Restart | None = None
        self._job: SaddleSearch | None = None
        self._can_go_on = False
        self._calculator: Any = None
        self._left_with = ("", False)
        """`_physics` after our last move, and whether the calculator then held results."""
        self._point: Point
        self._ending: Record | None = None
        self._turns: list[float] = []
        self._files = RestartFiles(Path(restart), kwargs.get("comm", world)) if restart else None
        restart = self._files.path if self._files else None
        super().__init__(atoms, restart=restart, logfile=logfile, trajectory=trajectory, **kwargs)

    @property
    def record(self) -> Record:
        """The last search so far. One that can still go on has the status `max_calls`."""
        if self._job is None:
            self._begin_if_needed()
        job = self._job
        assert job is not None
        if self._ending is not None:
            return self._ending
        job.attempts.current.ending = _UNFINISHED
        return record_of(
            job, Route.of(job.unchecked(job.attempts.current), job.cost, job.attempts.current)
        )

    def run(self, fmax: float = 0.05, steps: int = DEFAULT_MAX_STEPS) -> bool:  # type: ignore[override]
        *_, converged = self.irun(fmax, steps)
        return converged

    def irun(self, fmax: float = 0.05, steps: int = DEFAULT_MAX_STEPS) -> Iterator[bool]:  # type: ignore[override]
        if not fmax >= 0:
            raise InputError(f"fmax must be zero or more, not {fmax!r}.")
        self.fmax, self.max_steps = fmax, self.nsteps + steps
        return self._iterate()

    def step(self) -> None:
        search = self._begin_if_needed()
        try:
            self._move_to(next(search).point)
        except StopIteration:
            self._end(OUT_OF_STEPS)
        except (EnergyTooHigh, MethodError) as error:
            self._end(ending_of(error, self._settings))
        except BaseException:
            self._drop_search()  # the method cannot be entered again
            raise
        else:
            self._ending = None
            self._save()

    def converged(self, *_: object, **__: object) -> bool:
        solved = self._ending is not None and self._ending.solved
        return solved and self._is_stationary() and not self._has_changed()

    def read(self) -> None:
        self._saved = Restart.read(Path(str(self.restart)))

    def log(self, *_: object) -> None:
        search, name = self._begin_if_needed(), type(self).__name__
        if self.nsteps == 0:
            self.logfile.write(
                f"{'':{len(name)}}  Step {'Time':>8} {'Energy':>15} {'fmax':>15} "
                f"{'Curvature':>11} {'Calls':>6}\n"
            )
        calls = search.surface.calls
        curvature = f"{search.history[-1].curvature:.4f}" if search.history else "-"
        self.logfile.write(
            f"{name}:  {self.nsteps:3d} {time.strftime('%H:%M:%S')} {self._point.energy:15.6f} "
            f"{longest_move(self._point.gradient):15.6f} {curvature:>11} {calls:6d}\n"
        )

    def close(self) -> None:
        self._drop_search()
        if self._files:
            self._files.lock.close()
        super().close()

    def _iterate(self) -> Iterator[bool]:
        resumed = bool(self._begin_if_needed().history or self._turns)
        self._judge()
        if self.nsteps == 0:
            self._report(observe=not (resumed and self._appending))
        yield self.converged()
        while self._ending is None and self.nsteps < self.max_steps:
            self.step()
            if self._ending is None:
                self.nsteps += 1
                self._judge()
                self._report()
            yield self.converged()
        if self._ending is not None and self._ending.message:
            self.logfile.write(f"{self._ending.status}: {self._ending.message}\n")
        if self._ending is not None and self._ending.success and self._ending.reason:
            self.logfile.write(f"{self._ending.outcome}: {self._ending.reason}\n")

    def _judge(self) -> None:
        """Set `_ending` if the search is over at this `fmax`."""
        search = self._begin_if_needed()
        if self._ending is not None and self._ending.status in ("converged", "not_a_saddle"):
            self._ending = self._ending if self._is_stationary() else None
        if self._ending is not None or not search.history:
            return
        ending = judge(search, self._is_stationary)
        self._move_to(search.history[-1].point)
        if ending is not None:
            self._end(ending)

    def _end(self, ending: Ending) -> None:
        """Go on to another attempt, or else run the checks and move to the result."""
        assert self._job is not None
        attempts = self._job.attempts
        if self._job.goes_on_after(ending):
            self._ending = None
            self._turns.append(float(self.fmax or 0.0))
            self._save()
            return
        self._ending = record = completed(self._job)
        if record.atoms is not None and attempts.best.search.history:
            gradient = -record.atoms.get_forces(apply_constraint=False)
            self._point = Point(record.atoms.positions, record.energy_saddle or 0.0, gradient)
        self._move_to(self._point)
        self._save()

    def _is_stationary(self, point: Point | None = None) -> bool:
        return longest_move((point or self._point).gradient) < (self.fmax or 0.0)

    def _report(self, observe: bool = True) -> None:
        self.log()
        if observe:
            with _known_results(self.atoms, self._point):
                self.call_observers()

    def _begin_if_needed(self) -> Search:
        """Return the attempt under way. All begins anew if the user has changed the problem."""
        if self._job is not None and self._can_go_on and not self._has_changed():
            return self._job.attempts.current.search
        self._drop_search()
        if self.atoms.calc is None or isinstance(self.atoms.calc, SinglePointCalculator):
            raise InputError("The atoms have no calculator: set atoms.calc.")
        self._calculator, self._job, self._ending = self.atoms.calc, None, None
        problem, saved = self._problem_and_its_restart()
        store = self._files.store(is_new=self._saved is None) if self._files else Store()
        self._job = job = SaddleSearch(problem, store)
        if job.guesses.first.failure:
            raise MethodError(job.guesses.first.failure)
        self._turns = []
        self._save()
        self._move_to(job.attempts.current.search.evaluate_start())
        self._can_go_on = True
        if saved:
            self._replay(job, saved)
        return job.attempts.current.search

    def _problem_and_its_restart(self) -> tuple[Problem, Restart | None]:
        """If the restart file is of this search, it began where that file says."""

        def problem_from(positions: Floats) -> Problem:
            atoms, name = self.atoms.copy(), self.atoms.get_chemical_formula()
            atoms.positions = positions
            given = atoms, self.method, self._calculator, self._settings
            return Problem.of(*given, name=name, **self._asked)

        if self._saved and self._saved.passes_through(self.atoms.positions):
            problem = problem_from(self._saved.visited[0])
            if self._saved.is_of(self._key(problem)):
                return problem, self._saved
        return problem_from(self.atoms.positions), None

    def _replay(self, job: SaddleSearch, saved: Restart) -> None:
        """Take the saved steps again, which the journals answer."""
        fmax, steps = self.fmax, saved.steps
        if steps is None:  # then `run` goes through several attempts again
            steps = 0 if job.problem.ends or job.problem.scan else method_steps(saved.visited)
        for turn, self.fmax in enumerate(saved.turns):
            while len(self._turns) == turn and self._ending is None:
                self.step()
                self._judge()
        self.fmax = fmax
        for _ in range(steps):
            if self._ending is None:
                self.step()

    def _key(self, problem: Problem) -> keys.Key:
        aim: list[object] = [np.asarray(self._asked.get("direction"))]
        if problem.ends or problem.bonds:
            aim.append(problem.ends.product if problem.ends else problem.direction)
        return keys.restart(
            problem.structure, self._solver, problem.surface, problem.settings.seed, aim
        )

    def _save(self) -> None:
        if self.restart is None or (job := self._job) is None:
            return
        starts = [job.problem.structure, *([job.surfaces.structure] if job.problem.ends else [])]
        visited = [start.positions for start in starts]
        visited += [done.point.positions for done in job.attempts.steps]
        if self._ending and self._ending.steps:
            visited.append(self._point.positions)
        key = self._key(job.problem)
        if self._saved and self._saved.is_of(key) and len(self._saved.visited) > len(visited):
            return  # still replaying
        search = job.attempts.current.search
        last = [search.start.positions, *(done.point.positions for done in search.history)]
        self._saved = Restart(key.name, visited, list(self._turns), method_steps(last))
        self._saved.write(Path(self.restart))

    def _move_to(self, point: Point) -> None:
        self._point = point
        self.atoms.positions = point.positions
        self._left_with = self._physics(), bool(getattr(self._calculator, "results", None))

    def _physics(self) -> str:
        """Everything but the positions that the answer depends on."""
        atoms = self.atoms
        arrays = {name: values for name, values in atoms.arrays.items() if name != "positions"}
        state = [atoms.info.get(key) for key in ("charge", "multiplicity", "spin")]
        return keys.to_json(
            [arrays, state, atoms.cell.array, atoms.pbc, atoms.constraints, self._calculator]
        )

    def _has_changed(self) -> bool:
        """A calculator that was reset may have changed in a way that it does not show."""
        physics, had_results = self._left_with
        return (
            getattr(self.atoms.calc, "stands_in_for", self.atoms.calc) is not self._calculator
            or not same_place(self.atoms.positions, self._point.positions)
            or (had_results and not self._calculator.results)
            or self._physics() != physics
        )

    def _drop_search(self) -> None:
        if self._job is not None:
            self._job.close()
        self._can_go_on = False


@contextmanager
def _known_results(atoms: Atoms, point: Point) -> Iterator[None]:
    """Let observers read the energy and forces without a call.

    The calculator's own cache holds its last geometry, which may be a dimer's image.
    """
    calculator = atoms.calc
    check_state = getattr(calculator, "check_state", None)
    if check_state is not None and not check_state(atoms):
        yield
        return
    atoms.calc = SinglePointCalculator(
        atoms, energy=point.energy, free_energy=point.energy, forces=-point.gradient
    )
    atoms.calc.stands_in_for = calculator
    try:
        yield
    finally:
        atoms.calc = calculator
