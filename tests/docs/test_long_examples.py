"""Runs the `console` blocks, which take minutes to hours as written, on less data.

The data folder has one of the 238 systems, the models are left out, and most runs end at a table.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from installing import copy_source
from manual import PAGES, REPOSITORY, examples
from one_node_slurm import POLLING

NO_MODELS = "'analysis={models: {engine: none}}'"
PAGES_WITH_A_TEST = {
    "README.md",
    "adding-a-method.md",
    "clusters.md",
    "kinetics.md",
    "reproducing.md",
    "tutorial.md",
}


def commands(name):
    (page,) = (page for page in PAGES if page.name == name)
    (block,) = (text for kind, _, text in examples(page) if kind == "console")
    return re.findall(r"(?m)^\$ (.*?)(?: +#.*)?$", block.replace("\\\n", ""))


def run(command, folder, *more_programs, **variables):
    path = os.pathsep.join(
        map(str, (*more_programs, Path(sys.executable).parent, os.environ["PATH"]))
    )
    done = subprocess.run(
        ["bash", "-ec", command],
        cwd=folder,
        env=os.environ | {"PATH": path} | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def as_far_as(target, command):
    return command.replace("saddlebench run", f"saddlebench run results/{target}")


def outcomes(results):
    return pd.read_csv(results / "runs.csv").set_index(["system", "method"]).status.to_dict()


@pytest.fixture
def one_system(data_dir, tmp_path):
    start = Path("sella_si/doublets/187.xyz")
    (tmp_path / "data" / start.parent).mkdir(parents=True)
    shutil.copy(data_dir / start, tmp_path / "data" / start)
    shutil.copytree(data_dir / "published", tmp_path / "data/published")
    return tmp_path / "data"


def test_no_block_is_without_its_test():
    found = {page.name for page in PAGES for kind, _, _ in examples(page) if kind == "console"}
    assert found == PAGES_WITH_A_TEST


def test_the_two_commands_of_the_readme(tmp_path):
    """The second is what runs these tests, so `.ci/run` must call it."""
    make, test = commands("README.md")
    assert re.search(f"(?m)^{test} ", (REPOSITORY / ".ci/run").read_text())
    plan = run(f"{make} --dry-run --assume-old .venv/.runtime --no-print-directory", REPOSITORY)
    command = as_far_as("quick/runs.csv", plan.strip().removeprefix(".venv/bin/"))
    run(f"{command} --config 'systems={{names: [hcn_isomerisation]}}'", tmp_path)
    assert list(outcomes(tmp_path / "results/quick").values()) == ["converged"] * 5


def test_the_installation(tmp_path):
    """The dependencies are those of the tests, so that no network is needed."""
    copy_source(REPOSITORY, tmp_path)
    create, activate, install = commands("tutorial.md")
    ours = next(entry for entry in sys.path if entry.endswith("site-packages"))
    borrow = f"echo '{ours}' > $(echo .venv/lib/*/site-packages)/borrowed.pth"
    # A new environment's own setuptools may be too old to build with.
    install = f"PYTHONPATH='{ours}' {install}"
    install += " --no-deps --no-index --no-build-isolation --ignore-installed --no-compile"
    where = "python -c 'import saddlebench; print(saddlebench.__file__)'"
    printed = run(
        "; ".join([create, activate, borrow, install, where, "saddlebench methods"]), tmp_path
    )
    assert f"{tmp_path}/.venv/lib" in printed and "dlgp" in printed


def test_the_papers_analysis(data_dir, tmp_path):
    run(f"{commands('reproducing.md')[0]} --config {NO_MODELS}", tmp_path)
    assert "OTGPD" in (tmp_path / "results/published/report.html").read_text()


def test_the_papers_searches(one_system, tmp_path):
    command = as_far_as("paper/runs.csv", commands("reproducing.md")[1])
    run(command, tmp_path, SADDLEBENCH_DATA=one_system)
    assert list(outcomes(tmp_path / "results/paper").values()) == ["converged"] * 6


def test_a_new_method_on_the_papers_systems(one_system, tmp_path):
    shutil.copytree(REPOSITORY / "examples", tmp_path / "examples")
    (command,) = commands("adding-a-method.md")
    run(as_far_as("compare/tables/summary.csv", command), tmp_path, SADDLEBENCH_DATA=one_system)
    summary = pd.read_csv(tmp_path / "results/compare/tables/summary.csv")
    assert {"Newton", "dlgp"} <= set(summary.method)


def test_the_cluster(one_system, cluster, tmp_path):
    submit, status = commands("clusters.md")
    submit = submit.replace("slurm_account=ACCOUNT ", "").replace("PARTITION", "main")
    submit = as_far_as("paper/runs.csv", submit)
    submit += f" {' '.join(POLLING)} --config methods=dlgp {NO_MODELS}"
    run(f"{submit}; {status}", tmp_path, cluster.bin, SADDLEBENCH_DATA=one_system)
    assert outcomes(tmp_path / "results/paper") == {("D187", "dlgp"): "converged"}


def test_the_mechanism(tmp_path):
    """Only its first step is searched, and the others are planned."""
    create, search = commands("kinetics.md")
    step = "butene/runs/dlgp/markovnikov/0/run.csv"
    run(f"{create}; {as_far_as(step, search)}", tmp_path)
    assert pd.read_csv(tmp_path / "butene/results" / step).solved.all()
    assert "mechanism.html" in run(f"{search} --dry-run", tmp_path)
