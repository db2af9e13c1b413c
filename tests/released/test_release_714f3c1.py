"""What commit 714f3c1 stored still opens, and a program written against it still runs.

That commit wrote everything in release-714f3c1/. Never regenerate those files.
"""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import command_as_stored, journal_of

from saddlebench.analysis.results_folder import load_benchmark
from saddlebench.benchmark import runs
from saddlebench.benchmark.config import load_config, method_settings
from saddlebench.cli.main import main


@pytest.fixture
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("release-714f3c1"), tmp_path / "stored")
    monkeypatch.chdir(tmp_path / "stored")
    return tmp_path / "stored"


def search(capsys, line):
    assert main(["search", *line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def rows(path):
    with path.open() as table:
        return list(csv.DictReader(table))


def test_the_program_runs(stored):
    done = subprocess.run([sys.executable, "program.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("folder", "line", "energy"),
    [
        ("stopped-dlgp", "guess.xyz", -2510.14268),
        ("stopped-two-ends", "hcn.xyz --product hnc.xyz --surface gfn1 --method otgpd", -154.83952),
    ],
)
def test_an_unfinished_journal_resumes(stored, folder, line, energy):
    before = (stored / folder / "journal.jsonl").read_text()
    record = json.loads(command_as_stored(f"search {line} --out {folder} --json"))
    journal = journal_of(folder).read_text()
    assert journal.startswith(before)
    assert record["pes_calls"] == journal.count("\n") - 1 > before.count("\n") - 1
    assert record["energy_saddle"] == pytest.approx(energy, abs=1e-4)
    assert not list((stored / folder).glob("superseded-*"))


def test_a_finished_search_keeps_its_calls_and_all_its_columns(stored, capsys):
    folder = stored / "connected"
    tables = {name: rows(folder / f"{name}.csv") for name in ("run", "connect", "thermo")}
    journals = {file.stem: file.read_text() for file in folder.glob("*.jsonl")}
    search(capsys, "guess.xyz --surface gfn1 --method sella --verify-minima --out connected")
    now = [file.read_text() for file in folder.glob("checkpoints/*.jsonl")]
    assert journals["journal"] in now and journals["verification"] in now
    for side in ("reverse", "forward"):
        assert any(journal.startswith(journals[f"connect-{side}"]) for journal in now)
    checked = {"run": "imaginary_cm", "connect": "free_energy_barrier", "thermo": "free_energy"}
    for name, column in checked.items():
        for old, new in zip(tables[name], rows(folder / f"{name}.csv"), strict=True):
            assert set(old) <= set(new)
            assert float(new[column]) == pytest.approx(float(old[column]), abs=2e-3)


def test_a_benchmark_stays_current_and_opens_whole(stored):
    results = Path("results/stored")
    config = load_config(json.loads((results / "benchmark.json").read_text())["config"])
    assert method_settings(config, "dimer") == runs.settings_file(results, "dimer").read_text()
    before = rows(results / "runs.csv")
    assert load_benchmark(results).runs.solved.tolist() == [True, True]
    runs.collect(results)
    for old, new in zip(before, rows(results / "runs.csv"), strict=True):
        assert old.items() <= new.items() and new["outcome"] == "solved"
