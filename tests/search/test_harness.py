"""The harness counts, judges and records, whatever a method claims."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.calculators.mixing import LinearCombinationCalculator
from ase.io import read
from ase.vibrations import Vibrations
from support import Watched, journal_of, reaction

from saddlebench import Declined, InputError, Method, Step, find_saddle
from saddlebench.chemistry.vibrations import Hessian
from saddlebench.methods.registry import method_names

RHOMBUS_ENERGY = -5.073421  # the planar saddle of four Lennard-Jones atoms, in ε


def lennard_jones():
    return LennardJones(sigma=2.0, rc=100.0)


def rhombus(noise=0.08):
    flat = 2.245 * np.array([[0, 0.5, 0], [0, -0.5, 0], [0.866, 0, 0], [-0.866, 0, 0]])
    return Atoms("Ar4", flat + np.random.default_rng(1).normal(0, noise, (4, 3)))


def scripted(search):
    return type("Scripted", (Method,), {"name": "scripted", "search": staticmethod(search)})


def rows(path):
    with path.open() as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("method", method_names())
def test_every_method_finds_the_analytic_saddle_and_every_call_is_counted(method):
    calculator, visited = lennard_jones(), set()
    calculate = calculator.calculate
    calculator.calculate = lambda atoms, *rest: (
        visited.add(atoms.positions.tobytes()),
        calculate(atoms, *rest),
    )
    parameters = {} if method == "sella" else {"prior": "none"}
    if method == "gpdimer":
        parameters["max_distance_ratio"] = 1.15  # its default is sized for covalent bonds
    fold = np.outer([-1, -1, 1, 1], [0, 0, 1])
    record = find_saddle(
        rhombus(),
        method,
        calculator,
        parameters=parameters,
        direction=fold,
        fmax=1e-3,
        verify=True,
        max_calls=400 if method == "dimer" else 80,
    )
    assert (record.status, record.negative_modes) == ("converged", 1)
    assert record.energy_saddle == pytest.approx(RHOMBUS_ENERGY, abs=1e-4)
    assert record.force_norm < 1e-3
    assert record.verify_calls == 2 * 6
    assert record.pes_calls + record.verify_calls == len(visited)


def test_the_imaginary_frequency_is_that_of_ases_vibrations(tmp_path):
    record = find_saddle(reaction("methoxy_shift"), "otgpd", Watched(), fmax=1e-3, verify=True)
    saddle = record.atoms.copy()
    saddle.calc = Watched()
    vibrations = Vibrations(saddle, name=tmp_path / "modes", delta=0.003)
    vibrations.run()
    assert record.imaginary_cm == pytest.approx(vibrations.get_frequencies().imag.max(), rel=2e-3)
    changed = {record.bonds_formed[:1], record.bonds_broken[:1]}
    assert changed == {"C", "O"}


@pytest.mark.parametrize(
    ("curvatures", "verdict", "negative"),
    [
        ([-3, 0.1, 5], "first_order", 1),
        ([-3, -0.1, 5], "wrong_index", 2),
        ([0.1, 1, 5], "wrong_index", 0),
        ([-3, -0.001, 5], "first_order", 1),  # a free rotor beside a reaction
        ([-0.1, -0.001, 5], "flat", 1),
        ([-0.1, 0.001, 5], "flat", 1),
        ([-0.001, 1, 5], "flat", 0),
        ([-3, -1, 0.001], "wrong_index", 2),
    ],
)
def test_verdicts(curvatures, verdict, negative):
    result = Hessian(np.eye(3), np.diag(curvatures))
    assert (result.verdict, result.negative_modes) == (verdict, negative)


def test_a_step_that_was_never_evaluated_is_evaluated_and_counted():
    def search(start, surface):
        yield Step(start.positions, np.ones((4, 3)), -1.0)

    record = find_saddle(rhombus(), scripted(search), lennard_jones())
    assert (record.status, record.pes_calls) == ("max_calls", 1)
    assert record.force_norm > 0.01


def test_a_method_cannot_change_what_the_surface_said():
    def search(start, surface):
        surface(start.positions).gradient[:] = 0
        yield Step(start.positions, np.eye(4, 3), -1.0)

    assert not find_saddle(rhombus(), scripted(search), lennard_jones()).success


@pytest.mark.parametrize(
    ("error", "status"), [(Declined("no argon"), "declined"), (KeyError("oops"), "method_error")]
)
def test_a_method_that_raises_leaves_a_row(error, status, tmp_path):
    def search(start, surface):
        raise error

    record = find_saddle(rhombus(), scripted(search), lennard_jones(), out=tmp_path, name="=000")
    (row,) = rows(tmp_path / "run.csv")
    assert (row["status"], row["success"], row["system"]) == (status, "False", "'=000")
    assert error.args[0] in record.message


def test_climbing_without_end_hits_the_energy_limit():
    def search(start, surface):
        for count in range(100):
            yield Step(start.positions * (1 - 0.005 * count), np.eye(4, 3), 1.0)

    record = find_saddle(rhombus(), scripted(search), lennard_jones(), max_energy_rise=3)
    assert record.status == "energy_limit"
    assert record.energy_saddle - record.energy_start > 3


@pytest.mark.parametrize(
    ("surface", "wanted", "used"),
    [("gfn2", "auto", "gfn1"), ("gfn2", "gfn2", "gfn1"), ("gfn1", "auto", "gfn2")],
)
def test_the_true_surface_is_never_its_own_prior(surface, wanted, used):
    record = find_saddle(
        reaction("hcn_isomerisation"), "otgpd", surface, parameters={"prior": wanted}, max_calls=2
    )
    assert (record.prior, record.prior_calls) == (used, 1 + 2 * 9)


def test_a_prior_that_lacks_an_element_is_dropped_with_a_remark():
    record = find_saddle(rhombus(), "otgpd", lennard_jones(), parameters={"prior": "emt"}, seed=4)
    assert (record.success, record.prior) == (True, "")
    assert "emt is not usable" in record.message


def test_the_folder_holds_the_result_its_trace_and_its_settings(tmp_path):
    record = find_saddle(reaction("methoxy_shift"), "otgpd", Watched(), out=tmp_path)
    saddle, frames = read(tmp_path / "saddle.xyz"), read(tmp_path / "trajectory.xyz", ":")
    trace = rows(tmp_path / "trace.csv")
    assert saddle.get_potential_energy() == record.energy_saddle == float(trace[-1]["energy"])
    assert saddle.arrays["mode"] == pytest.approx(record.mode, abs=1e-7)
    assert (saddle.info["multiplicity"], len(frames)) == (2, len(trace) + 1)
    assert float(trace[-1]["signal_variance"]) < 2
    assert float(trace[-1]["trust_distance"]) <= float(trace[-1]["trust_radius"])
    assert {"length_scale_C-H", "fit_s", "fit_evaluations"} < set(trace[-1])
    assert json.loads((tmp_path / "settings.json").read_text())["parameters"]["emd_trust"] is True


def test_a_finished_search_and_its_verification_replay_without_a_call(tmp_path):
    first = find_saddle(reaction("methoxy_shift"), "gpdimer", Watched(), out=tmp_path, verify=True)
    calculator = Watched()
    again = find_saddle(reaction("methoxy_shift"), "gpdimer", calculator, out=tmp_path, verify=True)
    assert calculator.visited == []
    assert again.row() | {"wall_s": 0} == first.row() | {"wall_s": 0}


def test_calls_still_count_when_a_resumed_method_takes_another_path(tmp_path):
    stride = [0.1]

    def search(start, surface):
        for count in range(3):
            yield Step(start.positions * (1 + stride[0] * count), np.eye(4, 3), 1.0)

    assert find_saddle(rhombus(), scripted(search), lennard_jones(), out=tmp_path).pes_calls == 3
    stride[0] = 0.07
    for _ in range(2):
        record = find_saddle(rhombus(), scripted(search), lennard_jones(), out=tmp_path)
        assert record.pes_calls == 5


def test_an_edited_surface_file_is_not_answered_from_the_old_journal(tmp_path):
    factory, energies = tmp_path / "mine.py", []
    for epsilon in (1, 20):
        factory.write_text(
            "from ase.calculators.lj import LennardJones\n"
            f"def make(): return LennardJones(sigma=2.0, epsilon={epsilon})\n"
        )
        record = find_saddle(
            rhombus(), "dimer", f"{factory}:make", max_calls=1, out=tmp_path / "out"
        )
        energies.append(record.energy_start)
    assert energies[1] == pytest.approx(20 * energies[0])


def test_a_journal_from_a_later_format_is_refused_and_kept(tmp_path):
    find_saddle(rhombus(), "dimer", lennard_jones(), max_calls=1, out=tmp_path)
    journal_of(tmp_path).write_text('{"format": 99}\n')
    with pytest.raises(InputError, match="newer"):
        find_saddle(rhombus(), "dimer", lennard_jones(), out=tmp_path)
    assert "99" in journal_of(tmp_path).read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fmax": 0}, "fmax"),
        ({"fmax": float("nan")}, "fmax"),
        ({"max_calls": 0}, "max_calls"),
        ({"seed": -1}, "seed"),
        ({"direction": np.ones((4, 3))}, "translates"),
        ({"direction": [1, 2]}, "three numbers"),
        ({"out": "/dev/null/x"}, "Cannot write"),
        ({"surface": None}, "no surface"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        find_saddle(rhombus(), "dimer", **{"surface": EMT()} | options)


def test_a_search_loads_no_heavy_library():
    script = """
