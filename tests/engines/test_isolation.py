"""Engines in processes of their own: hangs, kills, orphans and threads."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
from support import (
    IN_CHILD,
    all_end,
    command,
    every_method,
    journal_of,
    open_engine,
    reaction,
    reaction_file,
    search_alone,
)

from saddlebench.engines import isolation
from saddlebench.errors import EngineLost, OutOfTime
from saddlebench.structures.structure import Structure


def processes_of(log):
    return json.loads(Path(f"{log}.done").read_text())


def test_a_hung_engine_stops_at_the_deadline_and_leaves_no_process(tmp_path):
    atoms, log = Structure.of(reaction("hcn_isomerisation")), tmp_path / "calls"
    options = {"log": str(log), "trouble": "hang", "at": 2}
    engine = open_engine(IN_CHILD, atoms, isolated=True, options=options)
    engine.evaluate(atoms.positions)
    engine.deadline = time.monotonic() + 2.0
    with pytest.raises(OutOfTime):
        engine.evaluate(atoms.positions * 1.01)
    assert all_end(processes_of(log), patience=0)
    with pytest.raises(EngineLost):
        engine.evaluate(atoms.positions)


def test_one_process_serves_one_molecule_after_another(monkeypatch):
    monkeypatch.setattr(isolation, "_idle", [])
    servers = set()
    for name in ("hcn_isomerisation", "ammonia_inversion", "hcn_isomerisation"):
        atoms = Structure.of(reaction(name))
        with closing(open_engine("gfn2", atoms, isolated=True)) as engine:
            energy = engine.evaluate(atoms.positions)[0]
        assert energy == open_engine("gfn2", atoms).evaluate(atoms.positions)[0]
        servers |= set(isolation._idle)
    (server,) = servers
    server.process.close()  # as if it had been killed while idle
    with closing(open_engine("gfn2", atoms, isolated=True)) as engine:
        assert engine.evaluate(atoms.positions)[0] == energy


def test_a_hung_engine_is_a_timeout_row(tmp_path):
    options = {"log": str(tmp_path / "calls"), "trouble": "hang", "at": 1}
    atoms = reaction("hcn_isomerisation")
    record = search_alone(
        atoms, "dimer", IN_CHILD, surface_options=options, max_seconds=2, out=tmp_path
    )
    assert (record.status, record.pes_calls) == ("timeout", 1)
    assert "timeout" in (tmp_path / "run.csv").read_text()


@every_method
def test_a_killed_engine_is_a_surface_error_with_the_calls_spent(method, tmp_path):
    options = {"log": str(tmp_path / "calls"), "trouble": "die", "at": 3}
    record = search_alone(reaction("hcn_isomerisation"), method, IN_CHILD, surface_options=options)
    assert (record.status, record.pes_calls) == ("surface_error", 3)
    assert "SIGKILL" in record.message
    assert all_end(processes_of(options["log"]), patience=0)


def test_a_killed_command_leaves_nothing_behind_and_resumes(tmp_path):
    log, scratch = tmp_path / "calls", tmp_path / "scratch"
    scratch.mkdir()
    line = ["search", reaction_file("hcn_isomerisation"), "--method", "otgpd", "--json"]
    line += ["--surface", IN_CHILD, "--out", tmp_path / "out"]
    for option in (f"log={log}", "trouble=kill_search", "at=6"):
        line += ["--surface-option", option]
    environment = {**os.environ, "TMPDIR": str(scratch)}

    assert command(*line, env=environment).returncode == -signal.SIGKILL
    assert all_end(processes_of(log))
    fifth = json.loads(journal_of(tmp_path / "out").read_text().splitlines()[5])

    resumed = command(*line, env=environment)
    assert resumed.returncode == 0, resumed.stderr
    record, calls = json.loads(resumed.stdout), log.read_text().splitlines()
    assert record["pes_calls"] + record["verify_calls"] == len(calls) == len(set(calls)) > 5
    assert record["wall_s"] > fifth["wall_s"]
    assert not list(scratch.iterdir())


THREAD_PROBE = """
import json, sys
from contextlib import closing
from pathlib import Path
from ase.calculators.emt import EMT
from threadpoolctl import threadpool_info

def busiest(libraries):
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] in libraries)

def factory():
    import pyscf.scf, scipy.linalg, tblite.interface
    Path("engine").write_text(str(busiest(["blas", "openmp"])))
    return EMT()

if __name__ == "__main__":
    from ase.build import molecule
    from saddlebench import find_saddle

    def note(_):
        Path("method").write_text(str(busiest(["blas", "openmp"])))

    find_saddle(molecule("H2O"), sys.argv[1], "probe.py:factory", max_calls=12, on_step=note)
"""


@every_method
def test_one_thread_means_one_whatever_the_environment_says(method, tmp_path):
    (tmp_path / "probe.py").write_text(THREAD_PROBE)
    environment = {**os.environ, "OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "probe.py", method], cwd=tmp_path, env=environment, check=True)
    assert [(tmp_path / side).read_text() for side in ("engine", "method")] == ["1", "1"]
