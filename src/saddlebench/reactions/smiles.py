"""A SMILES to a molecule, or to a reactant and a product, in three dimensions by RDKit."""

import re
from collections import Counter
from typing import Any

import numpy as np
from ase import Atoms
from ase.formula import Formula
from rdkit import Chem, rdBase
from rdkit.Chem import rdDistGeom, rdForceFieldHelpers

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import bonded_pairs
from saddlebench.chemistry.graph import beyond
from saddlebench.chemistry.stereo import torsion, turned
from saddlebench.errors import InputError
from saddlebench.geometry.space import Space
from saddlebench.reactions.drawing import KEY, Drawing, side_by_side
from saddlebench.reactions.reaction import LARGEST_MAPPED

_TRIES = 4
_ARROW = re.compile("(?<!-)>")  # and not a dative bond
_SMALL_RING = 7  # atoms. A double bond in one is cis without saying.
_ROLES = ("reactant", "product")
_RADICAL_CODES = {"3": (2, 1), "4": (2, 3), "6": (3, 2), "7": (3, 4)}
"""Of a CXSMILES: the free valences of the atom, and their multiplicity."""
_PLACE, _SPIN, _AXIS = "place", "multiplicity", "axis"
_HANDS = {Chem.ChiralType.CHI_TETRAHEDRAL_CCW: 1, Chem.ChiralType.CHI_TETRAHEDRAL_CW: -1}


def built(sides: list[list[Any]]) -> list[Atoms]:
    """Return each side with its charge. A SMILES states no spin, unless its extension does."""
    with rdBase.BlockLogs():
        return [_side(side) for side in sides]


def one_molecule(smiles: str) -> list[list[Any]]:
    """Return it as the only side, in the form of `balanced_sides`."""
    text = "".join(str(smiles).partition(" |")[0].split())
    if _ARROW.search(text):
        raise InputError(f"{text} is a reaction. Give one molecule, or search for its saddle.")
    with rdBase.BlockLogs():
        molecules = _molecules(text, "input")
    if len(molecules) > 1:
        raise InputError(
            f"{text} has {len(molecules)} molecules. Give one, or a complex as a file."
        )
    return _with_stated_spins([molecules], smiles)


def balanced_sides(smiles: str) -> list[list[Any]]:
    """Return RDKit's molecules of the reactant and of the product, as yet without coordinates."""
    parts = _ARROW.split("".join(str(smiles).partition(" |")[0].split()))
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
    if (size := counts[0].total()) > LARGEST_MAPPED:
        raise InputError(
            f"The reaction has {size} atoms, and a SMILES is mapped up to {LARGEST_MAPPED}. "
            "Give both ends as files, with their atoms in one order."
        )
    return _with_stated_spins(sides, smiles)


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
    axes = {atom.GetIdx(): _hand_of_axis(atom) for atom in side.GetAtoms()}  # which RDKit drops
    options.sanitize = True
    side = Chem.MolFromSmiles(text, options)
    for atom in side.GetAtoms():
        atom.SetIntProp(_PLACE, atom.GetIdx())
        atom.SetIntProp(_AXIS, axes[atom.GetIdx()])
    numbers = Counter(atom.GetAtomMapNum() for atom in side.GetAtoms())
    for number in (number for number, count in numbers.items() if number and count > 1):
        raise InputError(f"The {role} has the map number {number} more than once.")
    return [Chem.AddHs(molecule) for molecule in Chem.GetMolFrags(side, asMols=True)]


def _hand_of_axis(atom: Any) -> int:
    """Return ±1 for the middle atom of an allene that is written with @ or @@, and else 0."""
    orders = [bond.GetBondType() for bond in atom.GetBonds()]
    if orders != [Chem.BondType.DOUBLE] * 2 or atom.GetAtomicNum() != 6:
        return 0
    if atom.GetChiralTag() == Chem.ChiralType.CHI_ALLENE:  # as in @AL1
        return 3 - 2 * atom.GetUnsignedProp("_chiralPermutation")
    return _HANDS.get(atom.GetChiralTag(), 0)


