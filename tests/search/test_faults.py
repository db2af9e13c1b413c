"""Engines that fail, drift or get interrupted, through every method."""

import csv
import functools
import time

import numpy as np
import pandas as pd
import pytest
from ase.io import read
from support import Watched, every_method, journal_of, reaction, search_alone

from saddlebench.methods.gpdimer import fitting


def search(method, fault=None, atoms=None, **options):
    surface = Watched(fault=fault)
    start = atoms or reaction("formaldehyde_elimination")
    return search_alone(start, method, surface, **options), surface


@functools.cache
def undisturbed(method):
    """The record, and the number of the call that evaluated the first midpoint after the start."""
    steps = []
    record, surface = search(method, on_step=steps.append)
    assert record.success, record.message
    at_midpoint = [np.array_equal(place, steps[1].point.positions) for place in surface.visited]
    return record, at_midpoint.index(True) + 1


def scf_failure(energy, gradient):
    raise RuntimeError("the SCF did not converge")


def nan_forces(energy, gradient):
    return energy, gradient * np.nan


class Killed(BaseException):
    pass


def killed_at(fatal):
    def fault(call, *result):
        if call == fatal:
            raise Killed
        return result

    return fault


@every_method
@pytest.mark.parametrize("failure", [scf_failure, nan_forces])
def test_one_failed_call_is_counted_and_survived(method, failure):
    reference, bad = undisturbed(method)
    record, surface = search(method, lambda call, *good: failure(*good) if call == bad else good)
    assert record.success, record.message
    assert record.energy_saddle == pytest.approx(reference.energy_saddle, abs=1e-3)
    assert record.pes_calls == len(surface.visited)


@every_method
@pytest.mark.parametrize("bad", range(2, 9))
def test_a_failed_image_or_probe_is_counted_and_survived(method, bad):
    record, surface = search(
        method, lambda call, *good: scf_failure(*good) if call == bad else good
    )
    assert record.success, record.message
    assert record.energy_saddle == pytest.approx(undisturbed(method)[0].energy_saddle, abs=1e-3)
    assert record.pes_calls == len(surface.visited)


@pytest.mark.parametrize("method", ["dimer", "gpdimer", "otgpd"])
@pytest.mark.parametrize("failures", [1, 2])
def test_a_shortened_dimer_measures_the_true_curvature(method, failures):
    steps, atoms = [], reaction("formaldehyde_elimination")
    unturned = {"rotation_tolerance" if method == "dimer" else "initial_rotation_tolerance": 1.0}
    record, surface = search(
        method,
        lambda call, *good: nan_forces(*good) if 1 < call <= 1 + failures else good,
        parameters=unturned,
        on_step=steps.append,
        max_calls=2 + failures,
    )
    assert "halved" in record.message
    centre, mode = steps[0].point.positions, steps[0].mode
    assert surface.visited[-1] == pytest.approx(centre + 0.01 / 2**failures * mode)
    atoms.calc, energies = Watched(), []
    for distance in (-0.01, 0.0, 0.01):
        atoms.positions = centre + distance * mode
        energies.append(atoms.get_potential_energy())
    assert steps[0].curvature == pytest.approx(np.diff(energies, 2)[0] / 0.01**2, rel=0.05)


@pytest.mark.parametrize("method", ["dimer", "gpdimer", "otgpd"])
def test_a_search_resumes_past_a_failed_image(method, tmp_path):
    def fault(call, *good):
        return scf_failure(*good) if call == 2 else killed_at(6)(call, *good)

    with pytest.raises(Killed):
        search(method, fault, out=tmp_path)
    record, surface = search(method, out=tmp_path)
    assert record.success, record.message
    assert record.pes_calls == 5 + len(surface.visited)
    assert "another path" not in record.message


@every_method
@pytest.mark.parametrize("failure", [scf_failure, nan_forces])
def test_lasting_failure_is_a_surface_error_at_the_last_good_point(method, failure):
    _, bad = undisturbed(method)
    record, surface = search(method, lambda call, *good: failure(*good) if call >= bad else good)
    assert record.status == "surface_error"
    assert bad < record.pes_calls == len(surface.visited) < bad + 10
    assert any(np.array_equal(record.atoms.positions, good) for good in surface.visited[: bad - 1])


