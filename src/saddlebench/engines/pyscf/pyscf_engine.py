"""PySCF's SCF, gradient and Hessian, along one search. PySCF is slow to load, and imported late."""

import io
import logging
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase.units import Bohr, Hartree

from saddlebench.arrays import Floats
from saddlebench.engines.base import Job, Model, SinglePoint, Solution, SurfaceOptions
from saddlebench.engines.levels import (
    HARTREE_FOCK,
    LevelEngine,
    reference_of,
)
from saddlebench.engines.pyscf import library
from saddlebench.engines.pyscf.sp_kernel.shells import Shells, Unavailable, Unsuitable
from saddlebench.errors import InputError, SurfaceError
from saddlebench.structures.structure import Structure

_ENERGY_TOLERANCE = 1e-9
_ORBITAL_GRADIENT_TOLERANCE = 1e-6
_ORBITAL_GRADIENT_FOR_AN_ENERGY = 2e-5
_GRADIENT_SCREENING = 1e-8
"""All in hartree. The forces are then good to about 10⁻⁵ eV/Å."""

_GUESSES = ("minao", "sap", "huckel")
_ROUGH = {"conv_tol": 1e-7, "conv_tol_grad": 3e-4}
_SAME_ENERGY = 5e-6
"""Both in hartree. Rough convergence is enough to tell solutions apart."""
_MAX_SOLUTIONS = 8
_LAST_3_21G_ELEMENT = 53
_RESULTS = ("e_tot", "mo_coeff", "mo_occ", "mo_energy", "converged")


@dataclass(frozen=True)
class PyscfOptions(SurfaceOptions):
    memory_mb: float = 2000
    grid_level: float = 3
    sp_kernel: bool = True
    solvent: str | None = None

    @property
    def solvation(self) -> str:
        return "" if self.solvent is None else f"{library.dielectric(self.solvent)[0]} (IEF-PCM)"


