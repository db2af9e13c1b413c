"""What commit 67f5d75 stored still opens, and what its manual shows still imports.

That commit wrote everything in format-1/. Never regenerate those files.
"""

import csv
import json
import shutil
from pathlib import Path
from pkgutil import resolve_name

import pytest
from ase.calculators.emt import EMT
from ase.io import read
from support import calls_in, command_as_stored, journal_of

from saddlebench import Dimer
from saddlebench.analysis.results_folder import load_benchmark
from saddlebench.analysis.run_files import RunFiles
from saddlebench.cli.main import main


@pytest.fixture
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "stored")
    monkeypatch.chdir(tmp_path / "stored")
    return tmp_path / "stored"


def search(capsys, *arguments):
    assert main(["search", "hcn.xyz", "--method", "dimer", "--json", *arguments]) == 0
    return json.loads(capsys.readouterr().out)


def rows(path):
    with path.open() as table:
        return list(csv.DictReader(table))


def test_a_stopped_search_goes_on_from_its_journal(stored):
    before = (stored / "stopped-search/journal.jsonl").read_text()
    settings = "--method dimer --parameter max_move=0.08 --form N1-H2 --out stopped-search --json"
    record = json.loads(command_as_stored(f"search hcn.xyz {settings}"))
    journal = journal_of("stopped-search").read_text()
    assert journal.startswith(before) and record["message"] == ""
    assert record["pes_calls"] == journal.count("\n") - 1 > 4
    assert record["energy_saddle"] == pytest.approx(-2510.1427, abs=1e-3)


def test_a_finished_search_gives_its_record_again_without_a_call(stored, capsys):
    folder = stored / "finished-search"
    (old,), before = rows(folder / "run.csv"), calls_in(folder)
    new = search(capsys, "--surface", "gfn1", "--fmax", "0.05", "--verify", "--out", folder.name)
    assert calls_in(folder / "checkpoints") == before and not list(folder.glob("*.jsonl"))
    assert set(old) <= set(new)
    for column in ("pes_calls", "verify_calls", "energy_saddle", "imaginary_cm"):
        assert new[column] == pytest.approx(float(old[column]))


def test_a_stored_saddle_aims_a_new_search(stored, capsys):
    aim = ["--direction", "finished-search/saddle.xyz"]
    assert search(capsys, "--surface", "gfn1", *aim)["success"]


def test_an_optimizer_goes_on_from_its_restart_file(stored):
    journal = stored / "optimizer/restart.json.journal"
    before, slab = journal.read_text(), read("optimizer/start.xyz")
    slab.calc = EMT()
    optimizer = Dimer(slab, restart="optimizer/restart.json", logfile=None)
    assert optimizer.record.pes_calls == before.count("\n") - 1
    assert abs(slab.positions - read("optimizer/start.xyz").positions).max() > 0.02
    assert optimizer.run(fmax=0.01)
    (journal,) = stored.glob("optimizer/restart.json.checkpoints/search-*.jsonl")
    assert journal.read_text().startswith(before)


@pytest.mark.parametrize("name", ["runs.csv", "packed-benchmark"])
def test_a_run_table_opens_whole(stored, name):
    benchmark = load_benchmark(stored / name)
    runs = benchmark.runs.set_index(["system", "method"])
    assert len(runs) == 4
    for row in rows(stored / "runs.csv"):
        run = runs.loc[row["system"], row["method"]]
        assert (run.status, run.verdict) == (row["status"], row["verdict"])
        assert run.pes_calls == int(row["pes_calls"])
        assert run.energy_saddle == pytest.approx(float(row["energy_saddle"]), abs=1e-6)
    if name != "runs.csv":
        assert all(RunFiles(benchmark).geometry("final", r) for r in benchmark.runs.itertuples())


@pytest.mark.parametrize(
    "name",
    [
        *("DLGP", "OTGPD", "GPDimer", "Dimer", "Sella", "find_saddle", "Record", "Method"),
        *("Start", "Step", "Surface", "Declined", "InputError", "MethodError", "SurfaceError"),
    ],
)
def test_an_exported_name_imports(name):
    assert resolve_name(f"saddlebench:{name}").__name__ == name


def test_the_paths_that_the_manual_shows():
    assert resolve_name("saddlebench.benchmark.bundle:SNAKEFILE").is_file()
