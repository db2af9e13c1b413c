import json
import shutil
from contextlib import closing

import numpy as np
import pytest
from ase.build import bulk, molecule
from ase.units import Bohr, Hartree
from pyscf import gto, scf
from support import open_engine, reaction, search_alone
from tblite.interface import Calculator

from saddlebench.analysis.results_folder import load_benchmark
from saddlebench.calls.low_level import prior_candidates
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.engines.solvents import ALPB_NAMES
from saddlebench.errors import InputError
from saddlebench.structures.structure import Structure

WATER = {"solvent": "water"}
HYDROXIDE = Structure.of(molecule("OH"), charge=-1, multiplicity=1)


def test_pyscf_in_a_solvent_is_its_own_pcm():
    atom = list(zip(HYDROXIDE.atoms.symbols, HYDROXIDE.positions, strict=True))
    field = scf.RHF(gto.M(atom=atom, basis="3-21g", charge=-1, verbose=0)).PCM()
    field.with_solvent.method, field.with_solvent.eps = "IEF-PCM", 7.4257
    engine = open_engine("hf/3-21g", HYDROXIDE, options={"solvent": "THF"})
    energy, _ = engine.evaluate(HYDROXIDE.positions)
    assert energy == pytest.approx(field.kernel() * Hartree, abs=1e-5)
    assert "solvent" in engine.details()["without_sp_kernel_because"]


@pytest.mark.parametrize("method", ["GFN1-xTB", "GFN2-xTB"])
def test_xtb_in_each_solvent_is_its_own_alpb(method):
    for ours, theirs in ALPB_NAMES.items():
        direct = Calculator(method, HYDROXIDE.atoms.numbers, HYDROXIDE.positions / Bohr, charge=-1)
        direct.set("verbosity", 0)
        direct.add("alpb-solvation", theirs)
        engine = open_engine(method, HYDROXIDE, options={"solvent": ours})
        expected = direct.singlepoint().get("energy") * Hartree
        assert engine.evaluate(HYDROXIDE.positions)[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("surface", "options"),
    [
        ("gfn2", WATER),
        ("df-hf/sto-3g", WATER),
        ("b3lyp-d3bj/sto-3g", {**WATER, "grid_level": 1}),
        ("hf-d4/sto-3g", {}),
        ("nwchem:hf-d3bj/sto-3g", {}),
    ],
)
def test_forces_are_the_derivative_of_the_energy(surface, options):
    if surface.startswith("nwchem") and not shutil.which("nwchem"):
        pytest.skip("needs NWChem: apt-get install nwchem")
    positions, move = HYDROXIDE.positions, np.array([[0, 0, 0], [0, 0, 1e-3]])
    with closing(open_engine(surface, HYDROXIDE, options=options)) as engine:
        here, ahead, behind = (engine.evaluate(positions + k * move) for k in (0, 1, -1))
    assert here[1][1, 2] == pytest.approx((ahead[0] - behind[0]) / 2e-3, abs=3e-4)


@pytest.mark.parametrize(
    ("surface", "solvent", "cause"),
    [
        *((name, "water", "cannot honour") for name in ("nwchem:hf/3-21g", "emt", "gfnff")),
        ("tblite.ase:TBLite", "water", "cannot honour"),
        ("gfn2", "pyridine", "Unknown xTB solvent"),
        ("gfn2", "", "Unknown xTB solvent"),
        ("hf/3-21g", "watr", "Did you mean 'water'"),
        ("hf/3-21g", 78.4, "must be text"),
        ("gfn1", "water", "periodic"),
    ],
)
def test_a_solvent_that_cannot_be_honoured_is_refused(surface, solvent, cause):
    with pytest.raises(InputError, match=cause):
        SurfaceSpec.of(surface, {"solvent": solvent}).check(Structure.of(bulk("C")))


def test_a_solvent_makes_another_model_but_not_another_prior():
    wet = SurfaceSpec.of("gfn2", WATER)
    assert not wet.same_model(SurfaceSpec.of("gfn2"))
    assert wet.same_model(SurfaceSpec.of("gfn2", {"solvent": "H2O"}))
    assert [spec.label for spec in prior_candidates("gfn2", wet, HYDROXIDE)] == ["gfn1"]


def test_the_files_and_the_analysis_know_the_solvent(tmp_path):
    lines = []
    for seed, options in enumerate([{}, WATER]):
        out, start = tmp_path / str(seed), reaction("ammonia_inversion")
        record = search_alone(start, "dlgp", "gfn2", surface_options=options, seed=seed, out=out)
        header, line = (out / "run.csv").read_text().splitlines()
        lines.append(line)
    settings = json.loads((out / "settings.json").read_text())
    assert record.success and record.prior == "gfn1"
    for column in ("solvent", "prior_solvent"):
        assert getattr(record, column) == settings[column] == "water (ALPB)"
    (tmp_path / "runs.csv").write_text("\n".join([header, *lines, ""]))
    assert load_benchmark(tmp_path / "runs.csv").runs.level.nunique() == 2


def test_a_prior_without_the_solvent_says_so():
    start, options = reaction("ammonia_inversion"), {"solvent": "pyridine"}
    record = search_alone(start, "dlgp", "hf/sto-3g", surface_options=options, max_calls=1)
    assert record.solvent == "pyridine (IEF-PCM)"
    assert (record.prior, record.prior_solvent) == ("gfn2", "")
    assert "runs in vacuum" in record.message
