"""The Sella package (Hermes, Sargsyan, Najm and Zádor), run through the method contract."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms

from saddlebench.arrays import Floats
from saddlebench.contract import Method, Start, Step, Surface
from saddlebench.errors import PriorError
from saddlebench.keywords import require_positive
from saddlebench.methods.differences import MOST_ATOMS_FOR_A_HESSIAN
from saddlebench.methods.peers import atoms_on, cartesian_hessian, evaluate, lowest_mode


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
        atoms = atoms_on(start, surface)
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
                surface.warn(f"the low-level method failed ({error}), and Sella went on without it")
                optimizer.pes.hessian_function = None
                optimizer.step()
            # Just after a rebuild of its coordinates, Sella's Hessian is only a guess.
            if optimizer.initialized or count == 0:
                hessian, jacobian = optimizer.pes.get_H().asarray(), _to_coordinates(optimizer.pes)
                mode, curvature = lowest_mode(hessian, jacobian, space, atoms.positions)
            yield Step(evaluate(surface, start, atoms.positions).positions, mode, curvature)

    def _hessian_options(self, start: Start, surface: Surface) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class SellaXtbParameters(SellaParameters):
    prior: Any = "auto"
    """The low-level method, as for DLGP."""
    hessian_every: int = 1000
    """Take the Hessian anew after this many steps, and whenever it has no negative mode."""


class SellaXtb(Sella):
    """Sella, with its Hessian from a low-level method such as xTB, which costs no calls."""

    name = "sella-xtb"
    Parameters = SellaXtbParameters

    def _hessian_options(self, start: Start, surface: Surface) -> dict[str, Any]:
        if (prior := surface.prior) is None:
            return {}
        if len(start.space.free) > MOST_ATOMS_FOR_A_HESSIAN:
            surface.warn("a Hessian of so many atoms is slow, so this ran as plain Sella")
            return {}
        aims = iter([start.direction])  # only the first Hessian is aimed

        def low_hessian(atoms: Atoms) -> Floats:
            return cartesian_hessian(prior, start.space, atoms.get_positions(), next(aims, None))

        return {"hessian_function": low_hessian, "diag_every_n": self.parameters.hessian_every}


def import_library() -> Any:
    # JAX sizes its thread pools when it loads, and only differentiates small expressions here.
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
    os.environ.setdefault("NPROC", "1")
    import sella

    return sella


def _to_coordinates(pes: Any) -> Floats:
    """Return the Jacobian of Sella's coordinates, without its dummy atoms."""
    size = pes.atoms.positions.size
    return np.eye(size) if pes.int is None else np.asarray(pes.int.jacobian())[:, :size]
