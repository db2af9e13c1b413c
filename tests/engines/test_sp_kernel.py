"""The kernel against PySCF's own integrals, and its compiled code as installations meet it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.data import atomic_numbers, covalent_radii
from ase.units import Bohr, Hartree
from pyscf import gto, scf
from support import open_engine

import saddlebench
from saddlebench import InputError, find_saddle
from saddlebench.engines.pyscf.pyscf_engine import _minimise
from saddlebench.engines.pyscf.sp_kernel import loops
from saddlebench.engines.pyscf.sp_kernel.mean_field import Kernel
from saddlebench.engines.pyscf.sp_kernel.shells import Shells
from saddlebench.structures.structure import Structure

ELEMENTS = ["H", "H", "H", "He", "Li", "B", "C", "C", "N", "O", "F", "Na", "Si", "S", "Cl", "K"]
BASES = ["3-21g", "3-21g", "sto-3g", "6-31g", "6-31+g", "4-31g"]


def random_molecule(seed):
    """A chain of random atoms, with bonds from 0.55 to 12 times their usual length."""
    rng = np.random.default_rng(seed)
    basis = BASES[seed % len(BASES)]
    known = ELEMENTS if basis in ("3-21g", "sto-3g") else ["H", "C", "N", "O", "F"]
    symbols = rng.choice(known, rng.integers(1, 6))
    radii = covalent_radii[[atomic_numbers[symbol] for symbol in symbols]]
    positions = [rng.normal(0, 30, 3)]
    for length in radii[1:] + radii[:-1]:
        direction = rng.normal(size=3) + [2, 0, 0]
        scale = rng.choice([0.55, 0.8, 1, 1, 1.3, 2, 12])
        positions.append(positions[-1] + scale * length * direction / np.linalg.norm(direction))
    electrons = sum(atomic_numbers[symbol] for symbol in symbols)
    charge = int(rng.integers(-1, 2)) if electrons > 4 else 0
    spin = (electrons - charge) % 2 + 2 * int(electrons > 4 and rng.random() < 0.25)
    atoms = list(zip(symbols, positions, strict=True))
    return gto.M(atom=atoms, basis=basis, charge=charge, spin=spin, verbose=0)


def both_fields(mol):
    plain = (scf.uhf.UHF if mol.spin else scf.hf.RHF)(mol)
    return Kernel(Shells.of(mol)).mean_field(mol, bool(mol.spin)), plain


@pytest.mark.parametrize("seed", range(60))
def test_energy_and_gradient_are_pyscfs_for_the_same_orbitals(seed):
    fast, plain = both_fields(random_molecule(seed))
    fast.run(max_cycle=8)  # any orbitals will do, and many of these molecules have no clear best
    plain.mo_coeff, plain.mo_occ, plain.mo_energy = fast.mo_coeff, fast.mo_occ, fast.mo_energy
    assert fast.energy_tot() * Hartree == pytest.approx(plain.energy_tot() * Hartree, abs=1e-6)
    difference = fast.gradient() - plain.nuc_grad_method().kernel()
    assert np.abs(difference).max() * Hartree / Bohr < 1e-5


@pytest.mark.parametrize("seed", range(6))
def test_j_and_k_of_any_symmetric_matrices(seed):
    fast, plain = both_fields(random_molecule(seed))
    matrices = np.random.default_rng(seed).normal(size=(2, 3, fast.mol.nao, fast.mol.nao))
    matrices += matrices.swapaxes(-1, -2)
    assert np.array(fast.get_jk(dm=matrices)) == pytest.approx(
        np.array(plain.get_jk(dm=matrices)), abs=1e-8
    )
    assert all(
        len(loop.signatures) == 1 for loop in (loops.contract_integrals, loops.differentiate)
    )


@pytest.mark.parametrize(
    ("name", "state"),
    [("CH3CH2OH", {}), ("CH3O", {}), ("CH3Cl", {"charge": 1}), ("O2", {"multiplicity": 3})],
)
def test_surface_is_plain_pyscfs_along_a_path(name, state):
    atoms = molecule(name)
    atoms.rattle(0.05, seed=2)
    atoms.set_initial_magnetic_moments(None)
    atoms = Structure.of(atoms, **state)
    fast, plain = (
        open_engine("hf/3-21g", atoms, options={"sp_kernel": on}) for on in (True, False)
    )
    for move in np.random.default_rng(0).normal(0, 0.02, (2, len(atoms), 3)):
        energy, gradient = fast.evaluate(atoms.positions + move)
        plain_energy, plain_gradient = plain.evaluate(atoms.positions + move)
        assert energy == pytest.approx(plain_energy, abs=1e-6)
        assert gradient == pytest.approx(plain_gradient, abs=1e-5)
    assert fast.details() == {"two_electron": "sp_kernel"}
    assert plain.details() == {"two_electron": "pyscf"}


def test_stability_analysis_and_second_order_solver_use_the_kernel(monkeypatch):
    mol = gto.M(atom="O 0 0 0; H 0 0 1; H 0 1.5 0", basis="3-21g", charge=1, spin=1, verbose=0)
    fast, plain = both_fields(mol)
    expected = plain.run(conv_tol=1e-11).e_tot
    for kind in (scf.hf.SCF, scf.uhf.UHF):
        monkeypatch.setattr(kind, "get_jk", lambda *_, **__: pytest.fail("PySCF's own J and K"))
    assert _minimise(fast, fast.get_init_guess())
    assert fast.e_tot == pytest.approx(expected, abs=1e-7)
    assert fast.stability(return_status=True)[2]


@pytest.mark.parametrize(
    ("surface", "options", "reason"),
    [
        ("hf/6-31g*", {}, "other than s and sp"),
        ("hf/sbkjc", {}, "core potentials"),
        ("hf/3-21g", {"memory_mb": 0.01}, "memory_mb is 0.01"),
    ],
)
def test_plain_pyscf_takes_over_and_says_why(surface, options, reason):
    atoms = Structure.of(molecule("H2O"))
    engine = open_engine(surface, atoms, options=options)
    plain = open_engine(surface, atoms, options={"sp_kernel": False})
    assert engine.evaluate(atoms.positions)[0] == pytest.approx(plain.evaluate(atoms.positions)[0])
    assert engine.details()["two_electron"] == "pyscf"
    assert reason in engine.details()["without_sp_kernel_because"]


def test_a_journal_resumes_with_the_kernel_switched_off_and_settings_say_which_ran(tmp_path):
    atoms = Atoms("HCN", [(0, 1.15, 0.4), (0, 0, 0), (0, 0, 1.19)])
    engines = []
    for options, max_calls in (({}, 2), ({"sp_kernel": False}, 50)):
        record = find_saddle(
            atoms, "dlgp", "hf/3-21g", out=tmp_path, surface_options=options, max_calls=max_calls
        )
        engines.append(json.loads((tmp_path / "settings.json").read_text())["engine"])
    assert record.success
    assert not list(tmp_path.glob("superseded*"))
    assert engines == [{"two_electron": "sp_kernel"}, {"two_electron": "pyscf"}]
    with pytest.raises(InputError, match="true or false"):
        find_saddle(atoms, "dlgp", "hf/3-21g", surface_options={"sp_kernel": "no"})


WATER = """
import json
from ase.build import molecule
from saddlebench.structures.structure import Structure
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.engines.pyscf.sp_kernel import compiling