class PyscfEngine(LevelEngine):
    """Each call starts from the density of the last good one, so it stays on one SCF solution."""

    names = ("hf/3-21g", "df-hf/3-21g", "b3lyp/6-31g*")
    Options = PyscfOptions
    breaks_symmetry = leaves_no_trace = True

    @classmethod
    def check_model(cls, source: str, model: Model, options: object) -> None:
        super().check_model(source, model, options)
        if model.method not in HARTREE_FOCK:
            library.check_functional(model)
        if not _is_small_hartree_fock(model):
            library.check_basis(model.basis, [])

    @classmethod
    def check(cls, job: Job) -> None:
        super().check(job)
        atoms = job.structure.atoms
        if not _is_small_hartree_fock(job.model, atoms.numbers.max()):
            library.check_basis(job.model.basis, sorted(set(atoms.symbols)))

    @classmethod
    def warm_up(cls, job: Job) -> None:
        if job.model.method in HARTREE_FOCK:
            import pyscf.scf.stability  # noqa: F401

            cls(job)  # compiles the sp kernel

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        if not _is_small_hartree_fock(job.model):
            library.load_with_fast_blas()
        self._model = model = job.model
        self._reference, self._solvent = reference_of(job), job.options.solvent
        self._molecule = pyscf_molecule(model.basis, job.structure)
        if model.density_fitting:
            self._fitting_basis = library.fitting_basis(self._molecule, model.basis)
        self._molecule.max_memory = job.options.memory_mb
        self._density: Floats | None = None
        """In the symmetrically orthogonalised basis, where it stays valid as the atoms move."""
        self._spin_squared: float | None = None
        self._kernel: Any = None
        self._details = {"two_electron": "pyscf"}
        if job.options.sp_kernel and model.method in HARTREE_FOCK and not model.density_fitting:
            try:
                if self._solvent or self._reference == "ro":
                    raise Unsuitable("it has no solvent and no restricted open shells")
                self._kernel = _kernel(self._molecule)
                self._details = {"two_electron": "sp_kernel"}
            except Unsuitable as reason:
                self._leave_kernel(reason)

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        field = self._solve(positions)
        gradient = field.gradient() if self._kernel else self._own_gradient(field)
        if not np.isfinite(gradient).all():
            raise SurfaceError("PySCF gave forces that are not finite.")
        root = _overlap_power(field.mol, 0.5)
        self._density = root @ np.asarray(field.make_rdm1()) @ root
        self._spin_squared = self._spin_squared_of(field)
        added = self.dispersion.evaluate(positions)
        return float(field.e_tot) * Hartree + added[0], gradient * (Hartree / Bohr) + added[1]

    def single_point(self, positions: Floats, like: Solution | None) -> SinglePoint:
        field = self._mean_field(positions)
        field.conv_tol_grad = _ORBITAL_GRADIENT_FOR_AN_ENERGY
        try:
            if like:
                solved = converge(field, self._projected(like, field.mol))
            elif self._reference == "r":
                solved = converge(field, field.get_init_guess())
            else:
                solved = lowest_stable_solution(field)
            if not solved:
                raise SurfaceError("The SCF did not converge, even with a second-order solver.")
            correlation, t1 = self._correlation(field)
        except (np.linalg.LinAlgError, MemoryError, RuntimeError, ValueError) as error:
            raise SurfaceError(f"PySCF failed: {error}") from error
        energy = (field.e_tot + correlation) * Hartree + self.dispersion.evaluate(positions)[0]
        return SinglePoint(float(energy), self._spin_squared_of(field), t1)

    def _spin_squared_of(self, field: Any) -> float | None:
        return max(0.0, float(field.spin_square()[0])) if self._reference == "u" else None

    def _correlation(self, field: Any) -> tuple[float, float | None]:
        """Return what is added to the SCF's energy, in hartree, and any T1 diagnostic."""
        return 0.0, None

    def _projected(self, like: Solution, molecule: Any) -> Floats:
        from pyscf.scf.addons import project_dm_nr2nr

        other = pyscf_molecule(like.model.basis, self.job.structure)
        other = other.set_geom_(molecule.atom_coords(), inplace=False)
        root = _overlap_power(other, -0.5)
        return project_dm_nr2nr(other, root @ np.load(io.BytesIO(like.state)) @ root, molecule)

    def hessian(self, positions: Floats) -> Floats | None:
        # With the kernel, differences of the gradient take a fraction of the time.
        if self._kernel or self._solvent or self._reference == "ro":
            return None
        field = self._solve(positions)
        if min(field.mol.nelec) == 0:
            return None  # PySCF's response equations need electrons of both spins
        try:
            blocks = field.Hessian().kernel()
        except NotImplementedError:
            return None
        hessian = blocks.transpose(0, 2, 1, 3).reshape(positions.size, positions.size)
        hessian = (hessian + hessian.T) * (0.5 * Hartree / Bohr**2)
        return hessian + self.dispersion.hessian(positions)

    def spin_squared(self) -> float | None:
        return self._spin_squared

    def state(self) -> bytes | None:
        if self._density is None:
            return None
        stream = io.BytesIO()
        np.save(stream, self._density)
        return stream.getvalue()

    def restore(self, state: bytes) -> None:
        self._density = np.load(io.BytesIO(state))

    def details(self) -> dict[str, str]:
        return self._details

    def _leave_kernel(self, reason: Unsuitable) -> None:
        self._kernel = None
        self._details = {"two_electron": "pyscf", "without_sp_kernel_because": str(reason)}
        if isinstance(reason, Unavailable):
            self._details["warning"] = (
                f"Calls are many times slower without the sp kernel: {reason}."
            )
            logging.getLogger(__name__).warning(self._details["warning"])

    def _own_gradient(self, field: Any) -> Floats:
        derivative = field.nuc_grad_method()
        if self._model.method not in HARTREE_FOCK:
            derivative.grid_response = True  # or the forces are not the energy's derivative
        with _screened_gradient():
            return derivative.kernel()

    def _solve(self, positions: Floats) -> Any:
        field = self._mean_field(positions)
        try:
            if self._density is not None:
                root = _overlap_power(field.mol, -0.5)
                solved = converge(field, root @ self._density @ root)
            else:
                solved = lowest_stable_solution(field)
        except (np.linalg.LinAlgError, RuntimeError, ValueError) as error:
            raise SurfaceError(f"PySCF failed: {error}") from error
        if not solved:
            raise SurfaceError("The SCF did not converge, even with a second-order solver.")
        return field

    @property
    def _functional(self) -> str:
        return self._model.method

    def _mean_field(self, positions: Floats) -> Any:
        molecule = self._molecule.set_geom_(positions / Bohr, inplace=False)
        if self._functional in HARTREE_FOCK:
            field = self._hartree_fock(molecule)
        else:
            field = self._kohn_sham(molecule)
        if self._model.density_fitting:
            field = field.density_fit(auxbasis=self._fitting_basis)
        if self._solvent:  # after the fitting, or its forces are left out
            field = _in_solvent(field, self._solvent)
        # Asked for an attribute that is not set, PySCF imports all of itself: half a second.
        field.gcp = field.with_x2c = None
        field.chkfile = None
        field.conv_tol = _ENERGY_TOLERANCE
        field.conv_tol_grad = _ORBITAL_GRADIENT_TOLERANCE
        field.conv_check = False
        return field

    def _hartree_fock(self, molecule: Any) -> Any:
        from pyscf import scf

        if self._kernel:
            try:
                return self._kernel.mean_field(molecule, self._reference == "u")
            except Unsuitable as reason:
                self._leave_kernel(reason)
        return {"r": scf.hf.RHF, "u": scf.uhf.UHF, "ro": scf.rohf.ROHF}[self._reference](molecule)

    def _kohn_sham(self, molecule: Any) -> Any:
        from pyscf import dft

        kind = {"r": dft.RKS, "u": dft.UKS, "ro": dft.ROKS}[self._reference]
        field = kind(molecule, xc=library.libxc_name(self._functional))
        field.grids.level = min(int(self.job.options.grid_level), 9)
        if self._model.dispersion:
            field.nlc = False  # where a functional has both, the correction replaces VV10
        return field


