"""The vibrations of the target level at one geometry, with their calls counted and journalled."""

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls.counted import CountedSurface
from saddlebench.chemistry.vibrations import STEP, Verification, analyse, straightened
from saddlebench.contract import Prior
from saddlebench.errors import EngineLost, SurfaceError
from saddlebench.geometry.space import unit
from saddlebench.methods.differences import difference_hessian, gradient_change
from saddlebench.structures.structure import Structure

_TOLERANCE = 0.02
"""eV/Å². Differences of converged forces are good to a fraction of this."""
_ANHARMONIC = 3e-4  # share by which a central difference errs along a triple bond


class TrueHessian:
    def __init__(self, structure: Structure, counted: CountedSurface) -> None:
        self._engine, self._structure, self._counted = counted.engine, structure, counted
        self._analytic_calls = 0
        self.doubt = ""

    @property
    def calls(self) -> int:
        return self._counted.calls + self._analytic_calls

    def at(self, positions: Floats) -> Verification:
        """Raises SurfaceError or OutOfTime."""
        space = self._structure.space
        shape = straightened(positions) if space.floating else positions
        basis = space.vibration_basis(shape)
        # An engine's own Hessian lacks the part that the forces on held coordinates give.
        kept = (
            []
            if space.held
            else self._counted.remembered("hessian", lambda: self._analytic(positions))
        )
        analytic = np.reshape(kept, (positions.size, -1)) if kept else None
        self._analytic_calls = int(analytic is not None)
        if analytic is not None and is_derivative(analytic, self._counted, positions, basis):
            hessian: Floats = basis.T @ analytic @ basis
        else:
            if analytic is not None:
                self.doubt = (
                    "the analytic Hessian does not match the forces, so differences were used"
                )
            hessian = difference_hessian(self._counted, positions, basis, STEP)
        return analyse(space, shape, basis, hessian, self._structure.atoms.get_masses())

    def _analytic(self, positions: Floats) -> list[float]:
        """Empty if the engine has none, or fails at it."""
        self._engine.deadline = self._counted.deadline
        try:
            hessian = self._engine.hessian(positions)
        except EngineLost:
            raise
        except SurfaceError:
            return []
        return [] if hessian is None else hessian.ravel().tolist()


def is_derivative(hessian: Floats, surface: Prior, positions: Floats, basis: Floats) -> bool:
    """Test a (3N, 3N) Hessian, with two calls at most, along the internal (3N, d) basis."""
    # Moving every atom alike changes no force. A grid that stays behind shows here, at no cost.
    drift = hessian.reshape(positions.size, -1, 3).sum(axis=1)
    if not np.abs(drift).max() < _TOLERANCE:
        return False
    # A term that is left out whole passes that test, so one difference is taken too.
    line = unit(basis @ np.random.default_rng(0).standard_normal((basis.shape[1],)))
    change = gradient_change(surface, positions, line.reshape(positions.shape), STEP)
    error = basis.T @ (change.ravel() / (2 * STEP) - hessian @ line)
    return bool(np.linalg.norm(error) < _TOLERANCE + _ANHARMONIC * np.linalg.norm(hessian @ line))
