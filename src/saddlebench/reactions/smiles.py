"""A SMILES to a molecule, or to a reactant and a product, in three dimensions by RDKit."""

from collections import Counter
from typing import Any

import numpy as np
from ase import Atoms
from ase.formula import Formula
from rdkit import Chem, rdBase
from rdkit.Chem import rdDistGeom, rdForceFieldHelpers

from saddlebench.chemistry.bonds import bonded_pairs
from saddlebench.errors import InputError
from saddlebench.geometry.space import Space
from saddlebench.reactions.drawing import KEY, Drawing, side_by_side
from saddlebench.structures.electrons import coupled, fits, highest_common, multiplicity_as_drawn

_TRIES = 4
_SMALL_RING = 7  # atoms. A double bond in one is cis without saying.
_ROLES = ("reactant", "product")


def built(sides: list[list[Any]], multiplicity: int | None = None) -> list[Atoms]:
    """Without a `multiplicity`, it is the highest that the radical centres of all sides allow."""
    charge = sum(map(Chem.GetFormalCharge, sides[0]))
    drawn = highest_common([list(map(_multiplicity, side)) for side in sides])
    with rdBase.BlockLogs():
        ends = [_side(side, multiplicity or drawn) for side in sides]
    for end in ends:
        end.info["charge"] = charge
        if fits(int(end.numbers.sum()) - charge, drawn):  # RDKit has no rule for most metals
            end.info["multiplicity"] = drawn
    return ends


def one_molecule(smiles: str) -> list[list[Any]]:
    """Return it as the only side, in the form of `balanced_sides`."""
    text = "".join(str(smiles).partition(" |")[0].split())
    if ">" in text.replace("->", ""):
        raise InputError(f"{text} is a reaction. Give one molecule, or search for its saddle.")
    with rdBase.BlockLogs():
        molecules = _molecules(text, "input")
    if len(molecules) > 1:
        raise InputError(
            f"{text} has {len(molecules)} molecules. Give one, or a complex as a file."
        )
    return [molecules]


def balanced_sides(smiles: str) -> list[list[Any]]:
    """Return RDKit's molecules of the reactant and of the product, as yet without coordinates."""
    parts = "".join(str(smiles).partition(" |")[0].split()).split(">")
    if len(parts) != 3 or not (parts[0] and parts[2]):
        raise InputError(f"Write a reaction as REACTANTS>>PRODUCTS, not {smiles!r}.")
    if parts[1]:
        raise InputError(
            f"{parts[1]} stands between the two > signs, where it would be left out. "
            "If it takes part, write it on both sides; if not, remove it."
        )
    with rdBase.BlockLogs():
        sides = [_molecules(text, role) for text, role in zip(parts[::2], _ROLES, strict=True)]
    charges = [sum(map(Chem.GetFormalCharge, side)) for side in sides]
    counts = [Counter(a.GetSymbol() for m in side for a in m.GetAtoms()) for side in sides]
    if counts[0] != counts[1] or charges[0] != charges[1]:
        one, other = (
            Formula.from_dict(count).format("hill")
            + (f" with charge {charge:+}" if any(charges) else "")
            for count, charge in zip(counts, charges, strict=True)
        )
        raise InputError(f"The reaction is not balanced: {one} against {other}.")
    return sides


def _molecules(text: str, role: str) -> list[Any]:
    options: Any = Chem.SmilesParserParams()
    options.removeHs, options.sanitize, options.parseName = False, False, False
    side = Chem.MolFromSmiles(text, options) if text.isascii() else None
    if side is None or not side.GetNumAtoms():
        raise InputError(f"The {role} {text!r} is not a valid SMILES.")
    for problem in Chem.DetectChemistryProblems(side):
        raise InputError(f"The {role} {text!r} is not a valid molecule: {problem.Message()}")
    if not all(atom.GetAtomicNum() for atom in side.GetAtoms()):
        raise InputError(f"The {role} {text!r} has a wildcard. Write every atom.")
    options.sanitize = True
    side = Chem.MolFromSmiles(text, options)
    numbers = Counter(atom.GetAtomMapNum() for atom in side.GetAtoms())
    for number in (number for number, count in numbers.items() if number and count > 1):
        raise InputError(f"The {role} has the map number {number} more than once.")
    return [Chem.AddHs(molecule) for molecule in Chem.GetMolFrags(side, asMols=True)]


