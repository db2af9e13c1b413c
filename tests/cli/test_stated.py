"""A search computes what the file and the user state, or refuses."""

import json
from contextlib import nullcontext
from pathlib import Path

import pytest
from ase.io import read
from tblite.ase import TBLite

from saddlebench import DLGP, Dimer, InputError, find_saddle
from saddlebench.benchmark.systems import start_text
from saddlebench.cli.main import main
from saddlebench.datasets.samples import Sample
from saddlebench.structures.reading import read_structure

CASES = Path(__file__).parents[1] / "structures" / "cases"
SN2, TRIPLET, SINGLET, HCN = -353.601, -189.826, -191.271, -146.598


class ReadsSpin(TBLite):
    """As machine-learned potentials do."""

    def calculate(self, atoms=None, *args, **kwargs):
        self.atoms = atoms.copy()
        inner = TBLite(multiplicity=int(atoms.info["spin"]), verbosity=0)
        inner.calculate(atoms.copy(), *args, **kwargs)
        self.results = inner.results


@pytest.fixture
def search(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("saddlebench.cli.pictures.write_convergence_plot", lambda *_: None)
    monkeypatch.setattr("saddlebench.engines.xtb.TbliteEngine.child_process", "never")

    def run(name, *arguments):
        code = main(["search", str(CASES / name), "--surface", "gfn2", "--json", *arguments])
        out, err = capsys.readouterr()
        return json.loads(out) if code == 0 else code, err

    return run


@pytest.mark.parametrize(
    ("name", "energy"),
    [
        *((f"sn2{end}", SN2) for end in (".sdf", ".pdb", ".coord", "_orca.inp")),
        ("sn2_bare_comment.xyz", SN2),
        *((name, TRIPLET) for name in ("triplet.gjf", "spin3.xyz")),
        *((f"hcn{end}", HCN) for end in (".mol2", "_zmatrix.gjf", "_unit_cell.pdb")),
        ("scan.xyz@2", SINGLET),
    ],
)
def test_saddle_energy(search, name, energy):
    assert search(name)[0]["energy_saddle"] == pytest.approx(energy, abs=1e-3)


def test_the_first_line_says_where_charge_and_spin_came_from(search):
    row, printed = search("sn2.gjf", "--verify", "--multiplicity", "1")
    assert row["energy_saddle"] == pytest.approx(SN2, abs=1e-3)
    assert row["imaginary_cm"] == pytest.approx(431, abs=3)
    assert "charge -1 (from the file), multiplicity 1 (from --mult" in printed.splitlines()[0]


def test_coord_in_angstrom(search):
    row, printed = search("hcn_angs.coord")
    assert row["energy_saddle"] - row["energy_start"] == pytest.approx(0.017, abs=1e-3)
    assert "charge 0 (assumed)" in printed


def test_frozen_atoms_stay(search):
    search("hcn_frozen.gjf", "--out", "out")
    assert read("out/saddle.xyz").get_distance(0, 1) == pytest.approx(1.25)


def test_a_frozen_bond_is_held(search):
    row, printed = search("hcn_modredundant.gjf")
    assert row["held"] and "constrained saddle" in row["reason"] and "holding" in printed


def test_a_qst2_job_is_a_search_from_two_ends(search):
    row, _ = search("qst2.gjf")
    assert row["matches_ends"] and row["energy_saddle"] == pytest.approx(HCN, abs=1e-3)
    assert read_structure(CASES / "qst2.gjf@1").positions[2] == pytest.approx([2.45, 2.6, 0.4])


def test_masses_reach_the_frequency_and_the_saved_files(search, tmp_path):
    row, _ = search("dcn.xyz", "--verify", "--out", "out")
    assert row["imaginary_cm"] == pytest.approx(1075, abs=3)
    (tmp_path / "start.xyz").write_text(
        start_text(Sample("start", tmp_path), [read_structure(CASES / "dcn.xyz")])
    )
    for name in ("out/saddle.xyz", "out/trajectory.xyz", "out/mode.xyz", "start.xyz"):
        assert read_structure(name).atoms.get_masses()[2] == 2.014
    assert search("dcn.xyz", "--direction", "out/saddle.xyz@0")[0]["success"]


def test_two_ligands_of_a_metal_react(search):
    row, _ = search("pdch4.xyz")
    assert "C1-H2" in row["bonds_broken"].split()


def test_warnings(tmp_path, caplog):
    read_structure(CASES / "scan.xyz")
    read_structure(CASES / "sn2_bare_comment.xyz")
    assert "scan.xyz@2" in caplog.text and "'-1 1' is read as a charge" in caplog.text
    lost = tmp_path / "lost.xyz"
    lost.write_text((CASES / "sn2_bare_comment.xyz").read_text().replace("-1 1", ""))
    read_structure(lost, multiplicity=2)
    assert "odd number" not in caplog.text
    read_structure(lost)
    assert "odd number" in caplog.text


def test_an_optimizer_warns_of_a_lost_charge(caplog):
    atoms = read(CASES / "sn2_bare_comment.xyz")
    atoms.info, atoms.calc = {}, TBLite(verbosity=0)
    Dimer(atoms, logfile=None).run(steps=0)
    assert "odd number" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "given", "refusal"),
    [
        (".CHRG", "-2\r\n", {}, "charge 0, but xtb's .CHRG beside it means -2"),
        (".UHF", "2\n", {}, "multiplicity 1, but xtb's .UHF beside it means 3"),
        (".CHRG", "-2", {"charge": 0}, None),
        (".UHF", "0", {}, None),
        (".CHRG", "", {}, None),
    ],
)
def test_the_hidden_files_of_xtb_are_not_passed_over(tmp_path, caplog, name, text, given, refusal):
    (tmp_path / name).write_text(text)
    (tmp_path / "xtbopt.xyz").write_text("2\n\nO 0 0 0\nO 0 0 1.3\n")
    with pytest.raises(InputError, match=refusal) if refusal else nullcontext():
        read_structure(tmp_path / "xtbopt.xyz", **given)
    assert not caplog.text


