import csv

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc100, molecule
from ase.calculators.emt import EMT
from pyscf import dft, gto, scf
from support import open_engine
from tblite.ase import TBLite

from saddlebench.calls.low_level import prior_candidates
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError, SurfaceError
from saddlebench.structures.reading import read_structure
from saddlebench.structures.structure import Structure

HARTREE = 27.211386


def rattled(name, **state):
    atoms = molecule(name)
    atoms.rattle(0.05, seed=1)
    return Structure.of(atoms, **state)


def along_a_line(engine, positions, step=1e-3):
    """Return a unit direction, and the central differences of energy and gradient along it."""
    line = np.random.default_rng(0).normal(size=positions.shape)
    line /= np.linalg.norm(line)
    ahead, behind = (engine.evaluate(positions + sign * step * line) for sign in (1, -1))
    return line, *((a - b) / (2 * step) for a, b in zip(ahead, behind, strict=True))


@pytest.mark.parametrize(
    ("surface", "name"),
    [
        ("hf/3-21g", "H2O"),
        ("hf/sto-3g", "NH2"),
        ("df-hf/sto-3g", "H2O"),
        ("pbe/sto-3g", "H2"),
        ("gfn2", "CH3"),
        ("gfn1", "H2O"),
        ("gfnff", "H2O"),
        ("emt", "H2O"),
    ],
)
def test_gradient_is_the_derivative_of_the_energy(surface, name):
    if surface == "gfnff":
        pytest.importorskip("xtb", reason="GFN-FF is an extra: pip install xtb")
    atoms = rattled(name)
    engine = open_engine(surface, atoms)
    _, gradient = engine.evaluate(atoms.positions)
    line, slope, _ = along_a_line(engine, atoms.positions)
    engine.close()
    assert np.vdot(gradient, line) == pytest.approx(slope, abs=5e-4)


@pytest.mark.parametrize("name", ["H2O", "NH2"])
def test_analytic_hessian_is_the_derivative_of_the_gradient(name):
    atoms = rattled(name)
    engine = open_engine("hf/sto-3g", atoms, options={"sp_kernel": False})
    line, _, change = along_a_line(engine, atoms.positions)
    assert engine.hessian(atoms.positions) @ line.ravel() == pytest.approx(change.ravel(), abs=0.02)


@pytest.mark.parametrize(
    ("surface", "charge", "multiplicity", "plain"),
    [
        ("hf/3-21g", 0, 1, scf.RHF),
        ("HF/3-21G", 1, 2, scf.UHF),
        ("hf/3-21g", 0, 3, scf.UHF),
        ("b3lyp/3-21g", 0, 1, lambda mol: dft.RKS(mol, xc="b3lyp")),
    ],
)
def test_energy_is_that_of_plain_pyscf(surface, charge, multiplicity, plain):
    atoms = rattled("H2O", charge=charge, multiplicity=multiplicity)
    geometry = list(zip(atoms.atoms.symbols, atoms.positions, strict=True))
    mol = gto.M(atom=geometry, basis="3-21g", charge=charge, spin=multiplicity - 1, verbose=0)
    energy, _ = open_engine(surface, atoms).evaluate(atoms.positions)
    assert energy == pytest.approx(plain(mol).kernel() * HARTREE, abs=1e-4)


def test_uhf_leaves_the_unstable_solution_of_stretched_hydrogen():
    atoms = Structure.of(Atoms("H2", [(0, 0, 0), (0, 0, 4.0)]))
    two_atoms = 2 * -0.466582 * HARTREE  # Szabo and Ostlund's STO-3G hydrogen atom
    restricted, unrestricted = (
        open_engine(f"{method}/sto-3g", atoms).evaluate(atoms.positions)[0]
        for method in ("hf", "uhf")
    )
    assert unrestricted == pytest.approx(two_atoms, abs=1e-3)
    assert restricted > two_atoms + 5


