"""What a molecule is, whatever the order of its atoms and whatever its conformation."""

from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.data import atomic_masses

from saddlebench.chemistry.graph import bonds_in
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.geometry.space import Space

_ISOTOPE = 0.005  # amu from the standard weight


class Species(NamedTuple):
    graph: str
    """The bonds, isotopes and stereochemistry, as a canonical SMILES without bond orders."""
    charge: int
    multiplicity: int

    @classmethod
    def of(cls, atoms: Atoms, space: Space, charge: int, multiplicity: int) -> "Species":
        from rdkit import Chem, rdBase

        skeleton, molecule = Skeleton(space, atoms.positions), Chem.RWMol()
        # No bond is drawn double, so map numbers stand for E or Z, and for the hand of an axis.
        on_an_axis = np.isin(range(len(atoms)), [axis[1:3] for axis in skeleton.axes])
        hands, sides = skeleton.descriptors.T % 3
        marks = (sides + 3 * hands * on_an_axis).tolist()
        for number, mass, mark in zip(
            atoms.numbers.tolist(), atoms.get_masses(), marks, strict=True
        ):
            atom = Chem.Atom(number)
            atom.SetNoImplicit(True)
            atom.SetIsotope(round(mass) if abs(mass - atomic_masses[number]) > _ISOTOPE else 0)
            atom.SetAtomMapNum(mark)
            molecule.AddAtom(atom)
        for first, second in sorted(bonds_in(skeleton.bonded)):
            molecule.AddBond(first, second, Chem.BondType.SINGLE)
        conformer = Chem.Conformer(len(atoms))
        conformer.SetPositions(atoms.get_positions())
        molecule.AddConformer(conformer)
        with rdBase.BlockLogs():
            molecule.UpdatePropertyCache(strict=False)
            Chem.GetSymmSSSR(molecule)
            Chem.AssignStereochemistryFrom3D(molecule)
            return cls(Chem.MolToSmiles(molecule), charge, multiplicity)
