"""The workflow as a user runs it, on fast levels of theory."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from support import read_rows

from saddlebench.benchmark.bundle import SNAKEFILE
from saddlebench.benchmark.runs import finished_run_files
from saddlebench.cli.main import main
from saddlebench.results.record import COLUMNS


def faulty(fault):
    return {"method": "plug_ins.py:Faulty", "parameters": {"fault": fault}}


def searches(output):
    """The (method, system) of each search in Snakemake's output."""
    return set(re.findall(r"wildcards: method=(\S+), system=(\S+),", output))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_scheduler_wakes_only_when_a_job_ends(project):
    project.configure(methods=["dlgp"])
    output = project.run("--verbose")
    assert 0 < output.count("Ready jobs:") <= output.count("Finished jobid:")


def test_a_change_reruns_only_the_searches_that_depend_on_it(project):
    methods = {"dimer": None, "own": faulty("none")}
    project.configure(methods=methods)
    project.run()
    rows = project.rows()
    assert tuple(rows[0]) == COLUMNS
    assert [(row["method"], row["system"], row["status"] == "converged") for row in rows] == [
        ("dimer", "hcn", True),
        ("dimer", "nh3", True),
        ("own", "hcn", False),
        ("own", "nh3", False),
    ]
    assert float(rows[0]["energy_saddle"]) < 0  # a number, not guarded text
    assert json.loads((project.results / "benchmark.json").read_text())["planned_runs"] == 4
    assert main(["pack", str(project.results), "--out", str(project.folder / "packed")]) == 0
    assert read_rows(project.folder / "packed/systems.csv")[1]["formula"] == "H3N"

    project.configure(methods=methods, analysis={"same_saddle_ev": 0.02}, resources={"retries": 1})
    assert searches(project.run("--dry-run", target="report.html")) == set()

    project.configure(methods={**methods, "dimer": {"parameters": {"separation": 0.02}}})
    assert searches(project.run("--dry-run")) == {("dimer", "hcn"), ("dimer", "nh3")}

    project.configure(methods=methods)
    edit(project.folder / "plug_ins.py", "Makes two calls", "Calls twice")
    assert searches(project.run("--dry-run")) == {("own", "hcn"), ("own", "nh3")}

    project.configure(methods={"dimer": None})
    edit(project.folder / "starts/nh3.xyz", "\nN ", "\nP ")
    assert searches(project.run("--verbose")) == {("dimer", "nh3")}
    assert project.rows()[0] == rows[0]
    assert len(project.rows()) == 2

    # Stopped between new settings and their searches, the old runs are not passed off as new.
    project.configure(methods={"dimer": None}, search={"fmax": 0.001})
    project.run(target="methods/dimer.json")
    assert finished_run_files(project.results) == []


def test_a_method_that_kills_its_process_is_a_row_and_the_others_go_on(project):
    methods = {name: faulty(name) for name in ("SIGSEGV", "SIGKILL", "exit")}
    project.configure(
        methods={**methods, "dimer": None},
        systems={"source": "starts", "names": ["hcn"]},
        resources={"retries": 1},
    )
    output = project.command(
        *("results/test/runs.csv", "-s", str(SNAKEFILE), "-c1", "--configfile", "config.yaml"),
        module="snakemake",
    )
    *crashed, last = project.rows()
    assert last["status"] == "converged"
    assert [(row["status"], row["pes_calls"]) for row in crashed] == [("method_error", "2")] * 3
    for row, cause in zip(crashed, ("signal 11", "signal 9", "exit code 0"), strict=True):
        assert cause in row["message"]
    assert output.count("Trying to restart job") == 1  # SIGKILL alone may be a lack of memory
    assert "4 of 4 done, 0 running, 3 failed" in project.command("status")


def test_an_interrupted_benchmark_shows_its_progress_and_resumes(project):
    project.configure(surface="plug_ins.py:Gated", methods=["otgpd"], resources={"retries": 0})
    (project.folder / "closed").touch()
    snakemake = project.start("run", "results/test/runs.csv", "--cores", "2")
    try:
        finished = project.results / "runs/otgpd/nh3/0/run.csv"
        project.wait_for(lambda: any(project.folder.glob("waiting.*")), snakemake)
        project.wait_for(finished.exists, snakemake)
        assert "1 of 2 done, 1 running, 0 failed" in project.command("status", "test")
        assert "step    0" in (project.results / "runs/otgpd/hcn/0/search.log").read_text()
        os.kill(int((project.results / "runs/otgpd/hcn/0/.running").read_text()), signal.SIGTERM)
        assert snakemake.wait(timeout=120) == 1
    finally:
        snakemake.kill()
        (project.folder / "closed").unlink()

    assert re.search(r"otgpd +1 +0 +0 +1 +0", project.command("status"))
    project.command("status", "--report")
    assert project.rows("tables/summary.csv")[0]["n_converged"] == "1"
    assert "1 of 2" in (project.results / "report.html").read_text()
    project.run()
    calls = (project.folder / "calls.txt").read_text().count("call")
    assert [row["status"] for row in project.rows()] == ["converged"] * 2
    assert calls == sum(int(row["pes_calls"]) for row in project.rows())


