# The rules need saddlebench even to plan their jobs. So with --sdm conda, the user's Snakemake only
# makes the Python environment, and then gives way to the Snakemake that is in it.

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from snakemake.settings.types import DeploymentMethod

ROOT = Path(workflow.basedir)
USES_CONDA = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
# An installed package has no sources to install again, and its Python has all that the jobs need.
PYTHON_ENV = str(ROOT / "envs/python.yaml") if (ROOT / "pyproject.toml").exists() else None
R_ENV = str(ROOT / "envs/r.yaml")


def make_python_environment():
    prefix = workflow.deployment_settings.conda_prefix or ".snakemake/conda"
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "snakemake", "--sdm", "conda", "--cores", "1"]
        command += ["--snakefile", ROOT / "workflow/python_environment.smk", "--directory", scratch]
        command += ["--conda-prefix", Path(prefix).absolute(), "--profile", "none"]
        command += ["--quiet", "rules", "host", "reason", "progress"]
        command += ["--config", f"checkout={ROOT}", "answer=python.txt"]
        if code := subprocess.run(command).returncode:
            raise SystemExit(code)
        return Path(scratch, "python.txt").read_text()


def restart_in(python):
    if workflow.overwrite_workdir:  # the other arguments are relative to where the user was
        os.chdir(os.getenv("PWD", "."))
    command = [python, "-m", "snakemake", *sys.argv[1:]]
    os.execve(python, command, os.environ | {"SADDLEBENCH_CONDA": python})


if USES_CONDA and PYTHON_ENV and workflow.is_main_process and "SADDLEBENCH_CONDA" not in os.environ:
    restart_in(make_python_environment())
