"""A search behind the interface of ASE's optimizers."""

import math
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, ClassVar

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.optimize.optimize import DEFAULT_MAX_STEPS, Optimizer
from numpy.typing import ArrayLike

from saddlebench.contract import Point
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import EnergyTooHigh, InputError, MethodError
from saddlebench.geometry.space import longest_move
from saddlebench.methods.registry import build_method
from saddlebench.optimizers.restart import Restart, same_place
from saddlebench.search.convergence import OUT_OF_STEPS, ending_of, judge
from saddlebench.search.driver import Search
from saddlebench.search.fingerprint import fingerprint, to_json
from saddlebench.search.record import Record, Status
from saddlebench.search.settings import Settings
from saddlebench.structures.electrons import warn_of_a_lost_charge
from saddlebench.structures.structure import Structure
from saddlebench.tasks.outcome import make_record, needs_verifying, verified


class SaddleOptimizer(Optimizer):
    """Moves `atoms` to a first-order saddle of `atoms.calc`. A step may take several calls.

    It has converged once no atom's force exceeds `fmax` and the curvature along the mode is
    negative. Subclasses set `method` to anything that `find_saddle` takes as one.

    restart: a file from which a new optimizer goes on without repeating a call. Its atoms may be
        at the start or at any later step. The calls are kept beside it, in `RESTART.journal`.
    Other keywords are those of `find_saddle`, or of ASE's Optimizer.
    """

    method: ClassVar[Any]
    fmax: Any

    def __init__(
        self,
        atoms: Atoms,
        restart: str | Path | None = None,
        logfile: IO[str] | str | Path | None = "-",
        trajectory: str | Path | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        seed: int = Settings.seed,
        direction: ArrayLike | None = None,
        verify: bool = False,
        charge: int | None = None,
        multiplicity: int | None = None,
        **kwargs: Any,
    ) -> None:
        # Checked first, because ASE's constructor deletes an old trajectory.
        self._solver = build_method(self.method, parameters)
        self._settings = Settings(seed, max_calls=sys.maxsize, max_seconds=math.inf, verify=verify)
        self._state = {"charge": charge, "multiplicity": multiplicity}
        Structure.of(atoms, **self._state)
        self._direction = direction
        self._appending = bool(kwargs.get("append_trajectory"))
        self._saved: Restart | None = None
        self._search: Search | None = None
        self._can_go_on = False
        self._calculator: Any = None
        self._left_with = ("", False)
        """The problem after our last move, and whether the calculator then held results."""
        self._point: Point
        self._ending: Record | None = None
        super().__init__(atoms, restart=restart, logfile=logfile, trajectory=trajectory, **kwargs)

    @property
    def record(self) -> Record:
        """The last search so far. One that can still go on has the status `max_calls`."""
        if self._search is None:
            self._begin_if_needed()
        return self._ending or self._make_record("max_calls", "the limit of steps was reached")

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
            self._ending = self._make_record(*OUT_OF_STEPS)
        except (EnergyTooHigh, MethodError) as error:
            self._ending = self._make_record(*ending_of(error, self._settings))
        except BaseException:
            self._drop_search()  # the method cannot be entered again
            raise
        else:
            self._ending = None
            self._save(search)

    def converged(self, *_: object, **__: object) -> bool:
        success = self._ending is not None and self._ending.success
        return success and self._is_stationary() and not self._has_changed()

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
        super().close()

    def _iterate(self) -> Iterator[bool]:
        resumed = bool(self._begin_if_needed().history)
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
            self._ending = self._make_record(*ending)
            if needs_verifying(search, self._ending):
                journal = Path(f"{self.restart}.verification") if self.restart else None
                self._ending = verified(search, self._ending, journal)

    def _is_stationary(self, point: Point | None = None) -> bool:
        return longest_move((point or self._point).gradient) < (self.fmax or 0.0)

    def _report(self, observe: bool = True) -> None:
        self.log()
        if observe:
            with _known_results(self.atoms, self._point):
                self.call_observers()

    def _make_record(self, status: Status, reason: str) -> Record:
        assert self._search is not None
        return make_record(
            self._search,
            status,
            reason,
            system=self.atoms.get_chemical_formula(),
            method=self._solver.name,
        )

    def _begin_if_needed(self) -> Search:
        """Return the search, which begins anew if the user has changed the problem."""
        if self._search is not None and self._can_go_on and not self._has_changed():
            return self._search
        self._drop_search()
        if self.atoms.calc is None or isinstance(self.atoms.calc, SinglePointCalculator):
            raise InputError("The atoms have no calculator: set atoms.calc.")
        structure = Structure.of(self.atoms, **self._state)
        warn_of_a_lost_charge(structure.unboxed().atoms, structure.state, "The structure")
        self._calculator, self._search, self._ending = self.atoms.calc, None, None
        spec, steps_done = SurfaceSpec.of(self._calculator), 0
        if self._saved and self._saved.passes_through(structure.positions):
            start = structure.moved_to(self._saved.visited[0])
            if self._key(start, spec) == self._saved.key:  # the restart file is of this search
                structure, steps_done = start, self._saved.method_steps
        journal = None if self.restart is None else Path(f"{self.restart}.journal")
        if journal is not None and self._saved is None:
            journal.unlink(missing_ok=True)  # deleting the restart file asks for a new start
        search = Search(
            structure,
            self._solver,
            spec,
            self._settings,
            direction=self._direction,
            journal=journal,
        )
        self._save(search)
        point = search.surface(search.start.positions)
        for _ in range(steps_done):
            point = next(search).point
        self._search, self._can_go_on = search, True
        self._move_to(point)
        self._save(search)
        return search

    def _key(self, start: Structure, spec: SurfaceSpec) -> str:
        aim = np.asarray(self._direction).tolist()
        return fingerprint(start, self._solver, spec, self._settings.seed, aim)

    def _save(self, search: Search) -> None:
        if self.restart is None:
            return
        visited = [search.start.positions, *(done.point.positions for done in search.history)]
        key = self._key(search.structure, search.spec)
        if self._saved and self._saved.key == key and len(self._saved.visited) > len(visited):
            return  # still replaying
        self._saved = Restart(key, visited)
        self._saved.write(Path(self.restart))

    def _move_to(self, point: Point) -> None:
        self._point = point
        self.atoms.positions = point.positions
        self._left_with = self._problem(), bool(getattr(self._calculator, "results", None))

    def _problem(self) -> str:
        """Everything but the positions that the answer depends on."""
        atoms = self.atoms
        arrays = {name: values for name, values in atoms.arrays.items() if name != "positions"}
        state = [atoms.info.get(key) for key in ("charge", "multiplicity", "spin")]
        return to_json(
            [arrays, state, atoms.cell.array, atoms.pbc, atoms.constraints, self._calculator]
        )

    def _has_changed(self) -> bool:
        """A calculator that was reset may have changed in a way that it does not show."""
        problem, had_results = self._left_with
        return (
            getattr(self.atoms.calc, "stands_in_for", self.atoms.calc) is not self._calculator
            or not same_place(self.atoms.positions, self._point.positions)
            or (had_results and not self._calculator.results)
            or self._problem() != problem
        )

    def _drop_search(self) -> None:
        if self._search is not None:
            self._search.close()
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
