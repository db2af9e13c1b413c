"""Converging a PySCF mean field, and choosing among its solutions.

Each function leaves its result in the `field` it was given, whose integrals are computed once.
"""

from typing import Any

import numpy as np
from pyscf.lib import temporary_env
from pyscf.scf.stability import rhf_internal, rohf_internal, uhf_internal

from saddlebench.arrays import Floats

_GUESSES = ("minao", "sap", "huckel")
_ROUGH = {"conv_tol": 1e-7, "conv_tol_grad": 3e-4}
_SAME_ENERGY = 5e-6
"""Both in hartree. Rough convergence is enough to tell solutions apart."""
_MAX_SOLUTIONS = 8
_RESULTS = ("e_tot", "mo_coeff", "mo_occ", "mo_energy", "converged")


def converge(field: Any, density: Floats) -> bool:
    """Run DIIS from the density, then the slower but surer second-order solver if that fails."""
    field.kernel(dm0=density)
    return bool(field.converged) or _minimise(field, density)


def lowest_stable_solution(field: Any) -> bool:
    """Follow several guesses down to stable solutions, and keep the lowest.

    A restricted field stays restricted. It seldom has a second solution, so one guess will do.
    """
    guesses = _GUESSES if field.istype("UHF") else _GUESSES[:1]
    found: list[tuple[float, Floats]] = []
    with temporary_env(field, **_ROUGH):
        # The atomic potentials of `sap` are all-electron.
        for guess in (key for key in guesses if key != "sap" or not field.mol.has_ecp()):
            if converge(field, field.get_init_guess(key=guess)):
                _descend(field, found)
    return bool(found) and converge(field, min(found, key=lambda solution: solution[0])[1])


def _descend(field: Any, found: list[tuple[float, Floats]]) -> None:
    """Note the solution, then leave it down both sides of its instability, if it has one.

    The two sides put the unpaired spin on different atoms, and end at different energies.
    """
    energy, orbitals, occupations = field.e_tot, field.mo_coeff, field.mo_occ
    if len(found) >= _MAX_SOLUTIONS or any(abs(energy - e) < _SAME_ENERGY for e, _ in found):
        return
    found.append((energy, field.make_rdm1()))
    if not any(0 < electrons < field.mol.nao for electrons in field.mol.nelec):
        return  # no orbital can mix with another
    restricted = rohf_internal if field.istype("ROHF") else rhf_internal
    analysis = uhf_internal if field.istype("UHF") else restricted
    turned, stable = analysis(field, with_symmetry=False, return_status=True, nroots=1)
    if stable:
        return
    turned_back = orbitals @ np.swapaxes(turned, -1, -2) @ field.get_ovlp() @ orbitals
    for side in (turned, turned_back):
        density = field.make_rdm1(side, occupations)
        # DIIS may climb back to the unstable solution, which a minimiser cannot.
        went_down = converge(field, density) and field.e_tot < energy - _SAME_ENERGY
        if went_down or _minimise(field, density):
            _descend(field, found)


def _minimise(field: Any, density: Floats) -> bool:
    solver = field.newton()
    solver.mo_coeff = solver.mo_occ = None
    solver.kernel(dm0=density)
    for name in _RESULTS:
        setattr(field, name, getattr(solver, name))
    return bool(field.converged)
