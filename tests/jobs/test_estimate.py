"""By default a search measures its index, and says how it knows what it reports."""

import numpy as np
import pytest
from ase.calculators.emt import EMT
from ase.io import read
from support import Watched, case, from_zmatrix, open_engine, reaction, read_rows, stationary

from saddlebench import DLGP, Method, Step, find_saddle
from saddlebench.calls.counted import PathSurface
from saddlebench.methods.dlgp import DLGP as DLGPMethod
from saddlebench.structures.structure import Structure


def first_to(atoms, mode):
    """A method that first offers one point as its saddle, and otherwise is DLGP."""

    class Hasty(DLGPMethod):
        def search(self, start, surface):
            if start.direction is None:
                yield Step(atoms.positions, mode, -1.0)
            yield from super().search(start, surface)

    return Hasty


def test_the_estimate_agrees_with_the_full_hessian_and_is_counted_apart(tmp_path):
    surface = Watched()
    estimated = find_saddle(reaction("keto_enol"), "dlgp", surface, connect=True, out=tmp_path)
    sides = sum(side.calls + side.hessian_calls for side in estimated.descents)
    assert len(surface.visited) == estimated.pes_calls + estimated.verify_calls + sides
    assert {row["hessian"] for row in read_rows(tmp_path / "frequencies.csv")} == {"estimated"}

    bare = find_saddle(reaction("keto_enol"), "dlgp", Watched(), estimate=False)
    assert (bare.pes_calls, bare.prior_calls) == (estimated.pes_calls, estimated.prior_calls)
    assert (bare.verify_calls, bare.hessian, bare.free_energy) == (0, "", None)

    full = find_saddle(reaction("keto_enol"), "dlgp", Watched(), verify_minima=True)
    assert (estimated.hessian, estimated.verdict) == ("estimated", "first_order")
    assert (full.hessian, full.free_energy_error) == ("full", None)
    assert 0 < estimated.index_calls <= estimated.verify_calls < full.verify_calls / 3
    assert estimated.imaginary_cm == pytest.approx(full.imaginary_cm, rel=0.02)
    assert abs(estimated.free_energy - full.free_energy) < estimated.free_energy_error < 0.04
    for ours, theirs in zip(estimated.descents, full.descents, strict=True):
        error = estimated.free_energy_barrier(ours) - full.free_energy_barrier(theirs)
        assert abs(error) < estimated.free_energy_barrier_error(ours)


def test_without_a_low_level_method_only_the_index_is_claimed(run_command):
    code, row, printed = run_command(case("low_mode_hop.vasp"), "--surface", "emt")
    assert (code, row["verdict"], row["hessian"]) == (0, "first_order", "lowest_modes")
    assert row["free_energy"] is row["imaginary_cm"] is None and "Thermo" not in printed


def test_a_minimum_that_a_method_calls_a_saddle_is_refused():
    start = reaction("ammonia_inversion")
    saddle = find_saddle(start, "dlgp", Watched(), connect=True)
    record = find_saddle(start, first_to(saddle.descents[0].path[-1], saddle.mode), Watched())
    assert (record.solved, record.outcome, record.negative_modes) == (False, "wrong_index", 0)
    assert "minimum" in record.reason and record.free_energy is None


def test_a_point_with_no_measured_negative_curvature_is_not_solved(monkeypatch):
    start = reaction("keto_enol")
    saddle = find_saddle(start, "dlgp", Watched(), connect=True, estimate=False)
    monkeypatch.setattr("saddlebench.hessian.estimate.MOST_PROBES", 1)
    record = find_saddle(start, first_to(saddle.descents[0].path[-1], saddle.mode), Watched())
    assert (record.outcome, record.index_calls, record.free_energy) == ("incomplete", None, None)
    assert "no negative curvature" in record.reason


@pytest.mark.parametrize("checks", [{}, {"verify": True}])
def test_the_search_goes_down_a_second_negative_mode(tmp_path, checks):
    """Planar hydrazine would invert at both nitrogen atoms."""
    top, energy = stationary(
        from_zmatrix(
            "N;N 1 1.4;H 1 1.0 2 118;H 1 1.0 2 118 3 180;H 2 1.0 1 118 3 0;H 2 1.0 1 118 3 180"
        )
    )
    start, mode = top.copy(), np.zeros((6, 3))
    start.rattle(0.02)
    mode[0] = np.linalg.svd(top.positions - top.positions[0])[2][2]
    made = []
    for _ in range(2):
        surface = Watched()
        record = find_saddle(start, first_to(top, mode), surface, out=tmp_path, **checks)
        made.append(len(surface.visited))
        assert (record.solved, record.verdict) == (True, "first_order")
        assert record.energy_saddle < energy - 0.05 and "second negative mode" in record.message
    assert made == [record.pes_calls + record.verify_calls, 0]
    truth = find_saddle(record.atoms, "dlgp", Watched(), verify=True, estimate=False)
    assert truth.negative_modes == 1

    kept = find_saddle(start, first_to(top, mode), Watched(), verify=True, estimate=False)
    assert kept.outcome == "wrong_index" and kept.negative_modes > 1


