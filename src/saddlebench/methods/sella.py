"""The Sella package (Hermes, Sargsyan, Najm and Zádor), run through the method contract."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator

from saddlebench.arrays import Floats
from saddlebench.contract import Method, Point, Start, Step, Surface
from saddlebench.errors import Declined, EngineLost, PriorError, SurfaceError
from saddlebench.geometry.space import Space
from saddlebench.keywords import require_positive
from saddlebench.methods.differences import MOST_ATOMS_FOR_A_HESSIAN, difference_hessian

_NUDGE = 1e-5  # Å
_DIFFERENCE = 0.005  # Å
_LIKE_THE_AIM = 0.3  # overlap


@dataclass(frozen=True)
class SellaParameters:
    internal: bool = True
    """Use internal coordinates for a free molecule. Anything else runs in Cartesian ones."""
    eta: float = 1e-4
    """The finite-difference step of Sella's eigensolver, Å."""
    gamma: float = 0.1
    """The eigensolver's relative tolerance."""
    delta0: float = 0.1
    """The first trust radius, Å or rad."""
    max_steps: int = 1000

    def __post_init__(self) -> None:
        require_positive(self)


class Sella(Method):
    """Partitioned rational function steps in internal coordinates, from the Sella package."""

    name = "sella"
    Parameters = SellaParameters

    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        space, parameters = start.space, self.parameters
        atoms = Atoms(space.numbers, start.positions, cell=space.cell, pbc=space.pbc)
        atoms.calc = calculator = _SurfaceCalculator(surface, start)
        library = import_library()
        constraints = library.Constraints(atoms) if space.anchored else None
        for atom, axis in np.argwhere(~space.movable).tolist():
            constraints.fix_translation(atom, dim=axis)  # type: ignore[union-attr]
        optimizer = library.Sella(
            atoms,
            constraints=constraints,
            order=1,
            internal=parameters.internal and space.floating,
            eta=parameters.eta,
            gamma=parameters.gamma,
            delta0=parameters.delta0,
            logfile=None,
            **self._hessian_options(start, surface),
        )
        if start.direction is not None:
            pes = optimizer.pes
            pes.v0 = _to_coordinates(pes) @ start.direction.ravel() @ pes.get_Ufree()
        for count in range(parameters.max_steps):
            try:
                optimizer.step()
            except PriorError as error:
                surface.warn(f"the cheap surface failed ({error}), and Sella went on without it")
                optimizer.pes.hessian_function = None
                optimizer.step()
            # Just after a rebuild of its coordinates, Sella's Hessian is only a guess.
            if optimizer.initialized or count == 0:
                mode, curvature = _lowest_mode(optimizer.pes, space, atoms.positions)
            yield Step(calculator.evaluate(atoms.positions).positions, mode, curvature)

    def _hessian_options(self, start: Start, surface: Surface) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class SellaXtbParameters(SellaParameters):
    prior: Any = "auto"
    """The cheap surface, as for DLGP."""
    hessian_every: int = 1000
    """Take the Hessian anew after this many steps, and whenever it has no negative mode."""


class SellaXtb(Sella):
    """Sella, with its Hessian from a cheap surface such as xTB instead of from true calls."""

    name = "sella-xtb"
    Parameters = SellaXtbParameters

    def _hessian_options(self, start: Start, surface: Surface) -> dict[str, Any]:
        if (prior := surface.prior) is None:
            return {}
        if len(start.space.free) > MOST_ATOMS_FOR_A_HESSIAN:
            surface.warn("a cheap Hessian of so many atoms is slow, so this ran as plain Sella")
            return {}
        movable = np.eye(start.positions.size)[:, start.space.movable.ravel()]
        aims = [] if start.direction is None else [start.direction.ravel()]

        def cheap_hessian(atoms: Atoms) -> Floats:
            measured = difference_hessian(prior, atoms.get_positions(), movable, _DIFFERENCE)
            hessian = movable @ (0.5 * (measured + measured.T)) @ movable.T
            return _lowest_along(hessian, aims.pop()) if aims else hessian

        return {"hessian_function": cheap_hessian, "diag_every_n": self.parameters.hessian_every}


def _lowest_along(hessian: Floats, aim: Floats) -> Floats:
    """Sella climbs the lowest mode, so make that the aim, unless it is like the aim already."""
    curvatures, modes = np.linalg.eigh(hessian)
    if curvatures[0] < 0 and abs(aim @ modes[:, 0]) > _LIKE_THE_AIM:
        return hessian
    return hessian + (curvatures[0] - 1.0 - aim @ hessian @ aim) * np.outer(aim, aim)


class _SurfaceCalculator(Calculator):
    implemented_properties = ["energy", "forces"]

    def __init__(self, surface: Surface, start: Start) -> None:
        super().__init__()
        self._surface, self._start = surface, start

    def evaluate(self, positions: Floats) -> Point:
        # Sella holds its constraints only to a tolerance.
        positions = np.where(self._start.space.movable, positions, self._start.positions)
        try:
            return self._surface(positions)
        except EngineLost:
            raise
        except SurfaceError:
            # Sella cannot be told that its step was cut, so the retry is barely shorter.
            back = self._start.positions - positions
            return self._surface(
                positions + _NUDGE * back / max(float(np.linalg.norm(back)), _NUDGE)
            )

    def calculate(
        self, atoms: Any = None, properties: Any = None, system_changes: Any = None
    ) -> None:
        super().calculate(atoms)
        point = self.evaluate(atoms.positions)
        self.results = {"energy": point.energy, "forces": -point.gradient}


def import_library() -> Any:
    # JAX sizes its thread pools when it loads, and only differentiates small expressions here.
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
    os.environ.setdefault("NPROC", "1")
    try:
        import sella
    except ImportError:
        raise Declined("the Sella package is not installed: pip install sella") from None
    return sella


def _to_coordinates(pes: Any) -> Floats:
    """Return the Jacobian of Sella's coordinates, without its dummy atoms."""
    size = pes.atoms.positions.size
    return np.eye(size) if pes.int is None else np.asarray(pes.int.jacobian())[:, :size]


def _lowest_mode(pes: Any, space: Space, positions: Floats) -> tuple[Floats, float]:
    basis = space.internal_basis(positions)
    along = _to_coordinates(pes) @ basis
    curvatures, modes = np.linalg.eigh(along.T @ pes.get_H().asarray() @ along)
    return (basis @ modes[:, 0]).reshape(-1, 3), float(curvatures[0])