@every_method
def test_a_step_in_the_energy_is_reported_and_survived(method):
    reference, _ = undisturbed(method)
    jump_at = reference.pes_calls - 1
    record, _ = search(
        method, lambda call, energy, slope: (energy - 0.3 * (call >= jump_at), slope)
    )
    assert "jump" in record.message
    assert record.success, record.message
    assert record.energy_saddle == pytest.approx(reference.energy_saddle - 0.3, abs=1e-3)


@every_method
def test_noisy_forces_still_converge(method):
    rng = np.random.default_rng(0)
    record, _ = search(method, lambda _, energy, slope: (energy, rng.normal(slope, 1e-4)))
    assert record.success, record.message
    assert record.energy_saddle == pytest.approx(undisturbed(method)[0].energy_saddle, abs=1e-3)


@every_method
def test_a_stateful_calculator_sees_only_positions_change(method):
    _, surface = search(method, verify=True)
    assert all(changes == ["positions"] for changes in surface.changes[1:])


@every_method
def test_a_hung_calculator_in_this_process_is_a_timeout(method):
    def hang(*_):
        while True:
            try:
                time.sleep(600)
            except Exception:
                continue

    record, surface = search(method, hang, max_seconds=1.0)
    assert (record.status, record.pes_calls) == ("timeout", len(surface.visited))


@every_method
def test_a_search_killed_mid_write_resumes_without_repeating_a_call(method, tmp_path):
    reference, _ = undisturbed(method)
    kept = min(5, reference.pes_calls - 1)
    first = Watched(fault=killed_at(kept + 1))
    with pytest.raises(Killed):
        search_alone(reaction("formaldehyde_elimination"), method, first, out=tmp_path)
    with journal_of(tmp_path).open("a") as journal:
        journal.write('{"positions": [[0.1, 0.')
    record, second = search(method, out=tmp_path)
    assert record.success, record.message
    assert record.pes_calls == kept + len(second.visited)
    assert record.energy_saddle == pytest.approx(reference.energy_saddle, abs=1e-4)
    assert not {x.tobytes() for x in first.visited[:kept]} & {x.tobytes() for x in second.visited}


@pytest.mark.parametrize("method", ["gpdimer", "otgpd"])
def test_a_resumed_search_repeats_no_fit_and_keeps_their_cost(method, tmp_path, monkeypatch):
    fits, minimise = [], fitting.minimise
    monkeypatch.setattr(fitting, "minimise", lambda *given: fits.append(1) or minimise(*given))
    first, _ = search(method, out=tmp_path)
    before, made = pd.read_csv(tmp_path / "trace.csv"), len(fits)
    again, _ = search(method, out=tmp_path)
    assert len(fits) == made > 0
    assert np.array_equal(again.atoms.positions, first.atoms.positions)
    after = pd.read_csv(tmp_path / "trace.csv")
    pd.testing.assert_frame_equal(after.drop(columns="wall_s"), before.drop(columns="wall_s"))


def test_the_trace_says_when_a_relaxation_runs_out_of_iterations(tmp_path):
    for limit, expected in ((1, True), (200, False)):
        search("gpdimer", out=tmp_path, max_calls=10, parameters={"max_iterations": limit})
        ran_out = pd.read_csv(tmp_path / "trace.csv").out_of_iterations.dropna()
        assert ran_out.astype(bool).iloc[0] == expected


@every_method
@pytest.mark.parametrize("change", ["positions", "seed", "multiplicity"])
def test_a_journal_of_other_input_is_kept_but_not_replayed(method, change, tmp_path):
    search(method, out=tmp_path, max_calls=3)
    old = journal_of(tmp_path).read_bytes()
    moved = reaction("formaldehyde_elimination")
    moved.positions[0, 0] += 1e-4
    changed = {"atoms": moved} if change == "positions" else {change: 3}
    record, surface = search(method, out=tmp_path, max_calls=3, **changed)
    assert len(surface.visited) == record.pes_calls == 3
    assert old in [path.read_bytes() for path in tmp_path.rglob("*.jsonl")]


@every_method
def test_the_call_limit_leaves_a_row_and_the_last_geometry(method, tmp_path):
    _, limit = undisturbed(method)
    record, surface = search(method, out=tmp_path, max_calls=limit)
    with (tmp_path / "run.csv").open() as table:
        (row,) = csv.DictReader(table)
    assert (row["status"], int(row["pes_calls"])) == ("max_calls", limit)
    assert len(surface.visited) == limit
    assert read(tmp_path / "saddle.xyz").positions == pytest.approx(
        record.atoms.positions, abs=1e-7
    )
    assert record.rmsd > 0