@pytest.mark.parametrize(("spin", "number"), [("doublets", "163"), ("singlets", "003")])
def test_the_lowest_solution_is_the_published_one(data_dir, spin, number):
    with (data_dir / "published/data_gprd.csv").open() as table:
        rows = {(row["spin"], row["mol_id"]): row for row in csv.DictReader(table)}
    atoms = read_structure(data_dir / f"sella_si/{spin}/{number}.xyz")
    energy, _ = open_engine("hf/3-21g", atoms).evaluate(atoms.positions)
    assert energy == pytest.approx(float(rows[spin, number]["init_energy"]), abs=1e-4)


@pytest.mark.parametrize("isolated", [False, True])
def test_a_restored_engine_stays_on_its_solution(isolated):
    atoms = Structure.of(Atoms("H2", [(0, 0, 0), (0, 0, 3.0)]))
    carried = open_engine("uhf/sto-3g", atoms)
    carried.evaluate(atoms.positions / 4)  # where the only solution is the restricted one
    resumed = open_engine("uhf/sto-3g", atoms, isolated=isolated)
    resumed.restore(carried.state())
    energy, _ = resumed.evaluate(atoms.positions)
    resumed.close()
    assert energy == pytest.approx(carried.evaluate(atoms.positions)[0], abs=1e-8)
    assert energy > open_engine("uhf/sto-3g", atoms).evaluate(atoms.positions)[0] + 1


def test_restored_xtb_goes_on_bit_for_bit():
    atoms = rattled("CH3O")
    carried, resumed = open_engine("gfn2", atoms), open_engine("gfn2", atoms)
    carried.evaluate(atoms.positions)
    resumed.restore(carried.state())
    first, second = (engine.evaluate(atoms.positions * 1.01)[1] for engine in (carried, resumed))
    assert np.array_equal(first, second)


def test_scf_that_diis_cannot_converge_gets_the_second_order_solver(monkeypatch):
    atoms = rattled("H2O")
    expected, _ = open_engine("hf/3-21g", atoms).evaluate(atoms.positions)
    monkeypatch.setattr(scf.hf.SCF, "max_cycle", 7)
    assert not open_engine("hf/3-21g", atoms)._mean_field(atoms.positions).run().converged
    assert open_engine("hf/3-21g", atoms).evaluate(atoms.positions)[0] == pytest.approx(expected)


@pytest.mark.parametrize("surface", ["hf/sto-3g", "gfn2"])
def test_an_engine_goes_on_after_a_failed_call(surface):
    atoms = rattled("H2O")
    engine = open_engine(surface, atoms)
    energy, _ = engine.evaluate(atoms.positions)
    with pytest.raises(SurfaceError):
        engine.evaluate(atoms.positions[[0, 1, 1]])
    assert engine.evaluate(atoms.positions)[0] == pytest.approx(energy, abs=1e-6)


def test_periodic_xtb_is_that_of_the_ase_calculator():
    crystal = bulk("C")
    crystal.rattle(0.02)
    energy, gradient = open_engine("gfn1", Structure.of(crystal)).evaluate(crystal.positions)
    crystal.calc = TBLite(method="GFN1-xTB", verbosity=0)
    assert energy == pytest.approx(crystal.get_potential_energy(), abs=1e-4)
    assert gradient == pytest.approx(-crystal.get_forces(), abs=1e-3)


def test_xtb_does_not_repeat_a_wire_along_its_open_directions():
    narrow = Atoms("H2", [(0, 0, 0), (0.8, 0, 0)], cell=[3, 1, 0], pbc=[True, False, False])
    wide = Atoms(narrow, cell=[3, 40, 40], pbc=True)
    first, second = (
        open_engine("gfn1", Structure.of(atoms)).evaluate(atoms.positions)[0]
        for atoms in (narrow, wide)
    )
    assert first == pytest.approx(second, abs=1e-4)


def test_the_prior_is_hot_xtb():
    atoms = rattled("O3")
    (prior,) = prior_candidates("gfn2", SurfaceSpec.of("emt"), atoms)
    energy, _ = prior.open(atoms).evaluate(atoms.positions)
    atoms = atoms.to_atoms()
    atoms.calc = TBLite(electronic_temperature=1500, verbosity=0)
    assert energy == pytest.approx(atoms.get_potential_energy(), abs=1e-5)


