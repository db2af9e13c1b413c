"""Frequencies and free energies against PySCF's own analysis of its own Hessian."""

import numpy as np
import pytest
from ase import units
from ase.build import molecule
from pyscf import gto, scf
from pyscf.hessian import thermo
from support import open_engine, reaction, stationary

from saddlebench import find_saddle
from saddlebench.calls.counted import CountedSurface
from saddlebench.chemistry.thermo import symmetry_number
from saddlebench.contract import Point
from saddlebench.hessian.full import full_hessian
from saddlebench.reactions.stationary import Stationary
from saddlebench.structures.structure import Structure

KELVIN = 350.0


def agrees_with_pyscf(ours, atoms):
    spin = atoms.numbers.sum() % 2
    mol = gto.M(atom=list(zip(atoms.symbols, atoms.positions, strict=True)), spin=spin, verbose=0)
    field = scf.HF(mol.build(basis="3-21g")).run(conv_tol=1e-11)
    modes = thermo.harmonic_analysis(mol, field.Hessian().kernel(), imaginary_freq=False)
    assert ours.frequencies_cm == pytest.approx(modes["freq_wavenumber"], abs=1.0)
    theirs = thermo.thermo(field, modes["freq_au"][modes["freq_au"] > 0], KELVIN, 101325)
    assert ours.symmetry_number == theirs["sym_number"][0]
    assert ours.zero_point == pytest.approx(theirs["ZPE"][0] * units.Hartree, abs=2e-4)
    assert ours.free_energy == pytest.approx(theirs["G_tot"][0] * units.Hartree, abs=3e-4)


@pytest.mark.parametrize("name", ["H2O", "CO2", "NH2"])
def test_a_bent_a_linear_and_an_open_shell_minimum(name):
    start = molecule(name)
    start.set_initial_magnetic_moments(None)
    atoms, energy = stationary(start, "hf/3-21g")
    structure = Structure.of(atoms)
    engine = open_engine("hf/3-21g", structure)
    counted = CountedSurface(engine, structure.space)
    found = full_hessian(structure.space, atoms.positions, counted)
    minimum = Stationary(structure, Point(atoms.positions, energy, 0 * atoms.positions), found)
    agrees_with_pyscf(minimum.thermo(KELVIN), atoms)


def test_a_saddles_imaginary_mode_is_left_out():
    options = {"verify": True, "temperature": KELVIN, "fmax": 1e-3}
    record = find_saddle(reaction("hcn_isomerisation"), "dlgp", "hf/3-21g", **options)
    assert np.sum(record.thermo.frequencies_cm < 0) == 1
    agrees_with_pyscf(record.thermo, record.atoms)


@pytest.mark.parametrize(
    ("name", "number"), [("HCN", 1), ("N2", 2), ("NH3", 3), ("C2H4", 4), ("CH4", 12), ("C6H6", 12)]
)
def test_symmetry_numbers(name, number):
    assert symmetry_number(molecule(name)) == number
