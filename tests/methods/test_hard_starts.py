"""Starts on which a search easily loses the reaction, or finds none."""

import re

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import molecule
from ase.io import read
from support import reaction

from saddlebench import InputError, find_saddle
from saddlebench.cli.main import main
from saddlebench.datasets import rough_starts
from saddlebench.reactions.aim import direction_from_bonds
from saddlebench.structures.structure import Structure


def loose_diels_alder():
    """Flat s-cis butadiene, with flat ethene 2.2 Å below it."""
    half = [
        [0.73, 0.0, 0.0],
        [1.47, 1.12, 0.0],
        [0.67, 1.55, -2.22],
        [1.22, -0.96, 0.0],
        [2.55, 1.06, 0.0],
        [1.03, 2.10, 0.0],
        [1.23, 2.47, -2.22],
        [1.23, 0.63, -2.22],
    ]
    return Atoms("C3H5C3H5", np.vstack([half, np.multiply(half, [-1, 1, 1])]))


@pytest.mark.parametrize("aimed", [False, True])
def test_a_loose_diels_alder_guess_forms_both_bonds(aimed):
    start = loose_diels_alder()
    aim = direction_from_bonds(Structure.of(start), [(1, 2), (9, 10)], []) if aimed else None
    record = find_saddle(start, "dlgp", "hf/3-21g", direction=aim, max_calls=20)
    assert record.energy_saddle / units.Hartree == pytest.approx(-231.60321, abs=2e-5)
    assert {"C1-C2", "C9-C10"} <= set((record.bonds_formed + " " + record.bonds_broken).split())
    assert record.kind == "reaction"


def test_a_proton_midway_between_hydroxides_gives_a_first_order_transfer():
    places = [[0, 0, -1.21], [0, 0, 1.21], [0.03, 0.02, 0.01], [0.93, 0, -1.48], [-0.3, 0.88, 1.48]]
    record = find_saddle(Atoms("O2H3", places), "dlgp", "hf/6-31g", charge=-1, verify=True)
    assert record.verdict == "first_order"
    assert {record.bonds_formed, record.bonds_broken} == {"O0-H2", "O1-H2"}


@pytest.mark.parametrize("name", ["N2", "CH4"])
def test_a_molecule_that_only_falls_apart_is_no_result(name, tmp_path, capsys):
    atoms, aim = molecule(name), ["--break", "C0-H1"] * (name == "CH4")
    if aim:
        atoms.set_distance(0, 1, 1.9, fix=0)
    atoms.write(tmp_path / "start.xyz")
    line = [tmp_path / "start.xyz", "--surface", "gfn2", "--out", tmp_path / "out", *aim]
    assert main(["search", *map(str, line)]) == 1
    assert re.search(r"Reason .* fell apart", capsys.readouterr().out)


def test_an_inversion_is_a_change_of_conformation():
    assert find_saddle(reaction("ammonia_inversion"), "dlgp", "gfn1").kind == "conformation"


def test_a_step_does_not_leap_through_a_flat_geometry():
    record = find_saddle(reaction("ammonia_inversion"), "dlgp", "hf/3-21g")
    assert record.pes_calls <= 8 and record.energy_saddle == pytest.approx(-1520.290, abs=1e-3)


def test_a_bond_that_drifts_apart_is_still_the_one_that_was_meant(tmp_path):
    starts = {sample.name: sample for sample in rough_starts.samples(tmp_path, set_aside=False)}
    sample = starts["D026_loose"]
    record = find_saddle(sample.read().to_atoms(), "dlgp", "hf/3-21g", max_calls=12)
    assert record.energy_saddle == pytest.approx(sample.reference_energy, abs=0.002)


def test_the_starts_set_aside_share_no_reaction_with_the_others(tmp_path):
    tuning, aside = (rough_starts.samples(tmp_path, set_aside=flag) for flag in (False, True))
    reactions = [{sample.name.split("_")[0] for sample in part} for part in (tuning, aside)]
    assert len(tuning) + len(aside) >= 150 and not reactions[0] & reactions[1]
    assert len(reactions[1]) == pytest.approx(len(reactions[0]) / 2, abs=1)


def test_a_start_that_leads_to_a_shoulder_ends_on_a_true_saddle(data_dir):
    atoms = read(data_dir / "sella_si/doublets/216.xyz")  # not one of the 238
    record = find_saddle(atoms, "dlgp", "gfn2", max_calls=80, verify=True)
    assert (record.status, record.negative_modes) == ("converged", 1)


@pytest.mark.parametrize("name", ["retrace", "backtrack", "escape"])
def test_a_removed_parameter_is_refused_by_name(name):
    with pytest.raises(InputError, match=f"Unknown dlgp parameter '{name}'"):
        find_saddle(reaction("hcn_isomerisation"), "dlgp", "gfn1", parameters={name: False})
