"""PySCF's Hartree-Fock, with J, K and their gradient from the kernel in place of its own."""

from typing import Any

import numpy as np
from pyscf import gto, scf

from saddlebench.arrays import Floats, Ints
from saddlebench.engines.pyscf.sp_kernel import compiling, loops
from saddlebench.engines.pyscf.sp_kernel.batches import ShellPairs
from saddlebench.engines.pyscf.sp_kernel.lanes import WIDTH, blocks
from saddlebench.engines.pyscf.sp_kernel.shells import SP, Shells, Unsuitable

_TOLERANCE, _GRADIENT_TOLERANCE = 1e-11, 1e-10
"""Hartree. Integrals whose Schwarz bound is smaller are left out."""
_QUARTET = SP**4
"""The most rows in a block of integrals."""


class Repulsion:
    """Keeps the screened integrals in memory. Densities are symmetric, and in PySCF's order."""

    def __init__(self, shells: Shells, coordinates: Floats, memory_mb: float) -> None:
        self._order = shells.order
        self._pairs = ShellPairs(shells, coordinates, _TOLERANCE)
        self._batches = self._pairs.batches
        rows = loops.count_integrals(self._batches, _TOLERANCE)
        if (needed := rows * WIDTH * 8 / 1e6) > memory_mb:
            raise Unsuitable(f"the integrals take {needed:.0f} MB, and memory_mb is {memory_mb:g}")
        self._integrals = blocks(rows)
        loops.compute_integrals(self._batches, _TOLERANCE, blocks(_QUARTET), self._integrals)
        # The elements of a matrix that lie within each pair, as (batches, SP², WIDTH) indices.
        # An s shell's spare places point at its neighbours, where they read and add nothing.
        size = len(self._order)
        first, second = self._batches.shells.transpose(2, 0, 1)[:, :, None]
        a, b = np.divmod(np.arange(SP**2)[:, None], SP)
        self._within_pairs = ((first + a) * size + second + b) % size**2

    def coulomb_and_exchange(self, densities: Floats) -> tuple[Floats, Floats]:
        """Return J[ab] = Σ (ab|cd) D[cd] and K[ac] = Σ (ab|cd) D[bd], for a stack of densities."""
        n, n_batches = len(densities), len(self._batches.kind)
        densities = _reordered(densities, self._order)
        bra_j, ket_j = blocks(n, n_batches, WIDTH, SP**2), blocks(n, n_batches, SP**2)
        k = np.zeros_like(densities)
        loops.contract_integrals(
            self._batches,
            _TOLERANCE,
            self._integrals,
            densities,
            self._by_pair(densities),
            *blocks(2, n, loops.CROSS * len(self._order)),
            bra_j,
            ket_j,
            k,
        )
        by_pair = (ket_j + _bras_into_lanes(bra_j)).reshape(n, -1)
        j = [np.bincount(self._within_pairs.ravel(), own, k[0].size) for own in by_pair]
        # Each integral stands for eight. J has had two of them and K four.
        return 2 * self._symmetrised(np.reshape(j, k.shape)), self._symmetrised(k)

    def gradient(self, density: Floats) -> Floats:
        """Return the (N, 3) derivative of the two-electron energy, at a fixed density.

        It is one restricted density, or a stack of the two spins' own. With their sum D and their
        difference M, the energy is ½ Σ (ab|cd) (D[ab] D[cd] − ½ D[ac] D[bd] − ½ M[ac] M[bd]).
        """
        parts = [density] if density.ndim == 2 else [density.sum(axis=0), density[0] - density[1]]
        densities = _reordered(np.array(parts), self._order)
        n_primitives, n_rows, _ = self._batches.primitives.shape
        by_bra, by_ket = blocks(n_primitives, WIDTH, n_rows), blocks(n_primitives, n_rows)
        loops.differentiate(
            self._batches,
            _GRADIENT_TOLERANCE,
            densities,
            self._by_pair(densities[:1])[0],
            blocks(len(parts), loops.CROSS * len(self._order)),
            blocks(3, _QUARTET),
            by_bra,
            by_ket,
        )
        return 8 / 2 * self._pairs.nuclear_gradient(by_ket + _bras_into_lanes(by_bra))

    def _by_pair(self, matrices: Floats) -> Floats:
        aligned = blocks(len(matrices), len(self._within_pairs), SP**2)
        flat = matrices.reshape(len(matrices), -1)
        return flat.take(self._within_pairs, axis=1, out=aligned, mode="wrap")

    def _symmetrised(self, matrices: Floats) -> Floats:
        return _reordered(matrices + matrices.transpose(0, 2, 1), np.argsort(self._order))


def _reordered(matrices: Floats, order: Ints) -> Floats:
    return matrices.take(order, axis=1).take(order, axis=2)


def _bras_into_lanes(by_bra: Floats) -> Floats:
    """A bra has a block of its own, with a lane for each ket. Sum those into the bra's own lane."""
    return (by_bra.reshape(-1, WIDTH) @ np.ones(WIDTH)).reshape(by_bra.shape[:-1]).swapaxes(-1, -2)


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
