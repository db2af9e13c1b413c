"""A real one-node SLURM that listens on loopback alone.

`python tests/one_node_slurm.py COMMAND...` runs a command while it is up.
"""

import getpass
import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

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
POLLING = (
    *("--slurm-status-command", "squeue"),
    *("--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2"),
)
"""Snakemake's options for this cluster, which has no accounting database and short jobs."""
HOST = socket.gethostname().partition(".")[0]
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


def obstacle():
    """Say why SLURM cannot run here, if it cannot."""
    programs = ("munged", "slurmctld", "slurmd", *CLIENTS)
    if not all(shutil.which(name, path=SEARCH_PATH) for name in programs):
        return "needs SLURM: apt-get install slurm-wlm munge"
    try:
        address = socket.gethostbyname(HOST)
    except OSError:
        address = None
    if address != "127.0.0.1":
        return "SLURM stays on loopback only if the host's name resolves to 127.0.0.1"
    return None


@contextmanager
def running_cluster():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short, for sockets
        folder.chmod(0o755)
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "slurm.conf").write_text(
            CONFIG.format(host=HOST, folder=folder, user=getpass.getuser(), ports=free_ports())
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


if __name__ == "__main__":
    if reason := obstacle():
        sys.exit(reason)
    with running_cluster() as slurm:
        environment = os.environ | {"SLURM_CLIENTS": str(slurm.bin)}
        code = subprocess.run(sys.argv[1:], env=environment).returncode
        states = slurm.ask("squeue", "-ho%T", "--states=all").split()
    print(f"SLURM's jobs: {', '.join(sorted(set(states))) or 'none'}")
    sys.exit(code or set(states) != {"COMPLETED"})
