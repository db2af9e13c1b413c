"""The transition state search of geomeTRIC (Wang and Song), run through the method contract."""

import logging
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any, Literal

import numpy as np
from ase.data import chemical_symbols
from ase.units import Bohr, Hartree

from saddlebench.arrays import Floats
from saddlebench.contract import Start, Step, Surface
from saddlebench.errors import Declined, PriorError
from saddlebench.keywords import require_positive
from saddlebench.methods.peers import OwnLoop, Report, cartesian_hessian, evaluate, lowest_mode

_CURVATURE = Hartree / Bohr**2  # eV/Å² in one atomic unit


@dataclass(frozen=True)
class GeometricParameters:
    prior: Any = "auto"
    """The low-level method that gives the first Hessian. Without one, that costs 6N calls."""
    coordinates: Literal["tric", "dlc"] = "tric"
    """geomeTRIC's `coordsys`."""
    trust: float = 0.01
    """The first trust radius, as an RMSD in Å."""
    max_trust: float = 0.03
    """Å"""
    max_steps: int = 300

    def __post_init__(self) -> None:
        require_positive(self)


class Geometric(OwnLoop):
    """geomeTRIC's transition state search, from the Hessian of a low-level method such as xTB."""

    name = "geometric"
    Parameters = GeometricParameters

    @classmethod
    def missing(cls) -> str:
        if find_spec("geometric"):
            return ""
        return "geomeTRIC is not installed. Install it with: pip install 'saddlebench[geometric]'"

    def run(self, start: Start, surface: Surface, report: Report) -> None:
        space, parameters = start.space, self.parameters
        if not space.floating:
            raise Declined("geomeTRIC's saddle search takes neither a cell nor fixed atoms")
        library = import_library()
        first_hessian, own_gradient = _first_hessian(start, surface)

        class Engine(library.engine.Engine):  # type: ignore[name-defined]
            def calc_new(self, coords: Floats, _folder: str) -> dict[str, Any]:
                moved = start.positions + (coords - origin).reshape(-1, 3) * Bohr
                point = evaluate(surface, start, moved)
                if hasattr(optimizer, "H"):
                    hessian, jacobian = optimizer.H * _CURVATURE, optimizer.IC.wilsonB(coords)
                else:
                    hessian, jacobian = first_hessian, np.eye(coords.size)
                report(Step(point.positions, *lowest_mode(hessian, jacobian, space, moved)))
                gradient = point.gradient.ravel() * Bohr / Hartree
                return {"energy": point.energy / Hartree, "gradient": gradient}

        molecule = library.molecule.Molecule()
        molecule.elem = [chemical_symbols[number] for number in space.numbers]
        molecule.xyzs = [start.positions.copy()]
        molecule.build_topology()
        coordinates = library.internal.DelocalizedInternalCoordinates(
            molecule, build=True, connect=parameters.coordinates == "dlc", addcart=False
        )
        origin = start.positions.ravel() / Bohr
        # geomeTRIC takes a Hessian into its coordinates with the true gradient. With one from
        # another level, that would give torsions and rigid rotations a curvature that they lack.
        own, true = (
            gradient.ravel() * Bohr / Hartree
            for gradient in (own_gradient, evaluate(surface, start, start.positions).gradient)
        )
        internal = coordinates.calcHess(origin, own, first_hessian / _CURVATURE)
        carried = coordinates.calcHessCart(origin, coordinates.calcGrad(origin, true), internal)
        settings = library.params.OptParams(
            transition=True,
            hess_data=carried.tolist(),
            frequency=False,
            trust=parameters.trust,
            tmax=parameters.max_trust,
            maxiter=parameters.max_steps,
            convergence_gmax=0.0,  # never met, since the harness tests convergence
        )
        with tempfile.TemporaryDirectory(prefix="saddlebench-") as folder:
            optimizer = library.optimize.Optimizer(
                origin.copy(), molecule, coordinates, Engine(molecule), folder, settings, False
            )
            with suppress(library.errors.GeomOptNotConvergedError):
                optimizer.optimizeGeometry()


def _first_hessian(start: Start, surface: Surface) -> tuple[Floats, Floats]:
    """Return the Hessian at the start, and the gradient of the surface that it comes from."""
    where = start.space, start.positions, start.direction
    if surface.prior is not None:
        try:
            return cartesian_hessian(surface.prior, *where), surface.prior(start.positions).gradient
        except PriorError as error:
            surface.warn(
                f"the low-level method failed ({error}), so the Hessian is of the target level"
            )
    gradient = surface(start.positions).gradient
    return cartesian_hessian(partial(evaluate, surface, start), *where), gradient


def import_library() -> Any:
    import geometric.optimize

    geometric.nifty.logger.setLevel(logging.ERROR)  # it would print several lines a step
    return geometric
