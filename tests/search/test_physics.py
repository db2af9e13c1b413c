"""Awkward structures, through every method."""

import numpy as np
import pytest
import tblite.interface
from ase import Atoms
from ase.build import add_adsorbate, fcc100, molecule
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms, FixBondLength, FixedLine, Hookean
from support import Watched, every_method, reaction, search_alone, stationary
from tblite.ase import TBLite

from saddlebench import Method, Step
from saddlebench.engines import xtb as xtb_engines
from saddlebench.errors import InputError


def chain(symbols, *heights):
    return Atoms(symbols, [(0, 0, z) for z in heights])


def planar_ammonia(lengths=(1.0, 1.0, 1.0)):
    angles = np.radians([0, 120, 240])
    arms = np.array(lengths)[:, None] * np.c_[np.cos(angles), np.sin(angles), np.zeros(3)]
    return Atoms("NH3", [(0, 0, 0), *arms])


def assert_orderly(record, *statuses):
    """It ends in one of the ways that fit its start, and with a verdict that fits that."""
    assert record.status in statuses, record.message
    assert np.isfinite(record.atoms.positions).all() and np.isfinite(record.energy_saddle)
    assert record.solved or record.reason
    if record.success:
        assert record.force_norm < 0.01 and record.curvature < 0
        assert record.solved == (record.kind != "fell_apart")


@pytest.fixture(scope="module")
def h3_saddle_energy():
    return stationary(chain("H3", -0.9, 0, 0.9), "hf/sto-3g")[1]


@every_method
@pytest.mark.parametrize("pose", ["on an axis", "rotated", "bent"])
def test_linear_molecule_reaches_its_saddle(method, pose, h3_saddle_energy):
    atoms = chain("H3", -0.85, 0, 1.0)
    if pose == "rotated":
        atoms.rotate(37, (1, 2, 3))
    if pose == "bent":
        atoms.positions[1, 0] += 1e-6
    record = search_alone(atoms, method, Watched("hf/sto-3g"), verify=True)
    assert (record.status, record.negative_modes) == ("converged", 1), record.message
    assert record.energy_saddle == pytest.approx(h3_saddle_energy, abs=1e-3)


@every_method
def test_linear_molecule_far_from_a_saddle_takes_finite_steps(method):
    surface = Watched()
    record = search_alone(chain("OCO", -1.2, 0, 1.15), method, surface, max_calls=15)
    assert_orderly(record, "converged", "max_calls")
    assert np.ptp(surface.visited, axis=1).max() < 5


@every_method
@pytest.mark.parametrize(
    ("atoms", "cause"),
    [
        (Atoms("H"), "one atom"),
        (Atoms(molecule("H2O"), constraint=FixAtoms(range(3))), "Every atom is fixed"),
        (chain("OH2", 0, 1, 1), "H1 and H2 overlap"),
        (Atoms(molecule("CH3"), info={"multiplicity": 1}), "9 electrons"),
        (Atoms(molecule("H2O"), constraint=FixBondLength(0, 3)), "beyond the 3"),
        (Atoms(molecule("H2O"), constraint=Hookean(0, 1, k=1.0, rt=1.0)), "Hookean"),
        (Atoms(molecule("H2O"), constraint=FixedLine(0, (1, 1, 0))), "FixedLine"),
    ],
)
def test_impossible_structure_is_refused_before_any_call(method, atoms, cause):
    surface = Watched()
    with pytest.raises(InputError, match=cause):
        search_alone(atoms, method, surface)
    assert not surface.visited


@every_method
def test_diatomic_gets_a_result_and_no_saddle_at_its_minimum(method):
    record = search_alone(chain("H2", 0, 0.85), method, Watched(), max_calls=30)
    assert_orderly(record, "converged", "not_a_saddle", "max_calls")
    assert not record.solved
    if method == "dimer":  # it turns into a rotation, and so stays at the minimum
        assert record.status == "max_calls"
    else:
        assert record.outcome == "fell_apart" and record.atoms.get_distance(0, 1) > 3


@every_method
def test_start_at_a_minimum_is_never_a_success_there(method):
    water, energy = stationary(molecule("H2O"))
    record = search_alone(water, method, Watched(), max_calls=30)
    rise = record.energy_saddle - energy
    if method in ("dimer", "gpdimer", "sella-xtb"):  # they stay, or come back
        assert_orderly(record, "not_a_saddle")
        assert not record.success and rise == pytest.approx(0, abs=1e-4)
    else:
        # OTGPD opens the angle, and may then climb the repulsive wall of one bond.
        assert_orderly(record, "converged", *["energy_limit", "max_calls"] * (method == "otgpd"))
        assert rise > 0.5


@every_method
def test_start_at_a_second_order_point_is_never_a_success_there(method):
    linear_water, energy = stationary(chain("HOH", -0.93, 0, 0.93))
    linear_water.positions[1, 0] += 1e-4  # Sella begins along the force, which would be mere noise
    record = search_alone(linear_water, method, Watched(), max_calls=30, verify=False)
    assert_orderly(record, "not_a_saddle")
    assert (record.success, record.outcome, record.negative_modes) == (False, "wrong_index", 2)
    assert record.energy_saddle == pytest.approx(energy, abs=1e-4)


