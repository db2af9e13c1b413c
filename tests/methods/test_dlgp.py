import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.optimize import BFGS
from support import Watched, eclipsed_propane, open_engine, reaction

from saddlebench import find_saddle
from saddlebench.contract import Point
from saddlebench.geometry.space import Space, unit
from saddlebench.structures.structure import Structure
from saddlebench.surrogate import dense_model
from saddlebench.surrogate.dense_model import DenseModel, Valence
from saddlebench.surrogate.model import DLGPParameters
from saddlebench.surrogate.walk import Walker


def surface(name, atoms):
    engine = open_engine(name, Structure.of(atoms), options={"accuracy": 1e-4})
    return lambda positions: Point(positions, *engine.evaluate(positions))


@pytest.fixture
def trained():
    atoms = reaction("keto_enol")
    space, start = Space(atoms.numbers, np.zeros(len(atoms), dtype=bool)), atoms.positions
    true, prior = surface("gfn2", atoms), surface("gfn1", atoms)
    model = DenseModel(space, start, prior, DLGPParameters())
    *points, probe = start + np.random.default_rng(0).normal(0, 0.04, (5, *start.shape))
    for positions in points:
        model.add(true(positions), prior(positions))
    return model, true, points, probe


def test_the_model_gives_back_its_data_and_beats_the_low_level_elsewhere(trained):
    model, true, points, probe = trained
    at_data = model.quadratic(model.low_level_at(points[1], None))
    assert at_data.gradient == pytest.approx(true(points[1]).gradient.ravel(), abs=1e-3)
    expected, unseen = true(probe).gradient.ravel(), model.low_level_at(probe, None)
    low_error = np.linalg.norm(unseen.point.gradient.ravel() - expected)
    assert np.linalg.norm(model.quadratic(unseen).gradient - expected) < 0.4 * low_error


def test_the_models_curvature_is_that_of_its_energy_along_a_curved_step(trained, monkeypatch):
    monkeypatch.setattr(dense_model, "_DIFFERENCE", 1e-4)  # its forward differences are coarse
    monkeypatch.setattr(dense_model, "_RIDGE", 1e-7)
    model, _, _, probe = trained
    local = model.quadratic(model.low_level_at(probe, None))
    for mode, curvature in zip(local.modes.T, local.curvatures, strict=True):
        ahead, here, behind = (
            model.point(model.prior(local.low.curved(h * mode))).energy for h in (3e-3, 0, -3e-3)
        )
        assert (ahead - behind) / 6e-3 == pytest.approx(local.gradient @ mode, abs=2e-3)
        assert (ahead + behind - 2 * here) / 9e-6 == pytest.approx(curvature, abs=0.05)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_valence_coordinates_have_exact_derivatives_and_no_rigid_part(periodic):
    atoms = bulk("Si", cubic=True) if periodic else reaction("keto_enol")
    random = np.random.default_rng(1)
    positions = atoms.positions + random.normal(0, 0.05, atoms.positions.shape)
    space = Structure.of(atoms).space
    features = DenseModel(space, positions, None, DLGPParameters()).features
    valence = Valence(features, features.values(positions)[None])
    assert len(valence) > len(features.pairs)
    identity, weights = np.eye(positions.size), random.normal(size=len(valence))
    move = unit(random.normal(size=positions.shape))
    ahead, here, behind = (valence.at(positions + h * move, identity) for h in (1e-5, 0, -1e-5))

    slopes = (ahead.values - behind.values) / 2e-5
    assert move.ravel() @ here.jacobian == pytest.approx(slopes, abs=1e-7)
    bends = (ahead.jacobian - behind.jacobian) @ weights / 2e-5
    assert here.curvature(weights) @ move.ravel() == pytest.approx(bends, abs=1e-5)
    assert space.rigid_basis(positions).T @ here.jacobian == pytest.approx(0, abs=1e-10)