import sys, saddlebench
from ase.build import molecule
saddlebench.find_saddle(molecule("CH3O"), surface="gfn1", max_calls=3)
print(*{"jax", "pandas", "matplotlib", "snakemake"} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == ""


def test_a_repaired_engine_gets_another_try_and_its_failures_still_count(tmp_path):
    def run(fault, out):
        return find_saddle(reaction("methoxy_shift"), "dlgp", Watched(fault=fault), out=out)

    def down(call, energy, gradient):
        return energy * (np.nan if call > 2 else 1), gradient

    undisturbed, broken = run(None, None), run(down, tmp_path)
    assert (broken.status, broken.pes_calls) == ("surface_error", 2 + 3)
    for _ in range(2):
        repaired = run(None, tmp_path)
        assert (repaired.success, repaired.pes_calls) == (True, undisturbed.pes_calls + 3)


def test_abandoned_calls_count_on_every_later_resume(tmp_path):
    stride = [0.1]

    def search(start, surface):
        for count in range(1, 3):
            yield Step(start.positions * (1 + stride[0] * count), np.eye(4, 3), 1.0)

    def calls(**limit):
        return find_saddle(
            rhombus(), scripted(search), lennard_jones(), out=tmp_path, **limit
        ).pes_calls

    assert calls() == 2
    stride[0] = 0.07
    assert [calls(max_calls=2), calls(), calls()] == [2, 4, 4]


def test_another_sum_of_calculators_supersedes_the_journal_and_the_results(tmp_path):
    first, second = (
        find_saddle(
            rhombus(),
            "dimer",
            LinearCombinationCalculator([lennard_jones()], [weight]),
            max_calls=1,
            out=tmp_path,
        )
        for weight in (1.0, 2.0)
    )
    assert second.energy_start == pytest.approx(2 * first.energy_start)
    assert float(rows(tmp_path / "superseded-1/run.csv")[0]["energy_start"]) == first.energy_start


def test_a_journal_damaged_in_the_middle_is_kept(tmp_path):
    find_saddle(rhombus(), "dimer", lennard_jones(), max_calls=5, out=tmp_path)
    lines = journal_of(tmp_path).read_text().splitlines(keepends=True)
    damaged = "".join([*lines[:3], "garbage\n", *lines[4:]])
    journal_of(tmp_path).write_text(damaged)
    assert (
        find_saddle(rhombus(), "dimer", lennard_jones(), max_calls=5, out=tmp_path).pes_calls == 5
    )
    assert next(tmp_path.glob("checkpoints/superseded-1/*.jsonl")).read_text() == damaged


def test_an_unmoved_start_whose_hessian_fails_is_no_success():
    saddle = find_saddle(reaction("methoxy_shift"), "dlgp", Watched(), fmax=0.002).atoms
    failing = Watched(
        fault=lambda call, energy, gradient: (energy, gradient * (np.nan if call > 3 else 1))
    )
    record = find_saddle(saddle, "dlgp", failing)
    assert (record.status, record.pes_calls) == ("surface_error", 1)