def _is_small_hartree_fock(model: Model, heaviest: int = 1) -> bool:
    """Whether it is Hartree-Fock in a basis that needs no look into PySCF's slow library."""
    small = model.basis in ("3-21g", "sto-3g") and heaviest <= _LAST_3_21G_ELEMENT
    return small and model.method in HARTREE_FOCK


def _in_solvent(field: Any, solvent: str) -> Any:
    from pyscf.solvent import PCM

    field = PCM(field)
    field.with_solvent.method = "IEF-PCM"
    field.with_solvent.eps = library.dielectric(solvent)[1]
    field.with_solvent.equilibrium_solvation = True  # the stability analysis lets it respond
    return field


def _kernel(molecule: Any) -> Any:
    shells = Shells.of(molecule)  # before Numba, which takes a while to import
    try:
        from saddlebench.engines.pyscf.sp_kernel.mean_field import Kernel
    except (ImportError, OSError) as error:
        raise Unavailable(f"Numba cannot be loaded ({error})") from error
    return Kernel(shells)


def _screened_gradient() -> AbstractContextManager[object]:
    """PySCF has no setting for this threshold, so it is set where the bounds are computed."""
    from pyscf.grad import rhf as rhf_gradient  # this imports most of PySCF
    from pyscf.lib import temporary_env

    bounds = getattr(rhf_gradient, "_calc_q_cond", None)
    if bounds is None:
        return nullcontext()

    def looser_bounds(molecule: Any, screening: Any) -> Floats:
        screening.direct_scf_tol = _GRADIENT_SCREENING
        return bounds(molecule, screening)

    return temporary_env(rhf_gradient, _calc_q_cond=looser_bounds)


def pyscf_molecule(basis: str, structure: Structure) -> Any:
    from pyscf import gto

    atoms = structure.atoms
    molecule = gto.M(
        atom=list(zip(atoms.symbols, atoms.positions / Bohr, strict=True)),
        unit="Bohr",
        basis={symbol: library.functions(basis, symbol) for symbol in set(atoms.symbols)},
        ecp=library.core_potentials(basis, atoms.symbols),
        charge=structure.charge,
        spin=structure.multiplicity - 1,
        verbose=0,
    )
    if max(molecule.nelec) > molecule.nao:
        raise InputError(f"The basis {basis} has too few functions for this charge and spin.")
    return molecule


def _overlap_power(molecule: Any, power: float) -> Floats:
    values, vectors = np.linalg.eigh(molecule.intor_symmetric("int1e_ovlp"))
    return (vectors * values**power) @ vectors.T


def converge(field: Any, density: Floats) -> bool:
    """Run DIIS from the density, then the slower but surer second-order solver if that fails."""
    field.kernel(dm0=density)
    return bool(field.converged) or _minimise(field, density)


def lowest_stable_solution(field: Any) -> bool:
    """Follow several guesses down to stable solutions, and keep the lowest.

    A restricted field stays restricted. It seldom has a second solution, so one guess will do.
    """
    from pyscf.lib import temporary_env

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
    from pyscf.scf.stability import rhf_internal, rohf_internal, uhf_internal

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
