"""What other people's optimisers need: a calculator, a first Hessian, a mode, and their loop."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, all_changes
from greenlet import GreenletExit, getcurrent, greenlet

from saddlebench.arrays import Floats
from saddlebench.contract import Method, Point, Prior, Start, Step, Surface
from saddlebench.errors import EngineLost, SurfaceError
from saddlebench.geometry.space import Space
from saddlebench.methods.differences import difference_hessian

_NUDGE = 1e-5  # Å
_DIFFERENCE = 0.005  # Å
_LIKE_THE_AIM = 0.3  # overlap

Report = Callable[[Step], None]


class SurfaceView(Calculator):
    implemented_properties = ["energy", "free_energy", "forces"]

    def __init__(self, surface: Prior, same_within: float = 1e-10) -> None:
        """ASE's band aligns its images whenever it is asked, which moves them by rounding (Å)."""
        super().__init__()
        self._surface, self._same_within = surface, same_within

    def check_state(self, atoms: Any, tol: float = 0.0) -> list[str]:
        return super().check_state(atoms, self._same_within)

    def calculate(
        self, atoms: Any = None, properties: Any = None, changes: Any = all_changes
    ) -> None:
        super().calculate(atoms, properties, changes)
        point = self._surface(atoms.get_positions())
        self.results = {"energy": point.energy, "free_energy": point.energy}
        self.results["forces"] = -point.gradient


def evaluate(surface: Surface, start: Start, positions: Floats) -> Point:
    """Call the surface for an optimiser that cannot be told that its step was cut."""
    # Some hold their constraints only to a tolerance.
    positions = np.where(start.space.movable, positions, start.positions)
    try:
        return surface(positions)
    except EngineLost:
        raise
    except SurfaceError:
        back = start.positions - positions
        return surface(positions + _NUDGE * back / max(float(np.linalg.norm(back)), _NUDGE))


def atoms_on(start: Start, surface: Surface) -> Atoms:
    """Return the start for an ASE optimiser: with no constraints, and no force on fixed atoms."""
    space = start.space
    calculator = SurfaceView(partial(evaluate, surface, start), same_within=1e-15)
    return Atoms(
        space.numbers, start.positions, cell=space.cell, pbc=space.pbc, calculator=calculator
    )


def cartesian_hessian(
    surface: Prior, space: Space, positions: Floats, aim: Floats | None
) -> Floats:
    """Return the (3N, 3N) Hessian. Make `aim` its lowest mode, unless that is like it already."""
    movable = np.eye(positions.size)[:, space.movable.ravel()]
    measured = difference_hessian(surface, positions, movable, _DIFFERENCE)
    hessian = movable @ (0.5 * (measured + measured.T)) @ movable.T
    if aim is None:
        return hessian
    aim = aim.ravel()
    curvatures, modes = np.linalg.eigh(hessian)
    if curvatures[0] < 0 and abs(aim @ modes[:, 0]) > _LIKE_THE_AIM:
        return hessian
    return hessian + (curvatures[0] - 1.0 - aim @ hessian @ aim) * np.outer(aim, aim)


def lowest_mode(
    hessian: Floats, jacobian: Floats, space: Space, positions: Floats
) -> tuple[Floats, float]:
    """Return the Cartesian mode and curvature of a Hessian in an optimiser's own coordinates."""
    basis = space.internal_basis(positions)
    along = jacobian @ basis
    curvatures, modes = np.linalg.eigh(along.T @ hessian @ along)
    return (basis @ modes[:, 0]).reshape(-1, 3), float(curvatures[0])


class OwnLoop(Method):
    """An optimiser that owns its loop. Subclasses write `run` in place of `search`."""

    atoms = staticmethod(atoms_on)

    @abstractmethod
    def run(self, start: Start, surface: Surface, report: Report) -> None:
        """Run the optimiser to its end, and call `report` after each new midpoint.

        When the search ends, `report` or `surface` raises an exception that is no `Exception`.
        So an optimiser's own error handling cannot swallow it, and its `finally` blocks run.
        """

    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        # A greenlet is a second call stack in this thread: it runs only while the harness waits.
        loop = greenlet(lambda: self.run(start, _Guarded(surface), _hand_back))
        try:
            while True:
                loop.parent = getcurrent()
                message = loop.switch()
                if loop.dead:
                    return
                if isinstance(message, Exception):
                    raise message
                yield message
        finally:
            if not loop.dead:
                loop.parent = getcurrent()
                loop.throw(GreenletExit)


def _hand_back(message: Step | Exception) -> None:
    getcurrent().parent.switch(message)  # type: ignore[union-attr]


def _guarded(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Take a limit straight to the harness. Only a failed geometry is the optimiser's business."""
    try:
        return call(*arguments, **keywords)
    except Exception as error:
        if isinstance(error, EngineLost) or not isinstance(error, SurfaceError):
            _hand_back(error)
        raise


class _Guarded:
    """The surface, with every call `_guarded`."""

    def __init__(self, surface: Surface) -> None:
        self._surface, self.warn = surface, surface.warn
        self.prior: Prior | None = surface.prior and partial(_guarded, surface.prior)
        self.advance = partial(_guarded, surface.advance)
        self.check_time = partial(_guarded, surface.check_time)

    def __call__(self, positions: Floats) -> Point:
        return _guarded(self._surface, positions)
