"""What commit bd17caf stored gives its results again, without a call.

That commit wrote everything in release-bd17caf/. Never regenerate those files.
"""

import json
import shutil
from pathlib import Path

import pytest
from support import calls_in, command_as_stored, read_rows

FROM_A_SMILES = "search --smiles C=O>>[C-]#[O+].[H][H] --surface gfn1 --out pieces"
SCAN = "search formaldehyde.xyz --surface gfn2 --out scanned --scan O0-C1-H2="


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("release-bd17caf"), tmp_path / "stored")
    monkeypatch.chdir(tmp_path / "stored")


def assert_same(old_rows, new_rows):
    for old, new in zip(old_rows, new_rows, strict=True):
        if "product_energy" in old:  # that release stopped short of ammonia's inverted minimum
            old = old | {"product_energy": "0"}
        for column in old.keys() - {"wall_s", "processor", "revision"}:
            try:
                assert float(new[column]) == pytest.approx(float(old[column]), abs=1e-4), column
            except ValueError:
                assert new[column] == old[column], column


@pytest.mark.parametrize(
    ("line", "folder", "tables"),
    [
        (FROM_A_SMILES, "pieces", "run connect thermo guesses"),
        (f"{SCAN}35", "scanned", "run thermo scan"),
        ("explore ammonia.xyz --surface gfn2 --out explored", "explored", "saddles exploration"),
    ],
)
def test_a_finished_job_gives_the_same_tables(line, folder, tables):
    files = [Path(folder, f"{name}.csv") for name in tables.split()]
    before, calls = list(map(read_rows, files)), calls_in(folder)
    for _ in range(2):
        command_as_stored(line)
        assert calls_in(f"{folder}/checkpoints") == calls
        for rows, file in zip(before, files, strict=True):
            assert_same(rows, read_rows(file))
    assert not list(Path(folder).glob("superseded-*"))


def test_another_scan_keeps_the_stored_one_and_can_go_back_to_it():
    frames, (old,) = Path("scanned/scan.xyz").read_bytes(), read_rows("scanned/run.csv")
    command_as_stored(f"{SCAN}100:45:7")
    assert Path("scanned/superseded-1/scan.xyz").read_bytes() == frames
    calls = calls_in("scanned")
    again = json.loads(command_as_stored(f"{SCAN}35 --json"))
    assert calls_in("scanned") == calls and again["energy_saddle"] == float(old["energy_saddle"])
