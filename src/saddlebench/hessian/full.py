"""The full Hessian of the target level: the engine's own, or else from finite differences."""

import numpy as np
from scipy.linalg import block_diag, null_space

from saddlebench.arrays import Floats
from saddlebench.calls.counted import CountedSurface
from saddlebench.chemistry.vibrations import STEP, Hessian, shape_of, symmetric
from saddlebench.contract import Prior
from saddlebench.errors import EngineLost, SurfaceError
from saddlebench.geometry.space import Space, unit
from saddlebench.methods.differences import difference_hessian, gradient_change

_TOLERANCE = 0.02
"""eV/Å². Differences of converged forces are good to a fraction of this."""
_ANHARMONIC = 3e-4  # share by which a central difference errs along a triple bond
_ROUNDING = 1e-5
_MISMATCH = "the analytic Hessian does not match the forces, so differences were used"


def full_hessian(space: Space, positions: Floats, counted: CountedSurface) -> Hessian:
    """Its `index_calls` are all its calls, with an analytic Hessian as one.

    Raises SurfaceError or OutOfTime.
    """
    basis, remark = space.vibration_basis(shape_of(space, positions)), ""
    # An engine's own Hessian lacks the part that the forces on held coordinates give.
    kept = (
        [] if space.held else counted.remembered("hessian", lambda: _analytic(counted, positions))
    )
    analytic = _without_drift(np.reshape(kept, (positions.size, -1))) if kept else None
    if analytic is not None and is_derivative(analytic, counted, positions, basis):
        matrix: Floats = basis.T @ analytic @ basis
    else:
        remark = _MISMATCH if kept else ""
        basis = basis if kept else _along_earlier_calls(basis, positions, counted)
        matrix = difference_hessian(counted, positions, basis, STEP)
    return Hessian(basis, symmetric(matrix), index_calls=counted.calls + bool(kept), remark=remark)


def _along_earlier_calls(basis: Floats, positions: Floats, counted: CountedSurface) -> Floats:
    """Begin with the directions that are paid for, since another processor picks another basis."""
    paid = np.empty((0, basis.shape[1]))
    for other in counted.journalled():
        along = (other - positions).ravel() @ basis / STEP
        if np.allclose([along @ along, *paid @ along], np.eye(len(paid) + 1)[0], atol=_ROUNDING):
            paid = np.vstack([paid, along])
    is_the_same = np.allclose(paid, np.eye(*paid.shape), atol=_ROUNDING)
    return basis if is_the_same else basis @ np.hstack([paid.T, null_space(paid)])


def _analytic(counted: CountedSurface, positions: Floats) -> list[float]:
    """Return the engine's own Hessian, or nothing if it has none or fails at it."""
    counted.engine.deadline = counted.deadline
    try:
        hessian = counted.engine.hessian(positions)
    except EngineLost:
        raise
    except SurfaceError:
        return []
    return [] if hessian is None else hessian.ravel().tolist()


def _without_drift(hessian: Floats) -> Floats:
    """Set each atom's own block so that moving all atoms alike changes no force.

    A DFT grid that stays behind spoils mainly those blocks, through the core orbitals.
    """
    drift = hessian.reshape(len(hessian) // 3, 3, -1, 3).sum(axis=2)
    return hessian - block_diag(*(symmetric(block) for block in drift))


def is_derivative(hessian: Floats, surface: Prior, positions: Floats, basis: Floats) -> bool:
    """Test a (3N, 3N) Hessian, with two calls, along the internal (3N, d) basis."""
    line = unit(basis @ np.random.default_rng(0).standard_normal((basis.shape[1],)))
    change = gradient_change(surface, positions, line.reshape(positions.shape), STEP)
    error = basis.T @ (change.ravel() / (2 * STEP) - hessian @ line)
    return bool(np.linalg.norm(error) < _TOLERANCE + _ANHARMONIC * np.linalg.norm(hessian @ line))
