"""A folder has one owner, loses no input, and pays for no call twice."""

import errno
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from ase.build import molecule
from ase.io import read
from support import IN_CHILD, Watched, journal_of, reaction, reaction_file, read_rows

from saddlebench import InputError, find_saddle
from saddlebench.calls import progress
from saddlebench.results.folder import Folder

HCN = reaction_file("hcn_isomerisation")


def test_a_second_process_is_refused_and_a_dead_one_does_not_block(run_command, tmp_path):
    hang = [f"log={tmp_path / 'calls'}", "trouble=hang", "at=2"]
    line = [sys.executable, "-m", "saddlebench.cli.main", "search", HCN, "--surface", IN_CHILD]
    first = subprocess.Popen([*line, *(f"--surface-option={one}" for one in hang)], cwd=tmp_path)
    try:
        while not (tmp_path / "calls.done").exists():
            assert first.poll() is None
            time.sleep(0.1)
        journal = journal_of(tmp_path / "hcn_isomerisation-dlgp")
        before = journal.read_bytes()
        code, _, printed = run_command(HCN, "--surface", "gfn2")
        assert code == 2 and f"in use by process {first.pid}" in printed
        assert journal.read_bytes() == before
    finally:
        first.send_signal(signal.SIGKILL)
        first.wait()
    assert run_command(HCN, "--surface", "gfn2")[0] == 0


def test_a_second_search_of_one_program_is_refused(tmp_path):
    with Folder(tmp_path), pytest.raises(InputError, match="is using the folder"):
        find_saddle(reaction("hcn_isomerisation"), "dlgp", "gfn1", out=tmp_path)


def test_asking_for_a_later_stage_repeats_no_call(tmp_path):
    made = []
    for stage in ({}, {"connect": True}, {"verify_minima": True}, {"verify_minima": True}):
        surface = Watched()
        record = find_saddle(reaction("methoxy_shift"), "dlgp", surface, out=tmp_path, **stage)
        made.append(len(surface.visited))
        sides = sum(side.calls + side.hessian_calls for side in record.descents)
        assert record.solved and sum(made) == record.pes_calls + record.verify_calls + sides
    assert all(made[:3]) and made[3] == 0


def test_an_analytic_hessian_is_not_computed_again(tmp_path, monkeypatch):
    from saddlebench.engines.pyscf.pyscf_engine import PyscfEngine

    monkeypatch.setattr(PyscfEngine, "child_process", "never")
    first = find_saddle(read(HCN), "dlgp", "hf/6-31g*", verify=True, out=tmp_path)
    monkeypatch.setattr(PyscfEngine, "hessian", None)
    again = find_saddle(read(HCN), "dlgp", "hf/6-31g*", verify=True, out=tmp_path)
    assert (again.verify_calls, again.imaginary_cm) == (3, first.imaginary_cm)


def test_an_input_in_the_folder_survives(run_command, tmp_path):
    ends = reaction_file("acetaldehyde"), "--product", reaction_file("vinyl_alcohol")
    options = "--surface", "gfn1", "--out", "o", "--max-calls", 2
    run_command(*ends, *options, "--band-surface", "none", "--strategy", "neb")
    band, saddle = ((tmp_path / "o" / name).read_bytes() for name in ("band.xyz", "saddle.xyz"))
    run_command(
        "o/band.xyz@0",
        "--product",
        "o/band.xyz@6",
        *options,
        "--band-surface",
        "none",
        "--strategy",
        "neb",
    )
    run_command("o/band.xyz@3", *options)
    assert (tmp_path / "o/band.xyz").read_bytes() == band

    last = (tmp_path / "o/saddle.xyz").read_bytes()
    run_command("o/saddle.xyz", *options)
    assert {saddle, last} <= {file.read_bytes() for file in tmp_path.glob("o/*/saddle.xyz")}


def test_the_time_limit_holds_in_the_neb_and_its_calls_are_kept(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_S", 0.0)
    options = {"product": reaction("vinyl_alcohol"), "out": tmp_path, "connect": False}
    options["strategy"] = "neb"

    def slow(call, *result):
        time.sleep(1000 if call == 30 else 0)
        return result

    surface, low_level = Watched(), Watched("gfn2", slow)
    with progress.Printer():
        cut = find_saddle(
            reaction("acetaldehyde"),
            "dlgp",
            surface,
            band_surface=low_level,
            max_seconds=4,
            **options,
        )
    assert (cut.status, cut.solved, surface.visited) == ("timeout", False, [])
    assert "in the NEB" in read_rows(tmp_path / "run.csv")[0]["reason"]
    printed = capsys.readouterr().out
    assert "NEB on Watched" in printed and "call 5, after" in printed

    paid = {positions.tobytes() for positions in low_level.visited[1:-1]}
    low_level = Watched("gfn2")
    record = find_saddle(
        reaction("acetaldehyde"), "dlgp", surface, band_surface=low_level, **options
    )
    assert record.solved and not list(tmp_path.glob("checkpoints/guessing-*"))
    assert paid and not paid & {positions.tobytes() for positions in low_level.visited[1:200]}


def failing_at(bad):
    def fault(call, *result):
        if call == bad:
            raise RuntimeError("the SCF did not converge")
        return result

    return fault


@pytest.mark.parametrize("method", ["dlgp", "sella", "dimer"])
def test_a_failed_first_call_is_tried_again(method):
    surface = Watched(fault=failing_at(1))
    record = find_saddle(reaction("hcn_isomerisation"), method, surface)
    assert record.solved and record.pes_calls + record.verify_calls == len(surface.visited)


def test_a_failed_call_of_the_hessian_is_tried_again():
    whole = find_saddle(reaction("hcn_isomerisation"), "dlgp", Watched(), verify=True)
    surface = Watched(fault=failing_at(whole.pes_calls + 2))
    record = find_saddle(reaction("hcn_isomerisation"), "dlgp", surface, verify=True)
    assert record.imaginary_cm == pytest.approx(whole.imaginary_cm, abs=2)
    assert record.verify_calls == whole.verify_calls + 2


def test_a_hessian_that_keeps_failing_is_not_solved():
    def fault(call, *result):
        return failing_at(call)(call) if call > plain.pes_calls else result

    plain = find_saddle(reaction("hcn_isomerisation"), "dlgp", Watched())
    record = find_saddle(reaction("hcn_isomerisation"), "dlgp", Watched(fault=fault), verify=True)
    assert (record.success, record.outcome) == (True, "incomplete")


@pytest.mark.parametrize("writes", [2, 6, 11])
def test_a_full_disk_is_one_line_and_the_same_command_resumes(run_command, monkeypatch, writes):
    done, fsync = [], os.fsync

    def until_full(descriptor):
        done.append(fsync(descriptor))
        if len(done) > writes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", until_full)
        code, row, printed = run_command(HCN, "--surface", "gfn1")
    assert (code, row) == (2, None)
    assert printed.splitlines()[-1].startswith("saddlebench: error: No space left on device")
    code, row, _ = run_command(HCN, "--surface", "gfn1")
    assert (
        code == 0
        and row["pes_calls"] == run_command(HCN, "--surface", "gfn1", "--out", "x")[1]["pes_calls"]
    )


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"scan": "2-0-1-5=180:60:4"}, {"scan": "2-0-1-5=175:65:5"}),
        ({"scan": "2-0-1-5=180:60:4"}, {"scan": "2-0-1-5=180:60:4", "seed": 1}),
        ({"scan": "2-0-1-5=180:60:4", "verify": True}, {"scan": "2-0-1-5=180:60:4", "fmax": 1e-3}),
    ],
)
def test_going_back_to_an_earlier_option_costs_no_call(tmp_path, first, second):
    def run(options):
        record = find_saddle(
            molecule("C2H6"),
            "dlgp",
            surface := Watched(),
            band_surface="none",
            out=tmp_path,
            **options,
        )
        return (
            record.row() | {"wall_s": 0},
            len(surface.visited),
            (tmp_path / "scan.xyz").read_text(),
        )

    (before, paid, scan), (_, more, _), (after, again, same) = map(run, (first, second, first))
    assert paid and more and (again, after, same) == (0, before, scan)


def test_a_key_does_not_hang_on_the_last_bits_of_a_direction(tmp_path):
    made, aim = [], np.array([[0, 0, 0], [0, 0, 0], [1.0, -1e-17, 0]])
    for rounding in (0, 1e-15):
        find_saddle(read(HCN), "dlgp", surface := Watched(), direction=aim + rounding, out=tmp_path)
        made.append(len(surface.visited))
    assert made[0] > 0 == made[1]
