import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
from ase import Atoms
from ase.build import molecule
from support import Watched, all_end, open_engine, reaction, search_alone

from saddlebench.engines.nwchem import input_text
from saddlebench.errors import EngineLost, InputError, OutOfTime, SurfaceError
from saddlebench.structures.structure import Structure

needs_nwchem = pytest.mark.skipif(
    not shutil.which("nwchem"), reason="needs NWChem: apt-get install nwchem"
)
SINGLET, DOUBLET = "formaldehyde_elimination", "hydroxyl_abstraction"


def nwchem(atoms, level="hf/3-21g", threads=1, **options):
    return closing(open_engine(f"nwchem:{level}", atoms, threads=threads, options=options))


def logging_its_pid(folder):
    """A command that leaves the process id and the socket's folder behind, then becomes NWChem."""
    return f"""sh -c 'echo $$ $(grep -o "unix .*/" "$0") >> {folder}/started; exec nwchem "$0"'"""


def started(folder):
    lines = (line.split() for line in (folder / "started").read_text().splitlines())
    return [(int(pid), Path(f"/tmp/ipi_{socket}")) for pid, _, socket in lines]


@needs_nwchem
@pytest.mark.parametrize(
    ("name", "level"), [(SINGLET, "hf/3-21g"), (DOUBLET, "hf/3-21g"), (SINGLET, "hf/6-31g*")]
)
def test_nwchem_agrees_with_pyscf(name, level):
    atoms = Structure.of(reaction(name))
    pyscf = open_engine(level, atoms, options={"sp_kernel": False})
    with nwchem(atoms, level) as engine:
        for positions in (atoms.positions, atoms.positions * 1.02):
            (energy, gradient), expected = engine.evaluate(positions), pyscf.evaluate(positions)
            assert energy == pytest.approx(expected[0], abs=1e-4)
            assert gradient == pytest.approx(expected[1], abs=1e-3)
        if level == "hf/3-21g":
            assert engine.hessian(positions) == pytest.approx(pyscf.hessian(positions), abs=0.01)


@needs_nwchem
def test_dft_agrees_with_pyscf_to_the_grid():
    atoms = Structure.of(Atoms("H2", [(0, 0, 0), (0, 0, 0.8)]))
    with nwchem(atoms, "pbe/3-21g") as engine:
        energy, _ = engine.evaluate(atoms.positions)
    expected, _ = open_engine("pbe/3-21g", atoms).evaluate(atoms.positions)
    assert energy == pytest.approx(expected, abs=1e-3)


@needs_nwchem
@pytest.mark.parametrize("name", [SINGLET, DOUBLET])
def test_otgpd_reaches_one_saddle_on_both_engines(name):
    surfaces = ("nwchem:hf/3-21g", Watched("hf/3-21g"))
    first, second = (search_alone(reaction(name), "otgpd", surface) for surface in surfaces)
    assert (first.status, second.status) == ("converged", "converged")
    assert first.energy_saddle == pytest.approx(second.energy_saddle, abs=1e-4)
    assert first.atoms.get_all_distances() == pytest.approx(
        second.atoms.get_all_distances(), abs=0.01
    )


@needs_nwchem
def test_one_process_serves_every_call_and_leaves_nothing(tmp_path):
    atoms, scratch = Structure.of(reaction(SINGLET)), tmp_path / "with space"
    scratch.mkdir()
    with nwchem(atoms, command=logging_its_pid(tmp_path), scratch=str(scratch)) as engine:
        for scale in (1.0, 1.01, 1.02):
            engine.evaluate(atoms.positions * scale)
        ((pid, socket),) = started(tmp_path)
        assert socket.stat().st_mode & 0o077 == 0
        assert list(scratch.iterdir())
    assert all_end([pid], patience=0)
    assert not socket.exists()
    assert not list(scratch.iterdir())


@needs_nwchem
def test_a_restored_engine_stays_on_its_solution():
    """A stretched H3 chain has a solution for each choice of the atom whose spin is down."""
    atoms = Structure.of(Atoms("H3", [(0, 0, 0), (0, 0, 2.2), (0, 0, 4.4)]))
    energies = []
    for order in ([0, 1, 2], [1, 0, 2]):
        with nwchem(atoms) as carried, nwchem(atoms) as resumed:
            carried.evaluate(atoms.positions[order] * 0.6)
            carried.evaluate(atoms.positions[order])
            resumed.restore(carried.state())
            energies.append(resumed.evaluate(atoms.positions)[0])
            assert energies[-1] == pytest.approx(carried.evaluate(atoms.positions)[0], abs=1e-6)
    assert energies[1] > energies[0] + 0.02