compiling.processor_features = lambda: "+avx512f"  # eight lanes, whatever really runs them
from saddlebench.engines.pyscf.sp_kernel import loops

atoms = Structure.of(molecule("H2O"))
engine = SurfaceSpec.of("hf/3-21g").open(atoms)
energy, gradient = engine.evaluate(atoms.positions)
compiled = len(loops.differentiate.stats.cache_misses)
print(json.dumps([energy, gradient.tolist(), engine.details(), compiled]))
"""


def water_in_new_processes(count, **environment):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | environment
    command = [sys.executable, "-c", WATER]
    jobs = [
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in range(count)
    ]
    results = [json.loads(job.communicate()[0]) for job in jobs]
    atoms = Structure.of(molecule("H2O"))
    plain = open_engine("hf/3-21g", atoms, options={"sp_kernel": False})
    expected_energy, expected_gradient = plain.evaluate(atoms.positions)
    for energy, gradient, *_ in results:
        assert energy == pytest.approx(expected_energy, abs=1e-6)
        assert np.array(gradient) == pytest.approx(expected_gradient, abs=1e-5)
    return [result[2:] for result in results]


@pytest.fixture
def read_only_installation(tmp_path):
    """A file where the cache folder would be blocks root too, which permissions do not."""
    package = tmp_path / "site" / "saddlebench"
    unwanted = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(saddlebench.__file__).parent, package, ignore=unwanted)
    (next(package.rglob("sp_kernel")) / "__pycache__").touch()
    return {"PYTHONPATH": str(package.parent), "XDG_CACHE_HOME": str(tmp_path / "cache")}


def test_jobs_that_start_at_once_compile_once_even_without_vector_units(read_only_installation):
    results = water_in_new_processes(4, **read_only_installation, NUMBA_CPU_NAME="generic")
    assert all(details == {"two_electron": "sp_kernel"} for details, _ in results)
    assert sum(compiled for _, compiled in results) == 1

    for source in Path(read_only_installation["PYTHONPATH"]).rglob("*.py"):
        source.touch()
    cache = Path(read_only_installation["XDG_CACHE_HOME"])
    (smallest, *_) = sorted(cache.rglob("*.nbc"), key=lambda file: file.stat().st_size)
    smallest.write_bytes(smallest.read_bytes()[:100])
    [(details, _)] = water_in_new_processes(1, **read_only_installation, NUMBA_CPU_NAME="generic")
    assert details == {"two_electron": "sp_kernel"} and smallest.stat().st_size > 100


def test_with_no_writable_folder_nothing_is_compiled(read_only_installation):
    Path(read_only_installation["XDG_CACHE_HOME"]).touch()
    [(details, compiled)] = water_in_new_processes(1, **read_only_installation)
    assert "NUMBA_CACHE_DIR" in details["without_sp_kernel_because"]
    assert "many times slower" in details["warning"] and not compiled
