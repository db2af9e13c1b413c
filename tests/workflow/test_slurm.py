"""The shipped profile, on a real one-node SLURM that listens on loopback alone."""

import getpass
import os
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, chdir, suppress
from pathlib import Path

import psutil
import pytest
from ase.io import read
from keto_enol import PAIRS, write_pairs

from saddlebench.tasks.api import find_saddle

CLIENTS = (
    "sbatch",
    "srun",
    "squeue",
    "scancel",
    "sinfo",
    "scontrol",
    "sacct",
    "sacctmgr",
    "sshare",
)
SEARCH_PATH = os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])
ON_THE_CLUSTER = (
    *("--profile", "slurm", "--slurm-status-command", "squeue"),
    *("--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2"),
)
CONFIG = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MinJobAge=600
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        self.bin = folder / "bin"
        self.bin.mkdir()
        # Snakemake's plugin drops SLURM_CONF, so each client is wrapped to set it again.
        for name in CLIENTS:
            wrapper = self.bin / name
            program = shlex.quote(shutil.which(name, path=SEARCH_PATH))
            wrapper.write_text(f'#!/bin/sh\nSLURM_CONF={folder}/slurm.conf exec {program} "$@"\n')
            wrapper.chmod(0o755)

    def ask(self, client, *arguments):
        command = [self.bin / client, *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.strip()

    def serve(self, stack, name, *arguments, ready):
        log = stack.enter_context((self.folder / f"{name}.log").open("w"))
        daemon = subprocess.Popen(
            [shutil.which(name, path=SEARCH_PATH), *arguments],
            env={**os.environ, "SLURM_CONF": str(self.folder / "slurm.conf")},
            stdout=log,
            stderr=log,
        )
        stack.callback(daemon.wait, 60)
        stack.callback(daemon.terminate)
        deadline = time.monotonic() + 60
        while not ready():
            assert daemon.poll() is None and time.monotonic() < deadline, Path(log.name).read_text()
            time.sleep(0.2)

    def drain(self):
        self.ask("scancel", "--partition=main")
        deadline = time.monotonic() + 60
        while self.ask("squeue", "--noheader") and time.monotonic() < deadline:
            time.sleep(0.2)
        # Without cgroups SLURM loses sight of a cancelled job's orphans. They carry our PATH.
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                seen = process.environ()
                if "SLURM_JOB_ID" in seen and str(self.bin) in seen.get("PATH", ""):
                    process.kill()


@pytest.fixture
def cluster():
    programs = ("munged", "slurmctld", "slurmd", *CLIENTS)
    if not all(shutil.which(name, path=SEARCH_PATH) for name in programs):
        pytest.skip("needs SLURM: apt-get install slurm-wlm munge")
    host = socket.gethostname().partition(".")[0]
    try:
        address = socket.gethostbyname(host)
    except OSError:
        address = None
    if address != "127.0.0.1":
        pytest.skip("SLURM stays on loopback only if the host's name resolves to 127.0.0.1")

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short, for sockets
        folder.chmod(0o755)
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "slurm.conf").write_text(
            CONFIG.format(host=host, folder=folder, user=getpass.getuser(), ports=free_ports())
        )
        cluster = Cluster(folder)
        cluster.serve(
            stack,
            "munged",
            "--foreground",
            f"--socket={folder}/munge.socket",
            *(f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")),
            ready=(folder / "munge.socket").exists,
        )
        cluster.serve(
            stack, "slurmctld", "-D", ready=lambda: "UP" in cluster.ask("scontrol", "ping")
        )
        cluster.serve(stack, "slurmd", "-D", ready=lambda: cluster.ask("sinfo", "-ho%t") == "idle")
        stack.callback(cluster.drain)
        yield cluster


def test_cancelled_jobs_resume_to_the_result_of_an_undisturbed_run(project, cluster):
    # Both short searches share a job, and each long one has its own.
    methods = {"short": {"method": "otgpd"}, "long": {"method": "dimer", "time_factor": 500}}
    project.configure(surface="plug_ins.py:Gated", methods=methods)
    project.environment["PATH"] = os.pathsep.join([str(cluster.bin), os.environ["PATH"]])
    (project.folder / "closed").touch()
    snakemake = project.start("run", "results/test/runs.csv", *ON_THE_CLUSTER)
    try:
        project.wait_for(lambda: len(list(project.folder.glob("waiting.*"))) == 2, snakemake)
        cancelled = cluster.ask("squeue", "-ho%i", "--states=RUNNING").split()
        cluster.ask("scancel", *cancelled)
        project.wait_for(
            lambda: not cluster.ask("squeue", "-h", "-j", ",".join(cancelled), "-tR,CG"), snakemake
        )
        (project.folder / "closed").unlink()
        assert snakemake.wait(timeout=600) == 0, project.output
    finally:
        snakemake.kill()

    jobs = [line.split() for line in cluster.ask("squeue", "-ho%T %m", "--states=all").splitlines()]
    assert sorted(jobs) == [
        *[["CANCELLED", "1300M"]] * 2,
        ["COMPLETED", "1300M"],
        *[["COMPLETED", "2500M"]] * 2,
    ]
    rows = project.rows()
    evaluations = (project.folder / "calls.txt").read_text().count("call")
    assert len(rows) == 4
    assert evaluations == sum(int(row["pes_calls"]) for row in rows)
    with chdir(project.folder):
        for row in (row for row in rows if row["system"] == "hcn"):
            method = methods[row["method"]]["method"]
            undisturbed = find_saddle(read("starts/hcn.xyz"), method, "plug_ins.py:Gated")
            assert row["status"] == undisturbed.status == "converged"
            assert int(row["pes_calls"]) == undisturbed.pes_calls > 5
            assert float(row["energy_saddle"]) == pytest.approx(undisturbed.energy_saddle, abs=1e-8)


def test_six_keto_enol_pairs_give_their_barriers(project, cluster):
    systems = {"source": write_pairs(project.folder).name}
    search = {"connect": True, "separate": False}
    project.configure(surface="gfn1", systems=systems, methods=["dlgp"], search=search)
    project.environment["PATH"] = os.pathsep.join([str(cluster.bin), os.environ["PATH"]])
    project.command("run", "results/test/barriers.csv", *ON_THE_CLUSTER)
    assert [row["solved"] for row in project.rows("barriers.csv")] == ["True"] * len(PAIRS)
    assert set(cluster.ask("squeue", "-ho%T", "--states=all").split()) == {"COMPLETED"}
