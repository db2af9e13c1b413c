import json
import os
import shutil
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


@pytest.fixture
def cluster():
    from one_node_slurm import obstacle, running_cluster

    if reason := obstacle():
        pytest.skip(reason)
    with running_cluster() as running:
        yield running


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


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on the PATH")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync disable-dev-shm-usage"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    for flag in (*flags.split(), f"user-data-dir={tmp_path_factory.mktemp('profile')}"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened
