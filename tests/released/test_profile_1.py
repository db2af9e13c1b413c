"""A profile.npz of format 1, of HCN to HNC at gfn1//gfn2. Never regenerate it."""

import shutil
from pathlib import Path

import pytest
from support import read_rows

from saddlebench.cli.main import main


def test_it_gives_the_rates_that_it_gave_when_it_was_written(tmp_path):
    shutil.copy(Path(__file__).with_name("profile-1") / "profile.npz", tmp_path)
    assert main(["rates", str(tmp_path), "--temperature", "800"]) == 0
    rates = [float(row["k"]) for row in read_rows(tmp_path / "rates.csv")]
    assert rates == pytest.approx([0.229, 8.69e4], rel=5e-3)
    assert main(["supplement", str(tmp_path)]) == 0
    assert "Single-point energies are at gfn1" in (tmp_path / "supplement.md").read_text("utf-8")
