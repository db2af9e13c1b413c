"""Hartree-Fock and DFT through PySCF."""

import importlib.util
import io
import warnings
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Bohr, Hartree
from pyscf import gto, scf

from saddlebench.arrays import Floats
from saddlebench.errors import InputError, SurfaceError, unknown_name
from saddlebench.surfaces.engine import Engine
from saddlebench.surfaces.names import HARTREE_FOCK, SurfaceName, is_unrestricted
from saddlebench.surfaces.scf_solutions import converge, lowest_stable_solution

_COMMON_METHODS = ("hf", "b3lyp", "pbe", "pbe0", "blyp", "tpss", "r2scan", "m06-2x", "wb97x")
_COMMON_BASES = (
    "sto-3g",
    "3-21g",
    "6-31g",
    "6-31g*",
    "6-31g**",
    "def2-svp",
    "def2-tzvp",
    "cc-pvdz",
)
_FITTING_BASIS = "def2-svp-jkfit"
_ENERGY_TOLERANCE = 1e-9
_ORBITAL_GRADIENT_TOLERANCE = 1e-6
"""Both in hartree. The forces are then good to about 10⁻⁵ eV/Å."""


class PyscfEngine(Engine):
    """Each call starts from the density of the last good one, so it stays on one SCF solution."""

    def __init__(
        self, name: SurfaceName, atoms: Atoms, *, memory_mb: float = 2000, grid_level: int = 3
    ) -> None:
        self._name = name
        self._grid_level = min(int(grid_level), 9)
        self._unrestricted = is_unrestricted(name.method, atoms.info["multiplicity"])
        self._molecule = _molecule(name.basis, atoms)
        self._molecule.max_memory = memory_mb
        self._density: Floats | None = None
        """In the symmetrically orthogonalised basis, where it stays valid as the atoms move."""

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        field = self._solve(positions)
        derivative = field.nuc_grad_method()
        if self._name.method not in HARTREE_FOCK:
            derivative.grid_response = True  # or the forces are not the energy's derivative
        gradient = derivative.kernel()
        if not np.isfinite(gradient).all():
            raise SurfaceError("PySCF gave forces that are not finite.")
        root = _overlap_power(field.mol, 0.5)
        self._density = root @ np.asarray(field.make_rdm1()) @ root
        return float(field.e_tot) * Hartree, gradient * (Hartree / Bohr)

    def hessian(self, positions: Floats) -> Floats | None:
        field = self._solve(positions)
        if min(field.mol.nelec) == 0:
            return None  # PySCF's response equations need electrons of both spins
        try:
            blocks = field.Hessian().kernel()
        except NotImplementedError:
            return None
        hessian = blocks.transpose(0, 2, 1, 3).reshape(positions.size, positions.size)
        return (hessian + hessian.T) * (0.5 * Hartree / Bohr**2)

    def state(self) -> bytes | None:
        if self._density is None:
            return None
        stream = io.BytesIO()
        np.save(stream, self._density)
        return stream.getvalue()

    def restore(self, state: bytes) -> None:
        self._density = np.load(io.BytesIO(state))

    def _solve(self, positions: Floats) -> Any:
        field = self._mean_field(positions)
        try:
            if self._density is not None:
                root = _overlap_power(field.mol, -0.5)
                solved = converge(field, root @ self._density @ root)
            elif self._unrestricted:
                solved = lowest_stable_solution(field)
            else:
                solved = converge(field, field.get_init_guess())
        except (np.linalg.LinAlgError, RuntimeError, ValueError) as error:
            raise SurfaceError(f"PySCF failed: {error}") from error
        if not solved:
            raise SurfaceError("The SCF did not converge, even with a second-order solver.")
        return field

    def _mean_field(self, positions: Floats) -> Any:
        molecule = self._molecule.set_geom_(positions / Bohr, inplace=False)
        if self._name.method in HARTREE_FOCK:
            field = (scf.uhf.UHF if self._unrestricted else scf.hf.RHF)(molecule)
        else:
            from pyscf import dft

            field = (dft.UKS if self._unrestricted else dft.RKS)(molecule, xc=self._name.method)
            field.grids.level = self._grid_level
        if self._name.density_fitting:
            field = field.density_fit(auxbasis=_FITTING_BASIS)
        # Asked for an attribute that is not set, PySCF imports all of itself: half a second.
        field.gcp = field.with_x2c = None
        field.chkfile = None
        field.conv_tol = _ENERGY_TOLERANCE
        field.conv_tol_grad = _ORBITAL_GRADIENT_TOLERANCE
        field.conv_check = False
        return field


def check_level(name: SurfaceName, atoms: Atoms | None) -> None:
    """Raise InputError if PySCF lacks the functional, or the basis for one of the elements."""
    if name.method not in HARTREE_FOCK:
        _check_functional(name.method)
    symbols = sorted(set(atoms.symbols)) if atoms is not None else []
    missing = [symbol for symbol in symbols if not _has_basis(name.basis, symbol)]
    if missing == symbols and not _has_basis(name.basis, "C"):
        error = unknown_name("basis", name.basis, _COMMON_BASES)
        raise InputError(f"{error} So is any other basis that PySCF knows.")
    if missing:
        raise InputError(f"The basis {name.basis} has no functions for {', '.join(missing)}.")


def _check_functional(method: str) -> None:
    from pyscf.dft import libxc
    from pyscf.scf.dispersion import parse_dft

    try:
        functional, _, dispersion = parse_dft(method)
        libxc.parse_xc(functional)
    except (KeyError, ValueError, IndexError, NotImplementedError):
        error = unknown_name("functional", method, _COMMON_METHODS)
        raise InputError(f"{error} So is any other functional that PySCF knows.") from None
    if dispersion and importlib.util.find_spec("pyscf.dispersion") is None:
        raise InputError(f"{method} needs a dispersion correction: pip install pyscf-dispersion")


def _has_basis(basis: str, symbol: str) -> bool:
    with warnings.catch_warnings(action="ignore"):
        try:
            return bool(gto.format_basis({symbol: basis}))
        except (RuntimeError, KeyError, ValueError, OSError, AssertionError):
            return False


def _has_core_potential(basis: str, symbol: str) -> bool:
    with warnings.catch_warnings(action="ignore"):
        try:
            return bool(gto.basis.load_ecp(basis, symbol))
        except (RuntimeError, KeyError, ValueError, OSError):
            return False


def _molecule(basis: str, atoms: Atoms) -> gto.Mole:
    molecule = gto.M(
        atom=list(zip(atoms.symbols, atoms.positions / Bohr, strict=True)),
        unit="Bohr",
        basis=basis,
        ecp={symbol: basis for symbol in set(atoms.symbols) if _has_core_potential(basis, symbol)},
        charge=atoms.info["charge"],
        spin=atoms.info["multiplicity"] - 1,
        verbose=0,
    )
    if max(molecule.nelec) > molecule.nao:
        raise InputError(f"The basis {basis} has too few functions for this charge and spin.")
    return molecule


def _overlap_power(molecule: gto.Mole, power: float) -> Floats:
    values, vectors = np.linalg.eigh(molecule.intor_symmetric("int1e_ovlp"))
    return (vectors * values**power) @ vectors.T
