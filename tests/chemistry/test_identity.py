"""Which structures count as the same end of a reaction."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import add_adsorbate, fcc100, molecule
from scipy.spatial.transform import Rotation
from support import butane, from_zmatrix, halomethane

from saddlebench.reactions.ends import End
from saddlebench.structures.structure import Structure


def difference(end, other_end, minimum, seed=0):
    """The minimum is shaken, and a molecule turned too."""
    rng, space = np.random.default_rng(seed), Structure.of(end).space
    positions = minimum.positions + rng.normal(0, 0.02, minimum.positions.shape)
    if space.floating:
        positions = Rotation.random(None, rng).apply(positions) + 3
    return End(space, end.positions, other_end.positions).difference(positions)


def without_a_hydrogen(atoms):
    """Another end, whose bonds differ."""
    other = atoms.copy()
    other.positions[np.flatnonzero(atoms.numbers == 1)[-1]] += [0, 0, 7]
    return other


def difluoroethene(torsion):
    return from_zmatrix(
        f"C;C 1 1.33;F 1 1.34 2 121;F 2 1.34 1 121 3 {torsion};"
        "H 1 1.08 2 123 3 180;H 2 1.08 1 123 4 180"
    )


def difluorocyclobutane(first, third):
    """The fluorines of carbons 0 and 2 are above the ring (1) or below it (-1)."""
    atoms = Atoms("C4", 1.09 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]]))
    for carbon, side in enumerate((first, 1, third, 1)):
        for symbol, up in (("H" if carbon % 2 else "F", side), ("H", -side)):
            outwards = 0.55 * atoms.positions[carbon] / 1.09 + [0, 0, 0.83 * up]
            atoms += Atoms(
                symbol, [atoms.positions[carbon] + outwards * {"F": 1.35, "H": 1.09}[symbol]]
            )
    return atoms


def swapped(atoms, first, second):
    other = atoms.copy()
    other.positions[[first, second]] = atoms.positions[[second, first]]
    return other


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("end", "minimum", "expected"),
    [
        (halomethane(), halomethane(), ""),
        (halomethane(), halomethane(-1), "stereochemistry"),
        (difluoroethene(0), difluoroethene(180), "stereochemistry"),
        (difluorocyclobutane(1, 1), difluorocyclobutane(1, -1), "stereochemistry"),
        (difluorocyclobutane(1, 1), difluorocyclobutane(-1, -1), ""),
        (molecule("CH3Cl"), swapped(molecule("CH3Cl"), 2, 3), ""),
        (molecule("C2H4"), swapped(molecule("C2H4"), 2, 3), ""),
        (molecule("C2H4"), swapped(molecule("C2H4"), 2, 4), "bonds"),
        (butane(180), butane(65), ""),
    ],
)
def test_where_bonds_change_stereochemistry_counts_and_conformation_does_not(
    end, minimum, expected, seed
):
    assert difference(end, without_a_hydrogen(end), minimum, seed) == expected


@pytest.mark.parametrize(
    ("minimum", "expected"),
    [
        (butane(72), ""),
        (butane(65, methyl=60), ""),
        (butane(180), "conformation"),
        (butane(-65), "conformation"),
    ],
)
def test_between_conformers_the_conformation_counts_but_not_a_methyl_group(minimum, expected):
    assert difference(butane(65), butane(180), minimum) == expected


def test_like_atoms_are_told_apart_where_nothing_else_differs():
    turned, inverted = butane(180, methyl=60), molecule("NH3")
    inverted.positions[:, 2] *= -1
    for end, other in ((butane(180), turned), (molecule("NH3"), inverted)):
        assert difference(end, other, end) == ""
        assert difference(end, other, other) == "conformation"


def test_a_bond_near_the_threshold_is_no_difference():
    near, beyond, apart = (Atoms("Cl2", [[0, 0, 0], [0, 0, z]]) for z in (2.6, 2.72, 5.0))
    assert (difference(near, apart, beyond), difference(near, apart, apart)) == ("", "bonds")


def test_on_a_slab_another_site_is_another_end_and_another_image_is_not():
    sites = [fcc100("Al", (3, 3, 2), vacuum=6.0) for _ in range(4)]
    for slab, offset in zip(sites, ((0, 0), (1, 0), (0, 1), (3, 0)), strict=True):
        add_adsorbate(slab, "Au", 1.7, "hollow", offset)
    assert [difference(sites[0], sites[1], slab) for slab in sites] == ["", "bonds", "bonds", ""]
