import numpy as np
import pytest
from ase.build import molecule

from saddlebench import InputError, find_saddle
from saddlebench.contract import Point, Start
from saddlebench.geometry.pairs import pairs_within
from saddlebench.geometry.space import Space
from saddlebench.methods.displacement import least_coordinated, softest_mode
from saddlebench.methods.gpdimer.fitting import barrier_strength, oscillating
from saddlebench.methods.gpdimer.relaxation import LogRatioTrust, collision_factor
from saddlebench.methods.lbfgs import Lbfgs
from saddlebench.methods.registry import build_method
from saddlebench.surrogate.training import energy_jump


def free_space(numbers):
    return Space(np.array(numbers), np.zeros(len(numbers), dtype=bool))


@pytest.mark.parametrize(
    ("points", "atoms", "published"),
    [
        (3, 14, 0.164258),
        (5, 14, 0.173438),
        (25, 14, 0.252513),
        (500, 20, 0.290689),
        (500, 40, 0.25),
    ],
)
def test_trust_radius_has_the_published_values(points, atoms, published):
    radius = build_method("otgpd").parameters.emd_radius(points, atoms)
    assert radius == pytest.approx(published, abs=5e-7)


def test_barrier_strength_has_the_published_value_and_a_ceiling():
    assert barrier_strength(2, 14) == pytest.approx(0.0281)
    assert barrier_strength(30, 25) == 0.5


def test_oscillation_needs_over_four_fifths_of_reversals():
    swinging, drifting = np.array([0, 1, 0, 1, 0, 1.0]), np.arange(6.0)
    assert oscillating(np.column_stack([swinging] * 5 + [drifting]))
    assert not oscillating(np.column_stack([swinging] * 4 + [drifting]))


def test_guardrails_bound_the_ratio_of_distances_and_each_move():
    positions = np.array([[0, 0, 0], [1.2, 0, 0.0]])
    pairs = pairs_within(free_space([6, 8]), positions)
    trust = LogRatioTrust(pairs, positions[None], np.log(1.5))
    assert [trust.holds(positions * factor) for factor in (0.66, 0.67, 1.49, 1.51)] == [0, 1, 1, 0]
    step = np.array([[0.1, 0, 0], [0, 0.4, 0]])
    assert collision_factor(pairs, positions, step) == pytest.approx(0.99 * 0.2 / 0.4)
    assert collision_factor(pairs, positions, step / 10) == 1


def test_lbfgs_equals_the_dense_bfgs_formula():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6))
    memory, inverse = Lbfgs(10), 0.3 * np.eye(6)
    for step in rng.normal(size=(4, 6)):
        drop = root @ root.T @ step
        memory.remember(step, drop)
        turn = np.eye(6) - np.outer(step, drop) / (step @ drop)
        inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ drop)
    force = rng.normal(size=6)
    assert memory.step(force, 0.3) == pytest.approx(inverse @ force)


def test_the_random_start_moves_only_the_surroundings_of_an_end_of_a_chain():
    positions = np.arange(8)[:, None] * [1.5, 0.0, 0.0]
    ends = set()
    for seed in range(10):
        start = Start(positions, free_space([6] * 8), None, np.random.default_rng(seed))
        displaced, direction = least_coordinated(start)
        moved = tuple(np.flatnonzero((displaced - positions).any(axis=1)))
        assert moved == tuple(np.flatnonzero(direction.any(axis=1)))
        ends.add(moved)
    assert ends == {(0, 1, 2), (5, 6, 7)}


def test_the_softest_mode_is_mass_weighted():
    # The light atom's shallower curvature gives the larger imaginary frequency.
    stiffness = np.array([[-1.0, 2, 2], [2, -5.0, 2]])
    start = Start(np.zeros((2, 3)), free_space([1, 6]), None, np.random.default_rng(0))
    mode = softest_mode(start, lambda x: Point(x, 0.0, stiffness * x))
    assert np.abs(mode) == pytest.approx(np.array([[1, 0, 0], [0, 0, 0]]))


def test_only_a_real_step_in_the_energy_is_a_jump():
    def morse(r, shift=0.0):
        decay = np.exp(-2 * (r - 1))
        return Point(
            np.array([[r, 0, 0]]),
            5 * (1 - decay) ** 2 + shift,
            np.array([[20 * decay * (1 - decay), 0, 0]]),
        )

    grid = np.linspace(0.7, 3, 24)
    assert not any(energy_jump(morse(a), morse(b)) for a in grid for b in grid)
    assert energy_jump(morse(1.2), morse(1.22, 0.2)) == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize(
    "switch",
    [
        {"displacement": "least_coordinated"},
        {"emd_trust": False},
        {"adaptive_trust": False},
        {"farthest_subset": False},
        {"variance_barrier": False},
        {"rigid_projection": False},
    ],
    ids=lambda switch: next(iter(switch)),
)
def test_each_part_of_otgpd_can_be_switched_off(switch):
    atoms = molecule("CH3O")
    atoms.positions[2] = [0.95, 0.3, 0.1]

    def trace(**parameters):
        rows = []
        find_saddle(
            atoms,
            "otgpd",
            gfn2(),
            parameters={"subset_size": 4, **parameters},
            max_calls=11,
            on_step=lambda step: rows.append(
                (step.point.energy, step.diagnostics.get("trust_radius"))
            ),
        )
        assert len(rows) > 2
        return rows

    assert trace(**switch) != trace() == trace()


def gfn2():
    from tblite.ase import TBLite

    return TBLite(verbosity=0)


@pytest.mark.parametrize(
    ("method", "parameters", "cause"),
    [
        ("otgdp", {}, "Did you mean 'otgpd'"),
        ("otgpd", {"emd_trusts": False}, "Did you mean 'emd_trust'"),
        ("otgpd", {"emd_trust": "no"}, "true or false"),
        ("otgpd", {"displacement": "softest"}, "softest_mode"),
        ("dimer", {"max_steps": 2.5}, "whole number"),
        ("dimer", {"max_move": -1}, "above zero"),
        ("dimer", {"max_move": "nan"}, "a number"),
        ("missing.py:Mine", {}, "Cannot load missing.py"),
        ("math:pi", {}, "subclass of saddlebench.Method"),
    ],
)
def test_a_wrong_method_or_parameter_is_named(method, parameters, cause):
    with pytest.raises(InputError, match=cause):
        build_method(method, parameters)


def test_a_number_that_yaml_reads_as_text_is_a_number():
    assert build_method("gpdimer", {"noise": "1e-6"}).parameters.noise == 1e-6
