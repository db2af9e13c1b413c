"""A Lewis structure for a geometry, to name it by a SMILES and to draw it."""

from contextlib import suppress
from typing import Any

from ase import Atoms
from rdkit import Chem, rdBase
from rdkit.Chem import rdDetermineBonds

from saddlebench.arrays import Ints
from saddlebench.chemistry.bonds import Bonds, all_bonds, are_metals
from saddlebench.chemistry.mapping import isotopes_of
from saddlebench.geometry.space import Space

_MOST_TRIES = 10_000


def singly_bonded(numbers: Ints, bonds: Bonds) -> Any:
    """Return RDKit's molecule of just these atoms, with every bond single."""
    molecule = Chem.RWMol()
    for number in numbers.tolist():
        molecule.GetAtomWithIdx(molecule.AddAtom(Chem.Atom(number))).SetNoImplicit(True)
    for first, second in sorted(bonds):
        molecule.AddBond(first, second, Chem.BondType.SINGLE)
    return molecule


def lewis_structure(atoms: Atoms, space: Space, charge: int, multiplicity: int) -> Any:
    """Return RDKit's molecule. Where it finds no bond orders, as at a metal, all are single."""
    plain = singly_bonded(atoms.numbers, all_bonds(space, atoms.positions))
    for atom, isotope in zip(plain.GetAtoms(), isotopes_of(atoms).tolist(), strict=True):
        atom.SetIsotope(isotope)
    conformer = Chem.Conformer(len(atoms))
    conformer.SetPositions(atoms.get_positions())
    plain.AddConformer(conformer)
    with rdBase.BlockLogs():
        with suppress(ValueError, RuntimeError, IndexError):
            if len(atoms) > 1 and not are_metals(atoms.numbers).any():
                full = Chem.RWMol(plain)
                rdDetermineBonds.DetermineBondOrders(
                    full, charge, allowChargedFragments=multiplicity == 1, maxIterations=_MOST_TRIES
                )
                if Chem.GetFormalCharge(full) == charge:
                    return Chem.RemoveHs(full)
        plain.GetAtomWithIdx(int(atoms.numbers.argmax())).SetFormalCharge(charge)
        plain.UpdatePropertyCache(strict=False)
        Chem.GetSymmSSSR(plain)
        return Chem.RemoveHs(plain, sanitize=False)
