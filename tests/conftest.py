import json
import os
from pathlib import Path

import pytest

# Set before NumPy loads, and inherited by every process that a test starts.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

if os.environ.get("SADDLEBENCH_DATA"):
    os.environ["SADDLEBENCH_DATA"] = str(Path(os.environ["SADDLEBENCH_DATA"]).resolve())


@pytest.fixture(scope="session")
def data_dir():
    """The folder with sella_si/, published/ and sets/, which the repository does not carry."""
    folder = os.environ.get("SADDLEBENCH_DATA")
    if not folder:
        pytest.skip("needs the Sella set and the published tables: set SADDLEBENCH_DATA")
    return Path(folder)


@pytest.fixture
def project(tmp_path):
    from project import Project

    return Project(tmp_path / "my project")


@pytest.fixture(scope="session")
def repository():
    return Path(__file__).resolve().parents[1]


@pytest.fixture
def run_command(capsys, tmp_path, monkeypatch):
    """`saddlebench search --json` in this process: its exit code, its record and what it says."""
    from saddlebench.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main(["search", *map(str, arguments), "--json"])
        out, printed = capsys.readouterr()
        return code, json.loads(out) if out else None, printed

    return run