def test_a_failed_job_shows_its_cause_and_its_log(project):
    (project.folder / "broken.py").write_text("def make():\n    raise OSError('no licence')\n")
    project.configure(surface="broken.py:make", methods=["dimer"], resources={"retries": 0})
    output = project.run(code=1)
    assert "results/test/runs/dimer/hcn/0/search.log" in output and "no licence" in output
    assert "2 of 2 done, 2 failed" in output and "wildcards" not in output


def test_a_terminal_gets_one_live_bar(project):
    project.configure(methods={"dimer": None, "own": faulty("none")})
    reading, writing = os.openpty()
    command = [sys.executable, "-m", "saddlebench.cli.main", "run", "results/test/runs.csv", "-c1"]
    environment = project.environment | {"TERM": "xterm", "COLUMNS": "80"}
    process = subprocess.Popen(
        command, cwd=project.folder, env=environment, stdout=writing, stderr=writing
    )
    os.close(writing)
    screen = b""
    with suppress(OSError):  # how a terminal ends
        while chunk := os.read(reading, 4096):
            screen += chunk
    assert process.wait() == 0
    assert re.search(
        r"Searching.*━.* 2 of 4 done, 1 failed, about 0:\d\d:\d\d left", screen.decode()
    )
    assert b"Searches: 4 of 4 done, 2 failed" in screen and screen.count(b"\n") < 10


def test_one_search_can_be_the_first_target(project):
    project.configure(methods=["otgpd"])
    project.run(target="runs/otgpd/hcn/0/run.csv")
    assert [row["status"] for row in project.rows("runs/otgpd/hcn/0/run.csv")] == ["converged"]
    assert not (project.results / "runs/otgpd/nh3").exists()
    output = project.run(target="runs/otgpd/typo/0/run.csv", code=1)
    assert "systems/typo.xyz" in output and "Traceback" not in output


def test_a_config_file_inherits_nothing_from_the_quick_benchmark(project):
    project.configure(methods=["dimer"])
    project.run(target="benchmark.json")
    config = json.loads((project.results / "benchmark.json").read_text())["config"]
    assert list(config["methods"]) == ["dimer"]
    assert config["search"]["verify"] is False


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"methods": ["dimer"], "sead": [1]}, "Did you mean 'seeds'?"),
        ({"methods": ["dimer"], "systems": {"source": "plug_ins.py"}}, "no column 'name'"),
    ],
)
def test_a_bad_config_is_refused_at_load(project, keys, hint):
    project.configure(**keys)
    output = project.run(code=2)
    assert hint in output
    assert "Traceback" not in output
    assert not project.results.exists()


def test_structure_files_with_awkward_names_stay_text(project):
    starts = (project.folder / "starts").rename(project.folder / "<i>{j} `touch hit`")
    (starts / "hcn.xyz").rename(starts / "=it's $(touch hit) {a} <b>.xyz")
    project.configure(methods=["dimer"], systems=starts.name)
    project.run(target="systems.csv")
    assert [row["system"] for row in project.rows("systems.csv")] == ["it_s_touch_hit_a_b", "nh3"]
    assert not list(project.folder.rglob("hit"))


def test_the_workflow_serves_as_a_module(project):
    (project.folder / "Snakefile").write_text(
        "from saddlebench.benchmark.bundle import SNAKEFILE\n"
        "module bench:\n"
        "    snakefile: str(SNAKEFILE)\n"
        "    config: {'name': 'test', 'surface': 'gfn2', 'methods': ['dimer'],"
        " 'systems': {'max_atoms': 3}, 'search': {'verify': True}}\n"
        "use rule * from bench as bench_*\n"
    )
    project.command("results/test/runs.csv", "--cores", "1", module="snakemake")
    (row,) = project.rows()
    assert (row["system"], row["verdict"]) == ("hcn_isomerisation", "first_order")
    # The built-in reference energies are of another surface.
    assert {row["reference_energy"] for row in project.rows("systems.csv")} == {""}


def test_init_writes_a_benchmark_that_loads_and_overwrites_nothing(project):
    project.command("init", ".")
    project.command("run", "results/mine/systems.csv")
    assert (project.folder / "results/mine/systems/methoxy_shift.xyz").exists()
    (project.folder / "config.yaml").write_text("mine")
    assert "exists already" in project.command("init", ".", code=2)
    assert (project.folder / "config.yaml").read_text() == "mine"
