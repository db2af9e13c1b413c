"""Ground states against experiment, from a SMILES and from a file."""

import pytest
from ase import Atoms
from ase.build import molecule
from ase.data import chemical_symbols

from saddlebench import InputError, minimize
from saddlebench.calls.settings import Settings
from saddlebench.calls.store import Store
from saddlebench.jobs.problem import Problem
from saddlebench.jobs.states import FORBIDDEN, in_lowest_state
from saddlebench.reactions.given import Stated, structure_to_relax, structures_of

TERMS = (  # of the atoms from H to Kr, as NIST lists them
    "2S 1S 2S 1S 2P 3P 4S 3P 2P 1S 2S 1S 2P 3P 4S 3P 2P 1S "
    "2S 1S 2D 3F 4F 7S 6S 5D 4F 3F 2S 1S 2P 3P 4S 3P 2P 1S"
)
MOLECULES = {
    1: "[C-]#[O+] N#N O [C]#[C] F[C]F Cl[C]Cl [SiH2] [BH] N=O [O-][O+]=O O=S=O [OH-] [CH]O",
    2: "[CH] [OH] [N]=O [C]#N [CH3] [NH2] O[O] [CH]=O [O]Cl [SH] [O-][O]",
    3: "O=O S=O S=S [NH] [PH] [CH2] [N]F [OH+] [NH2+] [C-][H]",
}


def both_ways(smiles, tmp_path):
    drawn = structure_to_relax(None, smiles, Stated())
    atoms = Atoms(drawn.atoms.numbers, drawn.positions)
    atoms.info = {"charge": drawn.charge} if drawn.charge else {}
    atoms.write(tmp_path / "molecule.xyz")
    return drawn, structure_to_relax(tmp_path / "molecule.xyz", None, Stated())


@pytest.mark.parametrize(
    ("symbol", "term"), list(zip(chemical_symbols[1:], TERMS.split(), strict=False))
)
def test_every_atom_up_to_krypton(symbol, term, tmp_path):
    for found in both_ways(f"[{symbol}]", tmp_path):
        assert (found.multiplicity, found.state.multiplicity_from) == (int(term[0]), "experiment")


@pytest.mark.parametrize(
    ("smiles", "multiplicity"),
    [(smiles, own) for own, listed in MOLECULES.items() for smiles in listed.split()]
    + [("[O+]", 4), ("[N+]", 3), ("[O-]", 2), ("[Na+]", 1)],
)
def test_small_molecules_radicals_and_ions(smiles, multiplicity, tmp_path):
    assert [found.multiplicity for found in both_ways(smiles, tmp_path)] == [multiplicity] * 2


@pytest.mark.parametrize(
    ("smiles", "multiplicity"),
    [
        ("[C].[H][H]>>[CH].[H]", 3),
        ("[Al].[H][H]>>[AlH].[H]", 2),
        ("[Mg].[H][H]>>[MgH2]", 1),
        ("S=O.[H]>>[S]O", 2),
        ("[O].C>>[OH].[CH3]", 3),
        ("[O].C=C>>[CH2]C[O]", 3),
        ("[H].O=O>>[OH].[O]", 4),
        ("[CH3].[CH3]>>CC", 1),
        ("C1CC1>>[CH2]C[CH2]", 1),
        ("O=O.[H][H]>>OO", 1),
    ],
)
def test_a_reaction_has_one_spin_from_either_end_and_from_files(smiles, multiplicity):
    drawn = structures_of(None, None, None, smiles, Stated())
    back = structures_of(None, None, None, ">>".join(smiles.split(">>")[::-1]), Stated())
    whole = [Atoms(end.atoms.numbers, end.positions) for end in drawn]
    for ends in (drawn, back, structures_of(*whole, None, None, Stated())):
        assert [end.multiplicity for end in ends] == [multiplicity] * 2


def decided(smiles, surface="gfn2"):
    return in_lowest_state(Problem.of(None, "dlgp", surface, Settings(), smiles=smiles), Store())


@pytest.mark.parametrize(
    ("smiles", "is_forbidden"),
    [
        ("O=O.[H][H]>>OO", True),
        ("[N-]=[N+]=O>>N#N.[O]", True),
        ("[CH2].[H][H]>>C", True),
        ("[CH2].[H][H]>>C |^3:0|", False),
        ("[H].O=O>>O[O]", False),
        ("C[N+](=O)[O-]>>CON=O", False),
    ],
)
def test_a_spin_forbidden_reaction_is_called_that(smiles, is_forbidden):
    problem = decided(smiles)
    assert (FORBIDDEN in problem.remarks, problem.spent.spins) == (is_forbidden, 0)


def test_a_palladium_complex_is_a_singlet_by_comparison():
    problem = decided("C[Pd]([H])([PH3])[PH3]>>C.[PH3][Pd][PH3]")
    assert (problem.structure.multiplicity, problem.ends.reactant.multiplicity) == (1, 1)
    assert problem.spent.spins > 0 and "eV below multiplicity 3" in problem.remarks[0]


def test_ethylidene_is_a_triplet_by_comparison_unless_it_is_stated():
    record = minimize(smiles="C[CH]", surface="hf/sto-3g")
    assert (
        record.multiplicity == 3
        and record.spin_calls > 0
        and "below multiplicity 1" in record.message
    )
    assert structure_to_relax(None, "C[CH] |^3:1|", Stated()).state.multiplicity_from == "structure"
    assert structure_to_relax(None, "[CH2]", Stated(multiplicity=1)).multiplicity == 1
    with pytest.raises(InputError, match="no atom with 2 free valences"):
        structure_to_relax(None, "CC |^3:1|", Stated())


@pytest.mark.parametrize(
    "name", ["CH3NO2", "C6H6", "butadiene", "CH3COOH", "CH3CN", "C4H4S", "C5H5N", "C2H6SO"]
)
def test_an_ordinary_molecule_is_not_compared(name):
    assert structure_to_relax(molecule(name), None, Stated()).state.multiplicity_from == "assumed"
