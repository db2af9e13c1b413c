"""The saddles around a minimum."""

import json
import signal

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import add_adsorbate, bulk, fcc100, molecule
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.cluster import Icosahedron
from ase.constraints import FixAtoms, FixBondLength
from ase.io import read
from ase.vibrations import Vibrations
from scipy.optimize import minimize_scalar
from support import IN_CHILD, Watched, all_end, case, command, read_rows
from tblite.ase import TBLite

from saddlebench import InputError, explore
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.rearrangements import rearrangements
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.datasets.samples import BUILTIN_SHEET, read_samples
from saddlebench.geometry.symmetry import Symmetry
from saddlebench.structures.structure import Structure


def symmetry_of(atoms):
    return Symmetry(Structure.of(atoms).space, atoms.positions, atoms.numbers)


def test_formaldehyde_has_its_shift_and_its_elimination(tmp_path):
    done = command("explore", case("formaldehyde.xyz"), "--cores", 2, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    rows = {row["product"]: row for row in read_rows(tmp_path / "saddles.csv")}
    shift, loss = rows["CH2O"], rows["CO + H2"]
    assert shift["bonds_formed"].startswith("O0-H") and loss["bonds_formed"] == "H2-H3"
    known = {sample.name: sample.reference_energy for sample in read_samples(BUILTIN_SHEET)}
    assert float(loss["energy_saddle"]) == pytest.approx(
        known["formaldehyde_elimination"], abs=1e-3
    )
    assert shift["copies"] == loss["copies"] == "2" and "gives CO + H2" in done.stdout
    saddle = read(tmp_path / f"structures/saddle-{loss['saddle']}.xyz")
    assert saddle.get_potential_energy() == pytest.approx(float(loss["energy_saddle"]))
    assert (tmp_path / "saddles.png").exists()


def test_an_adatom_hops_at_the_rate_of_ases_vibrations(tmp_path):
    found = explore(case("adatom_minimum.vasp"), surface="emt", max_calls=170, temperature=500)
    hop, heat = found.saddles[0], units.kB * 500
    assert hop.barrier == pytest.approx(0.3749, abs=5e-4) and found.calls == 170
    assert (hop.moving_atoms, hop.copies, hop.hessian) == ("Au18", 4, "partial")
    assert hop.times_found > 1 and abs(hop.product_energy) < 1e-3

    def partition_function(atoms, name):
        atoms.calc = EMT()
        vibrations = Vibrations(atoms, range(9, 19), tmp_path / name)
        vibrations.run()
        quanta = vibrations.get_energies().real
        return np.prod(0.5 / np.sinh(quanta[quanta > 1e-6] / (2 * heat)))

    ratio = partition_function(hop.saddle_atoms, "top") / partition_function(
        found.minimum, "bottom"
    )
    expected = heat / (units._hplanck * units.J) * ratio * np.exp(-hop.barrier / heat)
    assert hop.rate == pytest.approx(expected, rel=0.25)


def test_a_poor_low_level_method_finds_the_hop_with_fewer_calls():
    slab = fcc100("Cu", (2, 2, 2), vacuum=5.0)
    add_adsorbate(slab, "Cu", 1.6, "hollow")
    slab.set_constraint(FixAtoms(range(8)))
    prior = LennardJones(sigma=2.2, epsilon=0.3, rc=5.0, smooth=True)
    guided = explore(slab, surface=EMT(), parameters={"prior": prior}, max_calls=45).saddles[0]
    alone = explore(slab, "dimer", EMT(), max_calls=120).saddles[0]
    assert guided.barrier == pytest.approx(alone.barrier, abs=1e-3) and guided.copies == 4
    assert guided.calls_until_found < alone.calls_until_found
    assert guided.rate == pytest.approx(alone.rate, rel=0.5)


def test_a_killed_exploration_repeats_no_call(tmp_path):
    log, start = tmp_path / "calls", tmp_path / "ammonia.xyz"
    molecule("NH3").write(start)
    line = ["explore", start, "--surface", IN_CHILD, "--out", tmp_path / "killed"]
    line += ["--surface-option", f"log={log}", "--parameter", "prior=gfn2"]
    killing = ["--surface-option", "trouble=kill_search", "--surface-option", "at=3"]
    codes = [command(*line, *killing, "--max-calls", most).returncode for most in (40, 12, 40)]
    assert codes == [-signal.SIGKILL, 1, 0]
    assert all_end(json.loads((tmp_path / "calls.done").read_text()))
    calls = np.array([json.loads(call) for call in log.read_text().splitlines()])
    assert len(np.unique(calls.round(5), axis=0)) == len(calls)
    # The call that was under way at the kill counts, though it gave nothing.
    assert int(read_rows(tmp_path / "killed/exploration.csv")[0]["calls"]) == len(calls) + 1
    assert read_rows(tmp_path / "killed/saddles.csv")[0]["copies"] == "1"


def test_another_temperature_costs_nothing_and_another_seed_loses_nothing(tmp_path):
    def run(**options):
        surface = Watched()
        return explore(molecule("NH3"), "dlgp", surface, out=tmp_path, **options), surface.visited

    (cold, made), (hot, again) = run(max_calls=30), run(max_calls=30, temperature=600)
    assert len(made) == cold.calls and not again and hot.saddles[0].rate > cold.saddles[0].rate
    assert not run(max_calls=1, seed=1)[0].saddles
    assert len(read_rows(tmp_path / "superseded-1/saddles.csv")) == len(cold.saddles)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"cores": 2}, "several cores"), ({"cores": 0}, "from 1 up"), ({"max_calls": 0}, "from 1 up")],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        explore(molecule("NH3"), surface=Watched(), **options)