def test_an_optimizer_estimates_unless_it_is_told_not_to():
    for asked, hessian in (({"estimate": False}, ""), ({}, "estimated")):
        atoms = reaction("hcn_isomerisation")
        atoms.calc = Watched()
        with DLGP(atoms, logfile=None, **asked) as optimizer:
            assert optimizer.run(fmax=0.005) and optimizer.record.hessian == hessian


@pytest.mark.parametrize(("drift", "most_calls"), [(1e-7, 8), (0.0, 1)])
def test_a_method_that_keeps_asking_for_one_point_is_ended(drift, most_calls):
    class Stuck(Method):
        name = "stuck"

        def search(self, start, surface):
            for count in range(1000):
                yield Step(start.positions * (1 + count * drift), start.positions, -1.0)

    record = find_saddle(reaction("hcn_isomerisation"), Stuck, Watched())
    assert record.status == "method_error" and "same point" in record.reason
    assert record.pes_calls <= most_calls


def test_so_is_one_that_never_takes_a_step():
    class Spinning(Method):
        name = "spinning"

        def search(self, start, surface):
            while surface(start.positions):
                pass
            yield

    assert "same point" in find_saddle(reaction("hcn_isomerisation"), Spinning, Watched()).reason


def test_twisted_ethylene_has_its_saddle_only_on_the_unrestricted_surface(run_command):
    start = case("ethylene_twisted.xyz")
    code, row, _ = run_command(start, "--surface", "rhf/3-21g", "--max-calls", 25)
    assert (code, row["outcome"]) == (1, "no_saddle")
    code, row, _ = run_command(start, "--out", "free")
    assert (code, row["surface"], row["negative_modes"]) == (0, "uhf/3-21g", 1)
    assert row["spin_squared"] > 0.9


def test_hypochlorous_acid_inverts_and_does_not_stall():
    record = find_saddle(case("hocl.xyz"), "dlgp", "m06-2x/6-31g", max_calls=12, verify=True)
    assert record.verdict == "first_order" and record.imaginary_cm == pytest.approx(925, abs=10)


def test_a_direction_leads_out_of_a_minimum():
    slab = read(case("adatom_minimum.vasp"))
    along_x = np.outer(np.arange(len(slab)) == len(slab) - 1, [1, 0, 0])
    record = find_saddle(slab, "dlgp", "emt", direction=along_x)
    slab.calc = EMT()
    assert record.solved and record.verdict == "first_order"
    assert record.energy_saddle - slab.get_potential_energy() == pytest.approx(0.3749, abs=5e-4)


@pytest.mark.parametrize("flags", [(), ("--verify",)])
def test_a_proton_between_two_hydroxides(run_command, flags):
    code, row, _ = run_command(case("h3o2.xyz"), "--surface", "hf/6-31g", *flags)
    assert (code, row["verdict"], row["kind"]) == (0, "first_order", "reaction")
    assert {row["bonds_formed"], row["bonds_broken"]} == {"O0-H2", "O1-H2"}


def test_the_path_of_a_diradical_keeps_its_scf_solution(run_command, tmp_path):
    code, row, printed = run_command(
        case("allene_planar.xyz"), "--surface", "uhf/3-21g", "--connect"
    )
    assert code == 0 and row["spin_squared"] == pytest.approx(1.28, abs=0.01)
    assert "spin contamination" in printed
    assert [side["energy"] for side in row["connect"]] == pytest.approx([-3135.29354] * 2, abs=1e-4)
    path = read(tmp_path / "allene_planar-dlgp/path.xyz", ":")
    assert max(frame.get_potential_energy() for frame in path) == pytest.approx(
        -3134.52848, abs=1e-4
    )

    # Going back to the top from the closed-shell minimum would otherwise end far above it.
    top = Structure.of(read(tmp_path / "allene_planar-dlgp/saddle.xyz"))
    engine = open_engine("uhf/3-21g", top)
    engine.evaluate(top.positions)
    surface = PathSurface(engine, top.space)
    surface.begin_at(top.positions, engine.state())
    assert surface.spin_squared(surface.advance(top.positions, path[0].positions)) < 0.01
    again = surface.advance(top.positions, top.positions)
    assert again.energy == pytest.approx(row["energy_saddle"], abs=1e-4)


def test_a_nearly_symmetric_minimum_has_a_symmetry_number_of_one():
    record = find_saddle(case("methoxy_shift.xyz"), "dlgp", "hf/sto-3g", verify_minima=True)
    methoxy = min((side.thermo for side in record.descents), key=lambda one: one.free_energy)
    assert methoxy.symmetry_number == 1
    assert methoxy.free_energy == pytest.approx(-3073.24314, abs=5e-4)
