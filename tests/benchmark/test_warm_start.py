"""Searches that run as forks of the warm process, against those that start on their own."""

import os
import signal
import sys
from pathlib import Path

import pytest
from ase.io import read
from support import all_end

from saddlebench import find_saddle

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its jobs")


def processes_in(folder):
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if (process / "cwd").resolve() == folder:
                found[int(process.name)] = (process / "cmdline").read_text()
        except OSError:
            continue
    return found


def test_a_forked_search_is_the_search_of_a_process_of_its_own(project):
    project.configure(surface="hf/3-21g", methods=["dlgp"], search={"verify": True})
    project.run()
    for row in project.rows():
        start = read(project.results / "systems" / f"{row['system']}.xyz")
        alone = find_saddle(start, "dlgp", "hf/3-21g")
        assert (row["verdict"], int(row["pes_calls"])) == ("first_order", alone.pes_calls)
        assert float(row["energy_saddle"]) == pytest.approx(alone.energy_saddle, abs=1e-6)
    assert not processes_in(project.folder)


def test_a_killed_job_takes_its_fork_and_its_engine_with_it(project):
    hanging = {"method": "plug_ins.py:Faulty", "parameters": {"fault": "hang"}}
    systems = {"source": "starts", "names": ["hcn"]}
    project.configure(methods={"m": hanging}, systems=systems, resources={"retries": 0})
    snakemake = project.start("run", "results/test/runs.csv", "--cores", "1")
    try:
        store = project.results / "runs/m/hcn/0/checkpoints"
        project.wait_for(
            lambda: any(one.read_text().count("\n") > 2 for one in store.glob("*.jsonl")), snakemake
        )
        running = processes_in(project.folder)
        # The server, the supervisor, the search and the engine.
        assert sum("warm_start" in command for command in running.values()) == 4
        (job,) = (pid for pid in running if "\0saddlebench.cli.job\0" in running[pid])
        os.kill(job, signal.SIGKILL)
        assert snakemake.wait(timeout=120) == 1
    finally:
        snakemake.kill()
    assert all_end(running)