def test_the_option_reaches_a_calculator_that_reads_info():
    atoms = read(CASES / "spin1.xyz")
    atoms.calc = ReadsSpin()
    atoms.get_forces()  # leaves the singlet in the cache
    record = find_saddle(atoms, multiplicity=3)
    assert record.energy_saddle == pytest.approx(TRIPLET, abs=1e-3)
    triplet = TBLite(multiplicity=3, verbosity=0).get_potential_energy(atoms.copy())
    assert record.energy_start == pytest.approx(triplet, abs=1e-4)
    assert (atoms.info["spin"], record.atoms.info["spin"]) == (1, 3)


@pytest.mark.parametrize(("moment", "multiplicity", "energy"), [(2, 1, SINGLET), (4, 3, TRIPLET)])
def test_the_option_wins_over_moments(moment, multiplicity, energy):
    atoms = read(CASES / "scan.xyz", 2)
    atoms.set_initial_magnetic_moments([moment, 0, 0, 0])
    record = find_saddle(atoms, surface=TBLite(verbosity=0), multiplicity=multiplicity)
    assert record.energy_saddle == pytest.approx(energy, abs=1e-3)


def test_a_calculator_set_to_another_charge_is_refused(search, tmp_path):
    atoms, both = read(CASES / "sn2.gjf"), "set to charge 0, but the search has charge -1"
    record = find_saddle(atoms, surface=TBLite(charge=-1, verbosity=0))
    assert record.energy_saddle == pytest.approx(SN2, abs=1e-3)
    assert record.atoms.info["charge"] == -1
    atoms.calc = TBLite(charge=0)
    with pytest.raises(InputError, match=both):
        find_saddle(atoms, charge=-1)
    with pytest.raises(InputError, match=both):
        DLGP(atoms, charge=-1, logfile=None).run()
    (tmp_path / "own.py").write_text(
        "from tblite.ase import TBLite\nmake = lambda: TBLite(charge=0)"
    )
    for surface in (["own.py:make"], ["tblite.ase:TBLite", "--surface-option", "charge=0"]):
        code, printed = search("sn2.gjf", "--surface", *surface)
        assert code == 2 and both in printed
