"""Atom mapping against brute force and the textbooks, and what counts as the same stereoisomer."""

from itertools import permutations

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule

from saddlebench import InputError
from saddlebench.chemistry.mapping import mappings
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.reactions.drawing import side_by_side
from saddlebench.reactions.given import Stated, structures_of
from saddlebench.reactions.reaction import matched
from saddlebench.reactions.smiles import balanced_sides, built
from saddlebench.structures.spins import side_of, states_of
from saddlebench.structures.structure import Structure


def ends_of(smiles):
    return built(balanced_sides(smiles))


def drawn(smiles, **options):
    return matched(*structures_of(None, None, None, smiles, Stated()), **options)


def as_files(smiles, seed=None):
    """Without what the SMILES says beyond the geometry, and perhaps in a random order."""
    ends = [Atoms(end.numbers, end.positions) for end in ends_of(smiles)]
    if seed is not None:
        rng = np.random.default_rng(seed)
        ends = [end[rng.permutation(len(end))] for end in ends]
    return [Structure.of(end) for end in ends]


def elements(ends):
    symbols = ends.reactant.atoms.symbols
    return tuple(
        " ".join(sorted("".join(sorted(symbols[list(bond)])) for bond in bonds))
        for bonds in (ends.change.formed, ends.change.broken)
    )


@pytest.mark.parametrize(
    "smiles", ["CC=O>>C1CO1", "C=C.O>>CCO", "C#C.[H][H]>>C=C", "CO>>C=O.[H][H]"]
)
def test_the_fewest_changes_are_those_of_brute_force(smiles):
    before, after = (Skeleton(end.space, end.positions) for end in as_files(smiles, seed=1))
    one, other = (np.argsort(end.numbers, kind="stable") for end in (before, after))
    light = int((before.numbers == 1).sum())
    orders = (
        [*hydrogens, *rest]
        for hydrogens in permutations(other[:light])
        for rest in permutations(other[light:])
        if (after.numbers[list(rest)] == before.numbers[one[light:]]).all()
    )
    graph = before.bonded[np.ix_(one, one)]
    fewest = min((graph != after.bonded[np.ix_(order, order)]).sum() for order in orders) // 2
    assert mappings(before, after)[0].changes == fewest


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("smiles", "formed", "broken"),
    [
        ("C=CC=C.C=C>>C1=CCCCC1", "CC CC", ""),
        ("C1=COC1>>C=CC=O", "", "CO"),  # Two carbons of the ring are under 2 Å apart.
        ("CC(=O)OCC>>CC(=O)O.C=C", "HO", "CH CO"),
        ("CC(C)(C)c1ccc(cc1)C(C)(C)OCC=C.[OH]>>CC(C)(C)c1ccc(cc1)C(C)(C)O[CH]C=C.O", "HO", "CH"),
    ],
)
def test_any_order_of_atoms_gives_the_textbook_change(smiles, formed, broken, seed):
    assert elements(matched(*as_files(smiles, seed)).mappings[0]) == (formed, broken)


def test_both_ways_of_an_allyl_shift_are_tried_unless_the_numbers_choose():
    def formed(smiles):
        fewest = [ends for ends in drawn(smiles).mappings if len(ends.change.changed) == 2]
        return {bond for ends in fewest for bond in ends.change.formed}

    assert formed("C=COCC=C>>O=CCCC=C") == {(0, 3), (0, 5)}
    assert formed("C=CO[CH2:1]C=C>>O=CC[CH2:1]C=C") == {(0, 3)}


def test_ends_that_are_the_same_molecules_exchange_atoms():
    reaction = drawn("[Cl-].CCl>>ClC.[Cl-]")
    assert (reaction.origin, elements(reaction.mappings[0])) == ("exchange", ("CCl", "CCl"))


def test_an_idle_water_is_offered_the_proton():
    assert ("HO HO", "CH HO") in map(elements, drawn("CC=O.O>>C=CO.O").mappings)