def test_an_angle_is_the_same_whichever_way_its_atoms_are_numbered():
    angles = []
    for order in ([0, 1, 2], [1, 0, 2], [2, 1, 0]):
        water = molecule("H2O")[order]
        space = Structure.of(water).space
        features = DenseModel(space, water.positions, None, DLGPParameters()).features
        valence = Valence(features, features.values(water.positions)[None])
        angles += list(valence.at(water.positions, np.eye(9)).values[3:])
    assert angles == pytest.approx([angles[0]] * 3)
    assert angles[0] < 0  # the cosine of 104°


def test_the_carried_hessian_turns_with_a_methyl_group():
    ethane = molecule("C2H6")
    space = Space(ethane.numbers, np.zeros(8, dtype=bool))
    model = DenseModel(space, ethane.positions, surface("gfn2", ethane), DLGPParameters())
    first = model.low_level_at(ethane.get_positions(), None)
    ethane.rotate_dihedral(2, 0, 1, 5, 10, indices=[5, 6, 7])
    truth, carried = (model.low_level_at(ethane.positions, near).hessian for near in (None, first))
    assert np.linalg.norm(carried - truth) < 0.5 * np.linalg.norm(first.hessian - truth)


def test_it_needs_under_half_of_otgpds_calls_and_counts_its_low_level_ones():
    prior = Watched("gfn2")
    ours = find_saddle(
        reaction("keto_enol"), "dlgp", Watched("gfn1"), parameters={"prior": prior}, estimate=False
    )
    theirs = find_saddle(reaction("keto_enol"), "otgpd", Watched("gfn1"))
    assert ours.energy_saddle == pytest.approx(theirs.energy_saddle, abs=1e-3)
    assert ours.pes_calls <= theirs.pes_calls / 2
    assert ours.prior == "Watched"
    assert len(prior.visited) <= ours.prior_calls < 1.1 * len(prior.visited)  # ASE caches repeats


@pytest.mark.parametrize("good_calls", [3, 25])
def test_it_goes_on_when_the_low_level_fails_midway(good_calls):
    def fault(call, energy, gradient):
        return energy, gradient * (np.nan if call > good_calls else 1.0)

    atoms, parameters = reaction("keto_enol"), {"prior": Watched("gfn2", fault)}
    record = find_saddle(atoms, "dlgp", Watched("gfn1"), parameters=parameters, verify=True)
    assert record.verdict == "first_order"
    assert "went on without it" in record.message


def test_it_leaves_a_mirror_plane_that_holds_a_second_order_point():
    record = find_saddle(eclipsed_propane(), "dlgp", Watched("gfn1"), verify=True)
    assert (record.status, record.negative_modes) == ("converged", 1)


def test_an_aim_is_followed_forwards_even_where_that_is_downhill():
    compressed = Atoms("CNH", [[0, 0, 0], [1.15, 0, 0], [-1.0, 0.02, 0]])
    outwards = [[0, 0, 0], [0, 0, 0], [-1, 0, 0]]
    record = find_saddle(compressed, "dlgp", Watched(), direction=outwards, max_calls=4)
    assert record.atoms.get_distance(0, 2) > 1.3


def test_a_minimum_on_the_way_does_not_end_the_search(monkeypatch):
    minimum = molecule("C2H6")
    minimum.calc = Watched("gfn1")
    BFGS(minimum, logfile=None).run(fmax=1e-3)
    real_walk = Walker.walk

    def first_walk_ends_at_the_minimum(walker, origin, reach):
        monkeypatch.setattr(Walker, "walk", real_walk)
        return walker.waypoint_at(
            walker.model.low_level_at(minimum.get_positions(), None), origin.mode
        )

    monkeypatch.setattr(Walker, "walk", first_walk_ends_at_the_minimum)
    start = Atoms(minimum.numbers, 1.005 * minimum.positions)
    record = find_saddle(start, "dlgp", Watched("gfn1"), verify=True)
    assert record.verdict == "first_order"
    assert record.energy_saddle - minimum.get_potential_energy() == pytest.approx(0.1, abs=0.04)
