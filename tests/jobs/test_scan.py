"""A relaxed scan as a way to guess."""

import numpy as np
import pytest
from ase.build import molecule
from ase.io import read
from support import Watched, case, reaction, read_rows

from saddlebench import InputError, find_saddle
from saddlebench.guesses.scan import top_of


def test_a_scan_of_an_angle_finds_the_shift_in_formaldehyde(run_command, tmp_path):
    line = case("formaldehyde.xyz"), "--surface", "gfn2", "--scan", "O0-C1-H2=35", "--out", "out"
    code, row, printed = run_command(*line, "--connect")
    assert code == 0 and "Scan of O0-C1-H2 on gfn1" in printed
    assert {row["connect"][0][key] for key in ("bonds_formed", "bonds_broken")} == {
        "O0-H2",
        "C1-H2",
    }
    points, frames = read_rows(tmp_path / "out/scan.csv"), read(tmp_path / "out/scan.xyz", ":")
    values = [float(point["value"]) for point in points]
    assert [frame.get_angle(0, 1, 2) for frame in frames] == pytest.approx(values, abs=1e-3)
    assert values[-1] == 35 and (tmp_path / "out/scan.png").exists()
    assert max(points, key=lambda point: float(point["energy"]))["is_top"] == "True"


def test_a_scan_with_no_top_says_so_and_makes_no_call(run_command, tmp_path):
    line = case("formaldehyde.xyz"), "--surface", "gfn2", "--scan", "0-1=1.5", "--out", "out"
    code, row, _ = run_command(*line)
    assert (code, row["pes_calls"]) == (1, 0) and "has no top on gfn1" in row["reason"]
    assert len(read_rows(tmp_path / "out/scan.csv")) == 6


def test_without_a_low_level_method_its_calls_are_counted_limited_and_kept(tmp_path):
    ethane, made = molecule("C2H6"), []
    options = {"scan": "2-0-1-5=180:60:4", "band_surface": "none", "out": tmp_path}
    for limit in (10, 400, 400):
        record = find_saddle(ethane, "dlgp", surface := Watched(), max_calls=limit, **options)
        made.append(len(surface.visited))
    assert made[0] == 10 and made[2] == 0 and record.pes_calls + record.verify_calls == sum(made)
    assert record.solved and record.atoms.get_dihedral(2, 0, 1, 5) == pytest.approx(120, abs=2)


def test_a_scan_that_the_engine_cuts_short_says_so_and_is_tried_again(tmp_path):
    def failing(call, energy, gradient):
        return (np.nan if call > 5 else energy), gradient

    options = {"scan": "2-0-1-5=180:60:4", "band_surface": "none", "out": tmp_path}
    cut = find_saddle(molecule("C2H6"), "dlgp", Watched(fault=failing), **options)
    assert not cut.solved and "the scan stopped after" in cut.reason and "finite" in cut.reason
    assert find_saddle(molecule("C2H6"), "dlgp", Watched(), max_calls=400, **options).solved


@pytest.mark.parametrize(
    ("energies", "top"),
    [([0, 1, 2], None), ([2, 0, 2], None), ([0, 1, 0, 2, 1, 5], 3), ([0, 1, 1 - 1e-5], None)],
)
def test_an_end_is_no_top(energies, top):
    assert top_of(np.array(energies, dtype=float)) == top


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scan": "0-2"}, "Write a scan as in"),
        ({"scan": "0-2=1:2:2.5"}, "3 to 200 points"),
        ({"scan": "0-2=2", "hold": "2-0"}, "cannot be scanned"),
        ({"scan": "2-0-1=180"}, "between 2° and 178°"),
        ({"scan": "0-2=2", "direction": np.eye(3)}, "gives the direction itself"),
    ],
)
def test_a_bad_scan_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        find_saddle(reaction("hcn_isomerisation"), "dlgp", Watched(), **options)
