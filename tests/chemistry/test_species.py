"""Equal molecules are one species, and no others are. RDKit's SMILES are the independent truth."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import butane

from saddlebench.reactions.given import Stated, structure_to_relax
from saddlebench.reactions.stationary import species_of
from saddlebench.structures.structure import Structure

ISOMERS = {
    "rings that counting neighbours cannot tell apart": "C1CCC2CCCCC2C1 C1CCCC1C1CCCC1",
    "across a ring": "C[C@H]1CC[C@@H](C)CC1 C[C@H]1CC[C@H](C)CC1",
    "fused rings": "C1CC[C@H]2CCCC[C@@H]2C1 C1CC[C@H]2CCCC[C@H]2C1",
    "double bonds": r"C/C=C/C=C/C C/C=C/C=C\C C/C=C\C=C/C",
    "imines": r"C/C=N/C C/C=N\C",
    "stereocentres": "C[C@H](O)[C@H](C)O C[C@H](O)[C@@H](C)O C[C@@H](O)[C@@H](C)O",
    "isotopomers": "[2H]CC=O CC([2H])=O CC=O [13CH3]C=O",
    "charges": "[CH3+] [CH3] [CH3-]",
    "atoms": "[Cl] [Cl-]",
}


def built(smiles):
    return structure_to_relax(None, smiles, Stated())


@pytest.mark.parametrize("kind", ISOMERS)
def test_isomers_differ_and_no_order_of_the_atoms_or_turn_in_space_does(kind):
    rng, molecules = np.random.default_rng(0), list(map(built, ISOMERS[kind].split()))
    assert all(species_of(one) != species_of(other) for one, other in combinations(molecules, 2))
    for molecule in molecules:
        for _ in range(4):
            atoms = molecule.atoms[rng.permutation(len(molecule))]
            atoms.positions = Rotation.random(None, rng).apply(atoms.positions)
            atoms.rattle(0.005, rng=rng)
            same = Structure.molecule(atoms, molecule.charge, molecule.multiplicity)
            assert species_of(same) == species_of(molecule)


def test_conformers_are_one_species_and_spin_states_are_not():
    anti, gauche, other = (Structure.of(butane(torsion)) for torsion in (180, 65, -65))
    assert species_of(anti) == species_of(gauche) == species_of(other) == species_of(built("CCCC"))
    assert species_of(Structure.of(butane(180), multiplicity=3)) != species_of(anti)