@needs_nwchem
@pytest.mark.parametrize("level", ["hf/3-21g", "b3lyp/sto-3g"])
def test_an_scf_that_fails_is_tried_again_with_safer_settings(level, monkeypatch):
    atoms = Structure.of(molecule("H2O"))
    with nwchem(atoms, level) as engine:
        expected, _ = engine.evaluate(atoms.positions)

    def hurried(*arguments, safer, **options):
        text = input_text(*arguments, safer=safer, **options)
        tried.append(safer)
        return text if safer else text.replace("maxiter 200", "maxiter 1")

    tried = []
    monkeypatch.setattr("saddlebench.engines.nwchem.input_text", hurried)
    with nwchem(atoms, level) as engine:
        assert engine.evaluate(atoms.positions)[0] == pytest.approx(expected, abs=1e-4)
    assert tried == [False, True]


@needs_nwchem
def test_it_goes_on_after_a_fatal_error():
    atoms = Structure.of(reaction(SINGLET))
    with nwchem(atoms) as engine:
        energy, _ = engine.evaluate(atoms.positions)
        with pytest.raises(SurfaceError, match="NWChem ended") as failure:
            engine.evaluate(atoms.positions[[0, 0, 2, 3]])
        assert not isinstance(failure.value, EngineLost)
        assert engine.evaluate(atoms.positions)[0] == pytest.approx(energy, abs=1e-6)


@needs_nwchem
@pytest.mark.parametrize(("sent", "raised"), [("SIGKILL", EngineLost), ("SIGSTOP", OutOfTime)])
def test_killed_or_hung_nwchem(sent, raised, tmp_path):
    atoms = Structure.of(reaction(SINGLET))
    with nwchem(atoms, command=logging_its_pid(tmp_path)) as engine:
        engine.evaluate(atoms.positions)
        ((pid, socket),) = started(tmp_path)
        os.kill(pid, getattr(signal, sent))
        engine.deadline = time.monotonic() + (0.2 if raised is OutOfTime else 60)
        with pytest.raises(raised):
            engine.evaluate(atoms.positions * 1.01)
        assert all_end([pid], patience=0)
        assert not socket.exists()


@needs_nwchem
@pytest.mark.skipif(not shutil.which("mpirun"), reason="needs mpirun")
def test_two_ranks_die_with_a_killed_search(tmp_path):
    script = """
import os, sys
from ase.build import molecule
from saddlebench.structures.structure import Structure
from saddlebench.engines.catalogue import SurfaceSpec
atoms = Structure.of(molecule("H2O"))
engine = SurfaceSpec.of("nwchem:hf/sto-3g", {"command": sys.argv[1]}).open(atoms, threads=2)
print(engine.evaluate(atoms.positions)[0], flush=True)
os.kill(os.getpid(), 9)
"""
    launcher = "mpirun --oversubscribe --bind-to none --mca btl self,vader -np {threads} "
    environment = {**os.environ, "OMPI_MCA_mpi_yield_when_idle": "1"}
    line = [sys.executable, "-c", script, launcher + logging_its_pid(tmp_path)]
    result = subprocess.run(line, capture_output=True, text=True, env=environment)
    assert float(result.stdout) == pytest.approx(-2039.88, abs=0.01), result.stderr
    pids, sockets = zip(*started(tmp_path), strict=True)
    assert len(pids) == 2
    assert all_end(pids)
    assert not sockets[0].exists()


@needs_nwchem
@pytest.mark.parametrize("level", ["hf/no-such-basis", "nosuchxc/3-21g"])
def test_a_level_that_nwchem_lacks_is_bad_input(level):
    atoms = Structure.of(reaction(SINGLET))
    with pytest.raises(InputError, match="NWChem"), nwchem(atoms, level) as engine:
        engine.evaluate(atoms.positions)


def test_absent_nwchem_says_how_to_install_it():
    with pytest.raises(InputError, match="apt-get install nwchem"):
        nwchem(Structure.of(reaction(SINGLET)), command="/nowhere/nwchem")


def test_a_command_that_exits_at_once_is_reported():
    atoms = Structure.of(reaction(SINGLET))
    failing = "sh -c 'echo no licence; exit 3'"
    with nwchem(atoms, command=failing) as engine, pytest.raises(EngineLost, match="3: no licence"):
        engine.evaluate(atoms.positions)