def test_so_are_held_coordinates_and_an_input_among_the_results(tmp_path):
    held = molecule("NH3", constraint=FixBondLength(0, 1))
    with pytest.raises(InputError, match="held coordinate"):
        explore(held, surface="gfn2")
    (tmp_path / "structures").mkdir()
    molecule("NH3").write(file := tmp_path / "structures/minimum.xyz")
    with pytest.raises(InputError, match="would replace"):
        explore(file, surface="gfn2", out=tmp_path)


@pytest.mark.parametrize(
    ("atoms", "order"),
    [
        (molecule("H2O"), 4),
        (molecule("CH4"), 24),
        (molecule("C6H6"), 24),
        (molecule("CH3CH2OH"), 2),
        (Icosahedron("Cu", 2), 120),
        ((bulk("Ni", cubic=True) * 2)[1:], 48),
        (read(case("adatom_minimum.vasp")), 8),
    ],
)
def test_the_order_of_a_minimums_group(atoms, order):
    assert len(symmetry_of(atoms).operations) == order


@pytest.mark.parametrize("atoms", [Icosahedron("Cu", 2), (bulk("Ni", cubic=True) * 2)[1:]])
def test_every_image_is_equal_and_nothing_else_is(atoms):
    symmetry, rng = symmetry_of(atoms), np.random.default_rng(0)
    one, other = rng.normal(0, 0.15, (2, len(atoms), 3))
    one[-1] += 0.6
    for order, rotation in symmetry.operations[::7]:
        image = atoms.positions + one[order] @ rotation
        assert symmetry.are_equal(image, atoms.positions + one, 0.1)
        assert not symmetry.are_equal(image, atoms.positions + other, 0.1)
    assert symmetry.copies(atoms.positions + one, 0.1) == len(symmetry.operations)


def test_ethanol_may_lose_water_or_hydrogen_and_no_twin_is_listed():
    ethanol = molecule("CH3CH2OH")  # C0 has H6 H7 H8, C1 has H4 H5, and O2 has H3
    skeleton = Skeleton(Structure.of(ethanol).space, ethanol.positions)
    orders = [order for order, _ in symmetry_of(ethanol).operations]
    likely = rearrangements(skeleton, orders, 1)[:12]
    water = [BondChange({(2, h)}, {(1, 2), (0, h)}) for h in (7, 8)]
    hydrogen = [BondChange({(3, h)}, {(2, 3), (1, h)}) for h in (4, 5)]
    assert [sum(change in likely for change in twins) for twins in (water, hydrogen)] == [1, 1]


@pytest.mark.parametrize("seed", range(3))
def test_phosphine_inverts_through_its_planar_form(seed):
    def planar_energy(bond):
        angles = np.radians([0, 120, 240])
        ligands = bond * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        planar = Atoms("PH3", [(0, 0, 0), *ligands], calculator=TBLite(verbosity=0))
        return planar.get_potential_energy()

    found = explore(molecule("PH3"), surface="gfn2", max_calls=30, seed=seed)
    planar = minimize_scalar(planar_energy, bounds=(1.2, 1.6))
    assert found.saddles[0].energy_saddle == pytest.approx(planar.fun, abs=1e-3)


def test_a_search_that_takes_too_long_leaves_the_calls_to_others(tmp_path, monkeypatch):
    monkeypatch.setattr("saddlebench.jobs.exploring.searching._MOST_STEPS", 1)
    explore(molecule("H2CO"), surface="gfn1", max_calls=20, out=tmp_path)
    ended = [row for row in read_rows(tmp_path / "tries.csv") if "no progress" in row["result"]]
    assert [row["pes_calls"] for row in ended[:2]] == ["2", "2"]


def test_a_dimer_is_not_given_up_for_the_many_calls_of_its_steps(tmp_path, monkeypatch):
    monkeypatch.setattr("saddlebench.jobs.exploring.searching._MOST_STEPS", 18)
    explore(molecule("H2CO"), method="dimer", surface="gfn1", max_calls=200, out=tmp_path)
    found = [row for row in read_rows(tmp_path / "tries.csv") if row["result"].startswith("saddle")]
    assert max(int(row["pes_calls"] or 0) for row in found) > 20
