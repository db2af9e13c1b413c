"""Minimising by itself, against SciPy's minimiser and ASE's vibrations."""

import json

import pytest
from ase import Atoms, units
from ase.build import add_adsorbate, fcc100, molecule
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.io import read
from ase.optimize import BFGS
from ase.thermochemistry import IdealGasThermo
from ase.vibrations import Vibrations
from support import Watched, butane, eclipsed_propane, read_rows, stationary

from saddlebench import InputError, minimize
from saddlebench.cli.main import main


def test_it_gives_the_minimum_and_the_free_energy_that_ase_does(tmp_path):
    surface = Watched()
    record = minimize(molecule("CH3CHO"), surface, temperature=400)
    assert record.solved and (record.negative_modes, record.hessian) == (0, "estimated")
    assert record.pes_calls + record.verify_calls == len(surface.visited)
    atoms, energy = stationary(molecule("CH3CHO"))
    assert record.energy == pytest.approx(energy, abs=1e-4)
    atoms.calc = Watched()
    (vibrations := Vibrations(atoms, name=tmp_path / "modes")).run()
    quanta = sorted(vibrations.get_energies().real)[6:]
    gas = IdealGasThermo(quanta, "nonlinear", energy, atoms, symmetrynumber=1, spin=0)
    expected = gas.get_gibbs_energy(400, 101325, verbose=False)
    assert record.free_energy == pytest.approx(expected, abs=record.free_energy_error)
    full = minimize(molecule("CH3CHO"), Watched(), temperature=400, verify=True)
    assert (full.hessian, full.free_energy) == ("full", pytest.approx(expected, abs=3e-3))


def test_the_lowest_conformer_is_given_on_request_and_for_a_smiles():
    anti, gauche = (stationary(butane(torsion))[1] for torsion in (180, 65))
    assert gauche - anti > 0.01
    assert minimize(butane(65), Watched()).energy == pytest.approx(gauche, abs=5e-4)
    lowest = minimize(butane(65), Watched(), lowest_conformer=True)
    assert lowest.energy == pytest.approx(anti, abs=5e-4)
    assert minimize(smiles="CCCC", surface="gfn1").energy == pytest.approx(anti, abs=5e-4)


def test_it_does_not_stop_at_a_symmetric_top():
    top = stationary(eclipsed_propane())[0]
    assert minimize(top, Watched()).energy == pytest.approx(
        stationary(molecule("C3H8"))[1], abs=1e-3
    )


def test_a_lone_atom_has_the_entropy_of_sackur_and_tetrode():
    record = minimize(smiles="[Ar]", surface="gfn2")
    entropy = (record.energy + 2.5 * units.kB * 298.15 - record.free_energy) / 298.15
    assert entropy * units.mol / units.J == pytest.approx(154.74, abs=0.02)  # measured, at 1 atm
    assert minimize(Atoms("Ar"), "gfn2").energy == record.energy and record.pes_calls == 1


def test_a_slab_keeps_its_fixed_atoms():
    slab = fcc100("Cu", (2, 2, 2), vacuum=5.0)
    add_adsorbate(slab, "Cu", 2.0, "hollow")
    slab.set_constraint(FixAtoms(range(4)))
    record = minimize(slab, "emt")
    assert record.solved and (record.atoms.positions[:4] == slab.positions[:4]).all()
    slab.calc = EMT()
    BFGS(slab, logfile=None).run(fmax=1e-3)
    assert record.energy == pytest.approx(slab.get_potential_energy(), abs=1e-4)


def test_a_drawn_molecule_that_turns_into_another_is_not_solved():
    record = minimize(smiles="[NH3+]CC(=O)[O-]", surface="gfn2")  # no minimum in the gas phase
    assert (record.solved, record.outcome, record.free_energy) == (False, "other_molecule", None)
    assert "forms O" in record.reason


@pytest.mark.parametrize("lowest", [False, True])
def test_a_stopped_job_resumes_and_another_temperature_costs_nothing(tmp_path, lowest):
    made, records = [], []
    for options in ({"max_calls": 2}, {}, {"temperature": 500}):
        surface, options = Watched(), options | {"lowest_conformer": lowest, "out": tmp_path}
        records.append(minimize(butane(65), surface, **options))
        made.append(len(surface.visited))
    stopped, done, hot = records
    assert (stopped.outcome, stopped.energy) == ("no_minimum", None) and "2 calls" in stopped.reason
    assert sum(made) == done.pes_calls + done.verify_calls and made[2] == 0
    assert hot.free_energy < done.free_energy and not list(tmp_path.glob("superseded-*"))


def test_the_command_writes_what_it_prints(tmp_path, capsys):
    line = ["minimize", "--smiles", "C[O-]", "--surface", "gfn2", "--out", str(tmp_path), "--json"]
    assert main(line) == 0
    out, printed = capsys.readouterr()
    row, atoms = json.loads(out), read(tmp_path / "minimum.xyz")
    assert (atoms.info["charge"], atoms.get_potential_energy()) == (-1, row["energy"])
    assert f"{row['energy']:.5f} eV" in printed and "no negative mode" in printed
    assert len(read_rows(tmp_path / "frequencies.csv")) == 9
    assert main([*line, "--max-calls", "1", "--seed", "1"]) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "Give one structure"),
        ({"smiles": "CC=O>>C=CO"}, "is a reaction"),
        ({"smiles": "O.O"}, "2 molecules"),
        ({"smiles": "C(C"}, "not a valid SMILES"),
        ({"smiles": "[OH-]", "charge": 0}, "has charge -1"),
        ({"atoms": butane(65), "hold": "0-1", "lowest_conformer": True}, "one free molecule"),
    ],
)
def test_bad_input_is_refused_before_any_call(options, cause):
    with pytest.raises(InputError, match=cause):
        minimize(surface=(surface := Watched()), **options)
    assert not surface.visited