@pytest.mark.parametrize(("charge", "multiplicity"), [(-1, 2), (0, 3)])
def test_charge_and_spin_reach_any_ase_calculator(charge, multiplicity):
    atoms = rattled("H2O", charge=charge, multiplicity=multiplicity)
    through_ase = open_engine("tblite.ase:TBLite", atoms, options={"verbosity": 0})
    direct, _ = open_engine("gfn2", atoms).evaluate(atoms.positions)
    assert through_ase.evaluate(atoms.positions)[0] == pytest.approx(direct, abs=1e-4)


def test_charge_and_spin_are_read_from_the_calculator():
    atoms = molecule("H2O")
    atoms.calc = TBLite(charge=2, multiplicity=3)
    structure = Structure.of(atoms)
    assert (structure.charge, structure.multiplicity) == (2, 3)


def test_a_molecule_leaves_its_box_but_a_slab_does_not():
    water = molecule("H2O", cell=[[12, 0, 0], [5, 12, 0], [0, 3, 12]], pbc=True)
    boxed = water.copy()
    boxed.wrap()

    def structure_for(surface, atoms):
        return SurfaceSpec.of(surface).adopt(Structure.of(atoms)).atoms

    free = structure_for("hf/3-21g", boxed)
    assert not free.pbc.any()
    assert free.get_all_distances() == pytest.approx(water.get_all_distances())
    assert structure_for(EMT(), boxed).pbc.all()
    assert structure_for("emt", fcc100("Al", (2, 2, 2), vacuum=8.0)).pbc.any()


@pytest.mark.parametrize(
    ("surface", "atoms", "options", "cause"),
    [
        ("gfn22", None, None, "Did you mean 'gfn2'"),
        ("hf", None, None, "hf/3-21g"),
        ("hf/3-12g", None, None, "Did you mean '3-21g'"),
        ("b3ylp/sto-3g", None, None, "Did you mean 'b3lyp'"),
        ("hf/6-31g*", Atoms("HI", [(0, 0, 0), (0, 0, 1.6)]), None, "no functions for I"),
        ("rhf/sto-3g", molecule("CH3"), None, "rhf needs a singlet"),
        ("hf/3-21g", bulk("C"), None, "periodic"),
        ("emt", molecule("SiH4"), None, "no parameters for Si"),
        ("gfn2", Atoms("UO", [(0, 0, 0), (0, 0, 1.8)]), None, "no parameters for U"),
        ("absent_module:factory", None, None, "cannot be found"),
        ("gfn2", None, {"temprature": 300}, "Did you mean 'temperature'"),
        ("hf/3-21g", None, {"memory_mb": "lots"}, "must be a number"),
        ("nwchem:hf/3-21g\ntask shell", None, None, "Unknown surface"),
    ],
)
def test_a_bad_surface_is_refused_with_the_cause(surface, atoms, options, cause):
    with pytest.raises(InputError, match=cause):
        SurfaceSpec.of(surface, options).adopt(Structure.of(atoms or molecule("H2")))


def test_a_factory_that_fails_in_the_child_is_bad_input():
    atoms = rattled("H2O")
    engine = open_engine("ase.calculators.emt:Missing", atoms, isolated=True)
    with pytest.raises(InputError, match="Missing"):
        engine.evaluate(atoms.positions)
    engine.close()


def test_one_model_under_several_names():
    def same_surface(one, other):
        return SurfaceSpec.of(one).same_model(SurfaceSpec.of(other))

    assert same_surface("GFN2-xTB", "gfn2")
    assert same_surface(TBLite(method="GFN1-xTB"), "gfn1")
    assert same_surface("tblite.ase:TBLite", "gfn2")
    assert same_surface("nwchem:hf/3-21g", "hf/3-21g")
    assert same_surface(EMT(), "emt")
    assert not same_surface("gfn1", "gfn2")
    assert not same_surface("hf/sto-3g", "hf/3-21g")