def _multiplicity(molecule: Any) -> int:
    numbers = [atom.GetAtomicNum() for atom in molecule.GetAtoms()]
    radicals = sum(atom.GetNumRadicalElectrons() for atom in molecule.GetAtoms())
    return multiplicity_as_drawn(numbers, Chem.GetFormalCharge(molecule), radicals)


def _side(molecules: list[Any], multiplicity: int) -> Atoms:
    numbers: list[int] = []
    unstated: set[int] = set()
    placed = []
    for molecule in molecules:
        unstated |= {len(numbers) + atom for atom in _unstated(molecule)}
        numbers += [atom.GetAtomMapNum() for atom in molecule.GetAtoms()]
        placed.append(_in_three_dimensions(molecule))
    spins = coupled(list(map(_multiplicity, molecules)), multiplicity) or []
    formulas = (atoms.get_chemical_formula() for atoms in placed)
    states = zip(formulas, map(Chem.GetFormalCharge, molecules), spins, strict=False)
    side = side_by_side(placed)
    side.info[KEY] = str(Drawing(tuple(states), tuple(numbers), frozenset(unstated)))
    return side


def _unstated(molecule: Any) -> set[int]:
    stated = {
        atom.GetIdx()
        for atom in molecule.GetAtoms()
        if atom.GetChiralTag() != Chem.ChiralType.CHI_UNSPECIFIED
    }
    for bond in molecule.GetBonds():
        ring = molecule.GetRingInfo().MinBondRingSize(bond.GetIdx())
        is_cis = bond.GetBondType() == Chem.BondType.DOUBLE and 0 < ring <= _SMALL_RING
        if is_cis or bond.GetStereo() > Chem.BondStereo.STEREOANY:
            stated |= {bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()}
    return set(range(molecule.GetNumAtoms())) - stated


def _in_three_dimensions(molecule: Any) -> Atoms:
    """The bonds are read from the geometry from here on, so it must show just those drawn."""
    atoms = Atoms([atom.GetAtomicNum() for atom in molecule.GetAtoms()])
    if any(atom.GetIsotope() for atom in molecule.GetAtoms()):
        atoms.set_masses([atom.GetMass() for atom in molecule.GetAtoms()])
    if len(atoms) == 1:
        return atoms
    space = Space(atoms.numbers, np.zeros(len(atoms), dtype=bool))
    drawn = {tuple(sorted((b.GetBeginAtomIdx(), b.GetEndAtomIdx()))) for b in molecule.GetBonds()}
    tries = []
    for seed in range(_TRIES):
        options: Any = rdDistGeom.ETKDGv3()
        options.randomSeed, options.maxIterations = seed + 1, 30
        options.useRandomCoords = seed > 0
        options.useBasicKnowledge = options.useExpTorsionAnglePrefs = seed < 2
        if rdDistGeom.EmbedMolecule(molecule, options) < 0:
            continue
        shapes = [molecule.GetConformer().GetPositions()]
        if rdForceFieldHelpers.MMFFHasAllMoleculeParams(molecule):
            rdForceFieldHelpers.MMFFOptimizeMolecule(molecule)
        elif rdForceFieldHelpers.UFFHasAllMoleculeParams(molecule):
            rdForceFieldHelpers.UFFOptimizeMolecule(molecule)
        for positions in (molecule.GetConformer().GetPositions(), *shapes):
            atoms.positions = positions
            if (found := bonded_pairs(space, positions)) == drawn:
                return atoms
            if drawn <= found:
                tries.append(positions)
    if not tries:
        raise InputError(
            f"RDKit cannot build {Chem.MolToSmiles(Chem.RemoveHs(molecule))} in three dimensions. "
            "Check its stereochemistry, or give the molecules as files."
        )
    atoms.positions = tries[0]
    return atoms
