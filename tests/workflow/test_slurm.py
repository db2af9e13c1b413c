"""The shipped profile, on a real one-node SLURM."""

import os
from contextlib import chdir

import pytest
from ase.io import read
from keto_enol import PAIRS, write_pairs
from one_node_slurm import POLLING

from saddlebench.api.search import find_saddle

ON_THE_CLUSTER = ("--profile", "slurm", *POLLING)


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