@every_method
def test_start_on_the_saddle_succeeds_at_once(method):
    ammonia, energy = stationary(planar_ammonia())
    steps = []
    record = search_alone(ammonia, method, Watched(), on_step=steps.append)
    assert record.success, record.message
    assert record.energy_saddle == pytest.approx(energy, abs=1e-5)
    assert len(steps) <= 2


@every_method
@pytest.mark.parametrize("name", ["mode out of the plane", "mode in the plane"])
def test_planar_start_reaches_the_saddle_of_a_perturbed_one(method, name):
    planar = planar_ammonia((1.05, 1.0, 0.95))
    if name == "mode in the plane":
        planar = reaction("formaldehyde_elimination")
        planar.positions[:, 2] = 0.0
    perturbed = planar.copy()
    perturbed.rattle(0.01, seed=1)
    first, second = (search_alone(a, method, Watched()) for a in (planar, perturbed))
    assert (first.status, second.status) == ("converged", "converged")
    assert first.energy_saddle == pytest.approx(second.energy_saddle, abs=1e-3)


@every_method
def test_distant_fragments_do_not_crash(method):
    far = molecule("H2")
    far.translate((8, 0, 0))
    record = search_alone(reaction("ammonia_inversion") + far, method, Watched(), max_calls=25)
    assert_orderly(record, "converged", "max_calls")


@every_method
@pytest.mark.parametrize(
    ("name", "charge", "multiplicity"),
    [("chloride_sn2", -1, 1), ("ammonia_inversion", 1, 2), ("formaldehyde_elimination", 0, 3)],
)
def test_charge_and_spin_reach_both_surfaces(method, name, charge, multiplicity, monkeypatch):
    opened = []

    def spy(level, *arguments, **options):
        opened.append((options["charge"], options["uhf"] + 1))
        return tblite.interface.Calculator(level, *arguments, **options)

    monkeypatch.setattr(xtb_engines, "Calculator", spy)
    atoms, surface = reaction(name), Watched()
    record = search_alone(
        atoms, method, surface, charge=charge, multiplicity=multiplicity, max_calls=2
    )
    assert opened == [(charge, multiplicity)] * (2 if record.prior else 1)
    atoms.positions = surface.visited[0]
    atoms.calc = TBLite(method="GFN1-xTB", charge=charge, multiplicity=multiplicity, verbosity=0)
    assert record.energy_start == pytest.approx(atoms.get_potential_energy(), abs=1e-4)


@every_method
def test_anion_reaches_the_symmetric_substitution_saddle(method):
    record = search_alone(reaction("chloride_sn2"), method, Watched())
    assert record.success, record.message
    assert np.ptp(record.atoms.get_distances(0, [1, 2])) < 0.02


@every_method
def test_a_box_that_is_not_periodic_changes_nothing(method):
    across = reaction("formaldehyde_elimination")
    across.cell = [6, 6, 6]
    across.translate((-0.5, -0.5, 0))
    centred = across.copy()
    centred.center()
    first, second = (search_alone(atoms, method, Watched()) for atoms in (across, centred))
    assert (first.status, second.status) == ("converged", "converged")
    assert first.energy_saddle == pytest.approx(second.energy_saddle, abs=1e-4)
    assert first.rmsd == pytest.approx(second.rmsd, abs=0.01)


@every_method
def test_a_fixed_atom_of_a_molecule_never_moves(method):
    atoms, surface = reaction("formaldehyde_elimination"), Watched()
    atoms.set_constraint(FixAtoms([1]))
    record = search_alone(atoms, method, surface)
    assert record.success, record.message
    assert np.abs(np.array(surface.visited)[:, 1] - atoms.positions[1]).max() < 1e-9


@every_method
@pytest.mark.parametrize("axis", [0, 1])
def test_the_first_direction_chooses_between_two_equal_hops(method, axis):
    slab = fcc100("Al", (3, 3, 1), vacuum=5.0)
    add_adsorbate(slab, "Au", 1.7, "hollow")
    slab.set_constraint(FixAtoms(range(9)))
    hollow = slab.positions[-1].copy()
    slab.positions[-1, :2] += 0.15
    direction = np.zeros((10, 3))
    direction[-1, axis] = 1.0
    steps = []
    record = search_alone(slab, method, EMT(), direction=direction, on_step=steps.append)
    assert record.success, record.message
    assert np.abs(steps[0].mode[-1, :2]).argmax() == axis
    if method == "gpdimer":
        axis = 1 - axis  # its first, long relaxation turns a right angle, whichever way it starts
    moved = record.atoms.positions[-1] - hollow
    bridge = np.eye(2)[axis] * slab.cell[0, 0] / 6
    assert moved[:2] == pytest.approx(bridge, abs=0.05)


@every_method
def test_a_zero_direction_is_refused(method):
    surface = Watched()
    with pytest.raises(InputError, match="zero"):
        search_alone(molecule("H2O"), method, surface, direction=np.zeros((3, 3)))
    assert not surface.visited


def test_a_verified_saddle_gets_its_kind_from_the_true_curvature():
    loose = Atoms("H3", [(0, 0, -0.356), (0, 0, 0.356), (0, 3.4, 0)])

    class Boaster(Method):
        name = "boaster"

        def search(self, start, surface):
            yield Step(loose.positions, np.eye(3) / np.sqrt(3), -5.0)

    record = search_alone(chain("H3", -0.85, 0, 1.0), Boaster, "hf/sto-3g", verify=True, fmax=0.1)
    assert record.kind == "fell_apart", record.message
