import itertools

import numpy as np
import pytest
from ase.build import bulk, molecule
from scipy.spatial.transform import Rotation

from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.geometry.emd import EarthMover, farthest_points
from saddlebench.geometry.pairs import pairs_within
from saddlebench.geometry.space import Space, rmsd


def space_of(atoms, fixed=()):
    return Space(atoms.numbers, np.isin(range(len(atoms)), fixed), atoms.cell.array, atoms.pbc)


@pytest.mark.parametrize(
    ("name", "fixed", "rigid"),
    [
        ("CH4", (), 6),
        ("CO2", (), 5),
        ("H2", (), 5),
        ("CH4", (0,), 3),
        ("CH4", (0, 1), 1),
        ("CH4", (0, 1, 2), 0),
    ],
)
def test_rigid_motions_change_no_distance_and_complete_the_internal_ones(name, fixed, rigid):
    atoms = molecule(name)
    atoms.rotate(37, (1, 2, 3))
    atoms.positions[0, 0] += 1e-6
    space, positions = space_of(atoms, fixed), atoms.positions
    motions, internal = space.rigid_basis(positions), space.internal_basis(positions)
    assert motions.shape[1] == rigid
    both = np.hstack([motions, internal])
    assert both.T @ both == pytest.approx(np.eye(3 * (len(atoms) - len(fixed))), abs=1e-10)
    assert not both[np.repeat(space.fixed, 3)].round(12).any()
    pairs = pairs_within(space, positions)
    for motion in motions.T:
        moved = pairs.distances(positions + 1e-5 * motion.reshape(-1, 3))
        assert moved == pytest.approx(pairs.distances(positions), abs=1e-9)


def test_a_crystal_translates_but_does_not_rotate():
    atoms = bulk("Cu") * 2
    assert space_of(atoms).rigid_basis(atoms.positions).shape[1] == 3


def test_periodic_pairs_ignore_which_image_of_an_atom_is_given():
    atoms = bulk("Cu", a=3.6) * 2
    pairs = pairs_within(space_of(atoms), atoms.positions, 3.0)
    assert pairs.distances(atoms.positions) == pytest.approx([3.6 / np.sqrt(2)] * (8 * 12 // 2))
    atoms.positions[3] += 2 * atoms.cell[0] - atoms.cell[2]
    shifted = pairs_within(space_of(atoms), atoms.positions, 3.0)
    assert shifted.distances(atoms.positions) == pytest.approx([3.6 / np.sqrt(2)] * len(pairs))


@pytest.mark.parametrize("seed", range(5))
def test_earth_movers_distance_equals_brute_force(seed):
    numbers = np.array([1, 6, 1, 1, 6, 1])
    one, other = np.random.default_rng(seed).normal(size=(2, 6, 3))
    expected = max(
        min(
            np.linalg.norm(one[group] - other[list(order)], axis=1).mean()
            for order in itertools.permutations(group)
        )
        for group in ([0, 2, 3, 5], [1, 4])
    )
    emd = EarthMover(Space(numbers, np.zeros(6, dtype=bool)))
    assert emd(one, other) == pytest.approx(expected)
    assert emd(one, one[[2, 4, 5, 0, 1, 3]]) == 0
    assert emd.upper_bounds(one, other[None])[0] >= expected - 1e-12


def test_earth_movers_distance_wraps_and_skips_fixed_atoms():
    atoms = bulk("Cu") * 2
    moved = atoms.positions.copy()
    moved[7] += atoms.cell[1] + [0.0, 0.0, 0.2]
    assert EarthMover(space_of(atoms, range(6)))(atoms.positions, moved) == pytest.approx(0.1)


def test_farthest_points_fill_the_widest_gaps():
    line = np.array([0.0, 1.0, 4.0, 9.0, 9.5, 10.0])
    distances = np.abs(line[:, None] - line)
    assert farthest_points(distances, [5, 4], 4) == [5, 4, 0, 2]
    assert sorted(farthest_points(np.zeros((3, 3)), [2], 10)) == [0, 1, 2]


def test_rmsd_ignores_rotation_but_not_reflection():
    atoms = molecule("CH3CH2OH")
    space, positions = space_of(atoms), atoms.positions
    turned = Rotation.from_euler("xyz", [1, 2, 3]).apply(positions) + 5
    assert rmsd(space, positions, turned) == pytest.approx(0, abs=1e-9)
    assert rmsd(space, positions, -positions) > 0.3


def test_a_hydrogen_transfer_forms_one_bond_and_breaks_one():
    space = Space(np.array([8, 1, 6, 1]), np.zeros(4, dtype=bool))
    positions = np.array([[0, 0, 0], [1.25, 0, 0], [2.55, 0, 0], [3.0, 0.97, 0]])
    mode = np.array([[0, 0, 0], [1.0, 0, 0], [0, 0, 0], [0.4, 0.4, 0]])
    assert BondChange.along(space, positions, mode, 0.0).names(space) == ("H1-C2", "O0-H1")
    assert BondChange.along(space, positions, -mode, 0.0).names(space) == ("O0-H1", "H1-C2")