def test_an_order_that_is_alike_by_chance_is_not_taken_for_a_mapping():
    ends = as_files("CC=O>>C=CO")
    assert (matched(*ends).origin, elements(matched(*ends).mappings[0])) == ("fewest", ("HO", "CH"))
    assert len(matched(*ends, choice="given").mappings[0].change.changed) == 4


@pytest.mark.parametrize(
    ("wanted", "found", "is_it"),
    [
        ("C[C@H](O)C=O", "O=C[C@H](C)O", True),
        ("C[C@H](O)C=O", "O=C[C@@H](C)O", False),
        ("CC(O)C=O", "O=C[C@@H](C)O", True),
        ("C/C=C/C(=O)O", "OC(=O)/C=C\\C", False),
        ("CC=CC(=O)O", "OC(=O)/C=C\\C", True),
        ("C[C@H]1C[C@H](O)C1", "O[C@H]1C[C@H](C)C1", True),
        ("C[C@H]1C[C@H](O)C1", "O[C@H]1C[C@@H](C)C1", False),
        ("C[C@H](O)[C@@H](C)O", "C[C@@H](O)[C@H](C)O", True),  # meso
    ],
)
def test_a_minimum_is_the_product_only_with_the_stereochemistry_that_is_drawn(wanted, found, is_it):
    atoms = ends_of(f"{found}>>{found}")[0]
    counts = atoms.symbols.formula.count()
    loose = ".".join(f"[{symbol}]" for symbol, count in counts.items() for _ in range(count))
    ends = drawn(f"{loose}>>{wanted}").mappings[0]
    order = np.argsort(np.argsort(ends.reactant.atoms.numbers, kind="stable"))
    positions = atoms.positions[np.argsort(atoms.numbers, kind="stable")][order]
    assert (ends.which_end(positions).role == "product") == is_it


@pytest.mark.parametrize(
    ("smiles", "state"),
    [
        ("C.[OH]>>[CH3].O", (0, 2)),
        ("[CH2].C=C>>C1CC1", (0, 1)),
        ("[O].C>>[OH].[CH3]", (0, 3)),
        ("O=O.C>>[O]O.[CH3]", (0, 3)),
        ("[OH-].CCl>>CO.[Cl-]", (-1, 1)),
    ],
)
def test_charge_and_spin_come_from_the_smiles(smiles, state):
    reactant = drawn(smiles).mappings[0].reactant
    assert (reactant.charge, reactant.multiplicity) == state


@pytest.mark.parametrize(
    ("smiles", "cause"),
    [
        ("CCO>>C=C", "not balanced: C2H6O against C2H4"),
        ("[OH-].CCl>>CO.[Cl]", "charge -1 against CH4ClO with charge \\+0"),
        ("CCO", "REACTANTS>>PRODUCTS"),
        ("CCO>O>C=C.O", "both sides"),
        ("C(C>>CC", "not a valid SMILES"),
        ("CC(C)(C)(C)C>>C", "valence"),
        ("*C=O>>*[C]O", "wildcard"),
        ("[CH3:1][CH:1]=O>>C=CO", "more than once"),
        ("[CH3:1]C=O>>C=C[OH:1]", "map number 1"),
        ("[2H]CC=O>>C=CO", "isotopes of H"),
        ("O>>O", "the same structure"),
    ],
)
def test_a_reaction_that_cannot_be_is_refused_with_its_cause(smiles, cause):
    with pytest.raises(InputError, match=cause):
        drawn(smiles)


def test_the_likely_charges_and_spins_of_pieces():
    def likely(names, charge, multiplicity):
        pieces = side_by_side([molecule(name) for name in names.split()])
        side = side_of(Structure.of(pieces, charge=charge, multiplicity=multiplicity))
        ways = states_of(side, multiplicity)
        return {tuple((piece.charge, spin) for piece, spin in way) for way in ways}

    assert likely("Cl CH3Cl", -1, 1) == {((-1, 1), (0, 1))}
    assert likely("NH3 H", 0, 2) == {((0, 1), (0, 2))}
    assert likely("O2 H2O", 0, 3) == {((0, 3), (0, 1))}
    assert likely("C2H4 H2O", 0, 3) == {((0, 3), (0, 1)), ((0, 1), (0, 3))}