def _allenes(molecule: Any) -> list[Any]:
    return [atom for atom in molecule.GetAtoms() if atom.HasProp(_AXIS) and atom.GetIntProp(_AXIS)]


def _with_drawn_axes(molecule: Any, positions: Floats) -> Floats:
    """Turn each allene's far end to its hand, as if all four substituents were on one atom."""
    bonded = Chem.GetAdjacencyMatrix(molecule) > 0
    for middle in _allenes(molecule):
        ends, around = sorted(middle.GetNeighbors(), key=Chem.Atom.GetIdx), []
        for end in ends:
            others = [one for one in end.GetNeighbors() if one.GetIdx() != middle.GetIdx()]
            # As it is written: the atom before, a hydrogen that is left unwritten, the atoms after.
            others.sort(key=lambda one: (one if one.HasProp(_PLACE) else end).GetIdx())
            around += [one.GetIdx() for one in others]
        if len(around) != 4 or any(end.IsInRing() for end in ends):
            raise InputError("Only an open allene can be drawn with @. Give this one as a file.")
        axis = middle.GetIdx(), ends[1].GetIdx()
        twist = np.degrees(torsion(positions[[around[0], ends[0].GetIdx(), axis[1], around[2]]]))
        wanted = 90 * middle.GetIntProp(_AXIS)
        moving = beyond(bonded, *axis)
        assert moving is not None
        positions = turned(positions, axis, moving, wanted - twist)
    return positions


def _with_stated_spins(sides: list[list[Any]], smiles: str) -> list[list[Any]]:
    """Note on each molecule the multiplicity that a CXSMILES gives it, as by `|^3:0|`."""
    atoms = [
        atom
        for side in sides
        for atom in sorted(
            (one for molecule in side for one in molecule.GetAtoms() if one.HasProp(_PLACE)),
            key=lambda one: one.GetIntProp(_PLACE),
        )
    ]
    for code, places in re.findall(r"\^([3467]):([\d,]+)", str(smiles).partition(" |")[2]):
        radicals, multiplicity = _RADICAL_CODES[code]
        for place in map(int, filter(None, places.split(","))):
            if place >= len(atoms) or atoms[place].GetNumRadicalElectrons() < radicals:
                raise InputError(f"^{code}:{place} names no atom with {radicals} free valences.")
            molecule = atoms[place].GetOwningMol()
            others = molecule.GetIntProp(_SPIN) - 1 if molecule.HasProp(_SPIN) else 0
            molecule.SetIntProp(_SPIN, multiplicity + others)
    return sides


def _side(molecules: list[Any]) -> Atoms:
    numbers: list[int] = []
    unstated: set[int] = set()
    placed = []
    for molecule in molecules:
        unstated |= {len(numbers) + atom for atom in _unstated(molecule)}
        numbers += [atom.GetAtomMapNum() for atom in molecule.GetAtoms()]
        placed.append(_in_three_dimensions(molecule))
    spins = (one.GetIntProp(_SPIN) if one.HasProp(_SPIN) else 0 for one in molecules)
    formulas = (atoms.get_chemical_formula() for atoms in placed)
    states = zip(formulas, map(Chem.GetFormalCharge, molecules), spins, strict=True)
    side = side_by_side(placed)
    side.info["charge"] = sum(map(Chem.GetFormalCharge, molecules))
    side.info[KEY] = str(Drawing(tuple(states), tuple(numbers), frozenset(unstated)))
    return side


def _unstated(molecule: Any) -> set[int]:
    stated = {
        atom.GetIdx()
        for atom in molecule.GetAtoms()
        if atom.GetChiralTag() != Chem.ChiralType.CHI_UNSPECIFIED
    }
    stated |= {end.GetIdx() for middle in _allenes(molecule) for end in middle.GetNeighbors()}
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
            atoms.positions = positions = _with_drawn_axes(molecule, positions)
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
