"""Energies at a higher level."""

import re
import shutil
import subprocess

import pytest
from ase import units
from ase.build import molecule
from support import Watched, calls_in, case, reaction_file

from saddlebench import InputError, find_saddle
from saddlebench.calls.high_level import HighLevel
from saddlebench.calls.settings import Settings
from saddlebench.calls.store import Store
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.jobs import problem
from saddlebench.structures.structure import Structure

B2PLYP = "dft\n xc hfexch .53 becke88 .47 lyp .73 mp2 .27\n dftmp2 semidirect\n direct\nend\n"


def energy_of(level, atoms, multiplicity=1, **options):
    structure = Structure.molecule(atoms, 0, multiplicity)
    high = HighLevel.of(level, options, SurfaceSpec.of("gfn2"), 1, 600)
    high.check(structure)
    return high.energy(structure, multiplicity > 1, None, Store())


@pytest.mark.skipif(not shutil.which("nwchem"), reason="needs NWChem")
@pytest.mark.parametrize(
    ("method", "name", "task", "total", "within"),
    [
        ("MP2", "H2O", "task mp2", "Total MP2 energy", 1e-4),
        ("mp2", "NH2", "scf\n doublet\n uhf\nend\ntask mp2", "Total MP2 energy", 1e-4),
        ("CCSD(T)", "H2O", "task ccsd(t)", "Total CCSD(T) energy:", 1e-6),
        ("B2PLYP", "H2O", B2PLYP + "task dft", "Total DFT+MP2 energy", 1e-4),
    ],
    ids=["mp2", "ump2", "ccsd(t)", "b2plyp"],
)
def test_a_correlated_energy_is_nwchems(method, name, task, total, within, tmp_path):
    atoms = molecule(name)
    places = "".join(f" {a.symbol} {a.x} {a.y} {a.z}\n" for a in atoms)
    head = f"start a\ngeometry\n{places}end\nbasis spherical\n * library cc-pvdz\nend\n"
    frozen = "mp2\n freeze atomic\nend\nccsd\n freeze atomic\nend\n"
    (tmp_path / "a.nw").write_text(f"{head}{frozen}{task}\n")
    printed = subprocess.run(
        ["nwchem", "a.nw"], cwd=tmp_path, capture_output=True, text=True
    ).stdout
    theirs = float(re.findall(re.escape(total) + r"\s+(\S+)", printed)[-1])
    ours = energy_of(f"{method}/cc-pVDZ", atoms, 1 + (name == "NH2"))
    assert ours.energy / units.Hartree == pytest.approx(theirs, abs=within)
    assert ours.t1 is None or 0.004 < ours.t1 < 0.008


def test_a_correlated_energy_has_its_solvent():
    gas, water = (energy_of("ccsd/6-31g", molecule("HF"), solvent=one) for one in (None, "water"))
    assert -0.35 < water.energy - gas.energy < -0.15


def test_adding_a_single_point_repeats_nothing_and_changes_the_barrier(run_command, tmp_path):
    line = "--smiles", "[H].[H][H]>>[H][H].[H]", "--out", "o"
    _, plain, _ = run_command(*line)
    calls = calls_in(tmp_path / "o")
    code, row, printed = run_command(*line, "--single-point", "ccsd/cc-pvtz")
    assert (code, calls_in(tmp_path / "o"), row["energy_saddle"]) == (
        0,
        calls,
        plain["energy_saddle"],
    )
    assert "at ccsd/cc-pvtz//hf/3-21g, from separated" in printed
    assert "[H][H] at -31." in printed  # by its SMILES, since isomers share a formula
    # The exact barrier is 9.6 kcal/mol, and this basis gives about 10.
    assert row["connect"][0]["separated_barrier"] * 23.0605 == pytest.approx(10.0, abs=0.3)
    assert plain["connect"][0]["separated_barrier"] * 23.0605 > 16
    assert "Single point of" not in run_command(*line, "--single-point", "ccsd/cc-pvtz")[2]


def test_a_singlet_diradical_keeps_its_two_spins_apart():
    start = case("allene_planar.xyz")
    record = find_saddle(start, surface="uhf/3-21g", single_point="hf/6-31g", estimate=False)
    (saddle,) = record.profile.saddles
    assert saddle.point.solution and saddle.single_point.spin_squared > 0.9


def test_a_failed_single_point_is_no_result():
    broken = Watched(fault=lambda _, energy, gradient: (float("nan"), gradient))
    record = find_saddle(
        reaction_file("hcn_isomerisation"), surface="gfn2", single_point=broken, connect=True
    )
    assert (record.solved, record.outcome) == (
        False,
        "incomplete",
    ) and "single point" in record.reason
    assert record.descents[0].rate_setting is None


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"single_point": "ccsdt/cc-pvdz"}, "ccsdt"),
        ({"single_point": "mp2-d3/cc-pvdz"}, "twice"),
        ({"single_point": "mp2/cc-pvdx"}, "cc-pvdx"),
        ({"single_point": "ccsd(t)/cc-pvqz", "single_point_options": {"memory_mb": 500}}, "MB"),
        ({"single_point": "ccsd(t)/cc-pvtz", "max_seconds": 5}, "max_seconds"),
        ({"surface": "mp2/cc-pvdz"}, "can be single points"),
    ],
)
def test_what_cannot_be_computed_is_refused_before_any_call(keywords, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        find_saddle(
            reaction_file("keto_enol"), **{"surface": "gfn2"} | keywords, out=tmp_path / "o"
        )
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize(("level", "threads"), [("b3lyp/6-31g", 6), ("hf/3-21g", 1), ("gfn2", 1)])
def test_dft_and_single_points_take_all_cores(level, threads, monkeypatch):
    monkeypatch.setattr(problem, "available_cores", lambda: 6)
    given = reaction_file("keto_enol"), "dlgp", level, Settings()
    own = problem.Problem.of(*given, single_point="mp2/6-31g", picks_threads=True)
    assert (own.settings.threads, own.high_level.threads) == (threads, 6)
    assert problem.Problem.of(*given).settings.threads == 1
