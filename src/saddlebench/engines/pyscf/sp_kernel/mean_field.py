"""PySCF's Hartree-Fock with the kernel's two-electron terms in place of its own."""

from typing import Any

import numpy as np
from pyscf import gto, scf

from saddlebench.arrays import Floats
from saddlebench.engines.pyscf.sp_kernel import compiling
from saddlebench.engines.pyscf.sp_kernel.repulsion import Repulsion
from saddlebench.engines.pyscf.sp_kernel.shells import Shells


class Kernel:
    """Makes the mean fields of one molecule and basis. Raises Unsuitable where it cannot."""

    def __init__(self, shells: Shells) -> None:
        self._shells = shells
        compiling.load(_call_every_loop)

    def mean_field(self, molecule: gto.Mole, unrestricted: bool) -> Any:
        field = (_Unrestricted if unrestricted else _Restricted)(molecule)
        field.repulsion = Repulsion(self._shells, molecule.atom_coords(), molecule.max_memory)
        return field


class KernelField:
    """The SCF, the stability analysis and the second-order solver all get J and K from `get_jk`."""

    _keys = {"repulsion"}
    repulsion: Repulsion
    direct_scf = False  # the integrals are stored, so J and K need not be built from changes

    def get_jk(
        self, mol: Any = None, dm: Any = None, hermi: int = 1, *_: object, **__: object
    ) -> tuple[Floats, Floats]:
        if hermi != 1:
            raise NotImplementedError("the kernel takes symmetric densities only")
        densities = np.asarray(dm)
        j, k = self.repulsion.coulomb_and_exchange(densities.reshape(-1, *densities.shape[-2:]))
        return j.reshape(densities.shape), k.reshape(densities.shape)

    def gradient(self: Any) -> Floats:
        """Return the (N, 3) gradient of a converged field. `pyscf.grad` is slow to import."""
        size, density = self.mol.nao, np.asarray(self.make_rdm1())
        orbitals = self.mo_coeff if density.ndim == 2 else np.hstack(self.mo_coeff)
        energy_weighted = orbitals * np.ravel(np.multiply(self.mo_occ, self.mo_energy)) @ orbitals.T
        total = density.reshape(-1, size, size).sum(axis=0)
        one_electron = _one_electron_gradient(self.mol, total, energy_weighted)
        return _nuclear_gradient(self.mol) + one_electron + self.repulsion.gradient(density)


class _Restricted(KernelField, scf.hf.RHF):
    pass


class _Unrestricted(KernelField, scf.uhf.UHF):
    pass


def _nuclear_gradient(molecule: gto.Mole) -> Floats:
    charges, separations = molecule.atom_charges(), molecule.atom_coords()
    separations = separations[:, None] - separations
    distances = np.linalg.norm(separations, axis=2) + np.eye(len(charges))
    return -np.einsum("ij,ijx->ix", np.outer(charges, charges) / distances**3, separations)


def _one_electron_gradient(molecule: gto.Mole, density: Floats, energy_weighted: Floats) -> Floats:
    """Return the derivative of Σ D h − Σ W S. PySCF's own takes a pass per nucleus."""
    # ⟨∇a| Z / |r − C| |b⟩ D[ab], for each nucleus C and function a.
    potentials = molecule.intor("int1e_grids_ip", grids=molecule.atom_coords())
    attraction = np.einsum("xcab,ab->cax", potentials, density)
    attraction *= molecule.atom_charges()[:, None, None]
    by_function = attraction.sum(axis=0)
    by_function -= np.einsum("xab,ab->ax", molecule.intor("int1e_ipkin"), density)
    by_function += np.einsum("xab,ab->ax", molecule.intor("int1e_ipovlp"), energy_weighted)
    by_atom = [
        by_function[first:last].sum(axis=0) for *_, first, last in molecule.aoslice_by_atom()
    ]
    # Moving a nucleus is the opposite of moving both functions.
    return 2 * (np.array(by_atom) - attraction.sum(axis=1))


def _call_every_loop() -> None:
    helium = gto.M(atom="He", basis={"He": [[0, [1.0, 1.0]]]}, verbose=0)
    repulsion = Repulsion(Shells.of(helium), helium.atom_coords(), helium.max_memory)
    repulsion.coulomb_and_exchange(np.ones((1, 1, 1)))
    repulsion.gradient(np.ones((1, 1)))
