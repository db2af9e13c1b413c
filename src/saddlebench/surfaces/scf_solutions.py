"""Converging a PySCF mean field, and choosing among its solutions.

Each function leaves its result in the `field` it was given, whose integrals are computed once.
"""

from typing import Any

from saddlebench.arrays import Floats

_GUESSES = ("minao", "huckel", "atom")
_SAME_ENERGY = 1e-6
"""Hartree."""
_MAX_DESCENTS = 5
_RESULTS = ("e_tot", "mo_coeff", "mo_occ", "mo_energy", "converged")


def converge(field: Any, density: Floats) -> bool:
    """Run DIIS from the density, then the slower but surer second-order solver if that fails."""
    field.kernel(dm0=density)
    if not field.converged:
        solver = field.newton()
        solver.mo_coeff = solver.mo_occ = None
        solver.kernel(dm0=density)
        _copy_results(solver, field)
    return bool(field.converged)


def lowest_stable_solution(field: Any) -> bool:
    """Follow several guesses down to stable unrestricted solutions, and keep the lowest."""
    seen: list[float] = []
    best = None
    for guess in _GUESSES:
        converge(field, field.get_init_guess(key=guess))
        for _ in range(_MAX_DESCENTS):
            if not field.converged or any(abs(field.e_tot - e) < _SAME_ENERGY for e in seen):
                break
            seen.append(field.e_tot)
            if best is None or field.e_tot < best.e_tot:
                best = field.copy()
            orbitals, _, stable, _ = field.stability(return_status=True, nroots=1)
            if stable:
                break
            converge(field, field.make_rdm1(orbitals, field.mo_occ))
    if best is not None:
        _copy_results(best, field)
    return best is not None


def _copy_results(source: Any, field: Any) -> None:
    for name in _RESULTS:
        setattr(field, name, getattr(source, name))
