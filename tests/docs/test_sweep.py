import csv
import subprocess
import sys


def test_a_small_sweep_finds_no_fault(repository, tmp_path):
    names = ["hydroxyl_abstraction", "chloride_sn2", "Au-Al100", "Ag-Cu100", "BH9_03_1TS"]
    line = [sys.executable, repository / "studies/sweep.py", *names, "--out", tmp_path]
    done = subprocess.run(line, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert len(rows) >= 4 and all(row["outcome"] for row in rows)
