"""Barriers that hang on what is assumed around the saddle. All run on a user's defaults."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from support import case

from saddlebench import InputError, explore, find_saddle
from saddlebench.calls.low_level import open_prior
from saddlebench.calls.settings import Settings
from saddlebench.calls.store import Store
from saddlebench.jobs.barrierless import falls_all_the_way
from saddlebench.jobs.problem import Problem
from saddlebench.reactions.given import Stated, structure_to_relax, structures_of
from saddlebench.reactions.smiles import balanced_sides, built
from saddlebench.reactions.stationary import species_of

KCAL = 23.0605  # per mole, in one eV


def quoted(record, side=0):
    climb = record.descents[side].rate_setting
    return climb.energy * KCAL, climb.estimate("harmonic")[0] * KCAL


@pytest.mark.parametrize("smiles", [None, "[H].O=O>>O[O]"])
def test_hydrogen_adds_to_triplet_oxygen(run_command, smiles):
    guess = case("hydrogen_at_oxygen.xyz")
    code, row, printed = run_command(
        *(("--smiles", smiles, "--guess") if smiles else ()), guess, "--connect"
    )
    side = next(side for side in row["connect"] if "O2" in side["fragments"].split())
    assert (code, side["separated_barrier"] * KCAL) == (0, pytest.approx(1.14, abs=0.01))
    assert "O2 (multiplicity 3 from experiment)" in printed
    assert [guess["source"] for guess in row.get("guesses", [])] == ["your guess"] * bool(smiles)


def test_a_carbon_atom_is_a_triplet_and_methylidyne_a_doublet():
    record = find_saddle("[C].[H][H]>>[CH].[H]", "dlgp", "hf/3-21g")
    assert record.energy_saddle == pytest.approx(-1049.0322, abs=2e-4)
    assert quoted(record)[0] == pytest.approx(33.14, abs=0.01)
    back = record.descents[1].separated.molecules
    assert [one.atoms.info["multiplicity"] for one in back] == [2, 2]


def test_a_barrier_from_an_excited_state_says_so():
    record = find_saddle("O=O.C=CC=C>>C1OOCC=C1", "dlgp", "hf/sto-3g", estimate=False)
    assert record.solved and "the reaction is spin-forbidden" in record.message
    assert "O2 is in an excited state, with multiplicity 1" in record.message


def test_a_chiral_saddle_of_achiral_molecules_counts_twice():
    record = find_saddle("CC=O>>C=CO", "dlgp", "gfn2", verify_minima=True)
    assert quoted(record)[1] == pytest.approx(63.75, abs=0.02)


def test_isotopomers_differ_in_their_free_energy():
    record = find_saddle("[2H]C([2H])=CC>>[2H]C([2H])C=C", "dlgp", "gfn2", verify_minima=True)
    assert quoted(record, 1)[1] - quoted(record)[1] == pytest.approx(0.08, abs=0.01)


def test_hydroxyl_has_its_two_levels_and_a_free_rotor_leaves_the_saddle_first_order():
    record = find_saddle("[OH].C>>O.[CH3]", "dlgp", "hf/3-21g")
    hydroxyl = record.descents[0].separated.molecules[0].thermo
    assert hydroxyl.electronic_states == pytest.approx(2 + 2 * np.exp(-140 / 207.2), abs=1e-3)
    assert (record.solved, record.verdict) == (True, "first_order")


def test_a_route_is_measured_from_an_intermediate_that_lies_lower():
    record = find_saddle("CC=O.N>>CC=N.O", "dlgp", "gfn2")
    there = record.descents[0].rate_setting
    assert (len(record.steps), there.steps_before) == (2, 1)
    assert [one.source for one in record.guesses if one.outcome] == ["the higher of two steps"]
    free, error = np.multiply(there.estimate("harmonic"), KCAL)
    assert (
        abs(free - 55.5) < error + 0.3
    )  # which its lowest conformer may lie below that of the IRC


def test_the_enantiomers_of_an_allene_are_joined_by_a_twist():
    record = find_saddle("FC=[C@]=CF>>FC=[C@@]=CF", "dlgp", "gfn2")
    assert (record.solved, record.kind, record.bonds_formed) == (True, "reaction", "")
    assert quoted(record)[0] == pytest.approx(54.9, abs=0.5)  # the two planar forms lie so close


def test_an_allene_has_the_hand_that_its_smiles_gives():
    """Seen from the first substituent, the other three go round anticlockwise for @."""
    for smiles, sign in (("FC(Cl)=[C@]=C(Br)I", -1), ("FC(Cl)=[C@@]=C(Br)I", 1)):
        first, *others = structure_to_relax(None, smiles, Stated()).positions[[0, 2, 5, 6]]
        assert np.sign(np.linalg.det(others - first)) == sign
    centre = structure_to_relax(None, "F[C@](Cl)(Br)I", Stated()).positions[[0, 2, 3, 4]]
    assert np.linalg.det(centre[1:] - centre[0]) < 0  # as RDKit builds an atom with @


@pytest.mark.parametrize(
    ("smiles", "is_chiral"),
    [("Clc1cccc(Br)c1-c1c(C)cccc1O", True), ("Clc1ccccc1-c1ccccc1O", False)],
)
def test_only_a_hindered_biaryl_has_an_axis(smiles, is_chiral):
    biaryl = structure_to_relax(None, smiles, Stated())
    assert (species_of(biaryl) != species_of(biaryl.moved_to(-biaryl.positions))) == is_chiral


def test_a_cusp_of_a_restricted_surface_is_no_saddle():
    record = find_saddle(r"C/C=C/C>>C/C=C\C", "dlgp", "gfn2")
    assert (record.solved, record.outcome) == (
        False,
        "no_saddle",
    ) and "orbitals cross" in record.reason


def test_a_twisted_double_bond_is_found_unrestricted(tmp_path):
    for _ in range(2):
        record = find_saddle(r"F/C=C/F>>F/C=C\F", "dlgp", "hf/3-21g", out=tmp_path)
        assert (record.solved, record.surface) == (True, "uhf/3-21g") and record.pes_calls < 20
        assert record.energy_saddle == pytest.approx(-7460.30, abs=0.005)
        assert quoted(record)[0] == pytest.approx(42.7, abs=0.05)
    assert not list(tmp_path.glob("superseded-*"))


@pytest.mark.parametrize(
    ("smiles", "options"),
    [
        ("CO.[OH3+]>>C[OH2+].O", ["--surface-option", "solvent=water"]),
        ("C>>[CH3].[H]", []),
        ("B.N>>[BH3-][NH3+]", []),
    ],
)
def test_no_barrier_is_an_answer(run_command, smiles, options):
    from saddlebench import minimize

    code, row, printed = run_command("--smiles", smiles, "--surface", "gfn2", *options)
    assert (code, row["outcome"]) == (
        1,
        "no_barrier",
    ) and "between the separated molecules" in printed
    assert row["pes_calls"] + row["verify_calls"] + row["separated_calls"] <= 40
    level = {"surface": "gfn2", "surface_options": {"solvent": "water"} if options else {}}
    before, after = (
        sum(minimize(smiles=one, estimate=False, **level).energy for one in side.split("."))
        for side in smiles.split(">>")
    )
    assert row["reaction_energy"] == pytest.approx(after - before, abs=2e-3)


def test_a_scan_from_a_rearranged_reactant_shows_nothing():
    """Vinyl alcohol adds formaldehyde over 1.8 eV, but the ylide of an epoxide does so at once."""
    reactant, product = built(balanced_sides("C=CO.C=O>>OCC1CO1"))
    problem = Problem.of(reactant, "dlgp", "gfn2", Settings(), product=product)
    low_level = open_prior(problem.low_level, problem.surface, problem.structure)
    for ends in problem.reaction.mappings:
        assert not falls_all_the_way(problem, ends, ends.product, low_level, Store(None))[0]


def test_a_barrier_of_one_kcal_is_still_a_barrier():
    record = find_saddle("[H].O=O>>O[O]", "dlgp", "hf/3-21g")
    assert record.solved and quoted(record)[0] == pytest.approx(1.14, abs=0.01)


def test_a_false_saddle_of_the_low_level_does_not_mislead():
    record = find_saddle("[Cl-].CBr>>CCl.[Br-]", "dlgp", "gfn2")
    assert record.solved and record.pes_calls <= 20
    assert record.energy_saddle == pytest.approx(-341.3222, abs=2e-4)


def test_a_smiles_that_is_too_large_to_map_is_refused():
    with pytest.raises(InputError, match="601 atoms"):
        find_saddle(f"{'C' * 199}C=O>>{'C' * 198}C=CO", "dlgp", "gfn2")


def test_inverted_ammonia_is_ammonia():
    assert explore(molecule("NH3"), surface="gfn2", max_calls=25).saddles[0].product_energy == 0


@pytest.mark.parametrize("smiles", ["C=O>>[C-]#[O+].[H][H]", "CCF>>C=C.F", "[O]C>>O[CH2]"])
def test_a_barrier_does_not_hang_on_how_the_reaction_is_given(smiles):
    rng = np.random.default_rng(0)
    ends = structures_of(None, None, None, smiles, Stated())
    one, other = (
        Atoms(end.atoms.numbers, end.positions)[rng.permutation(len(end))] for end in ends
    )
    options = {"method": "dlgp", "surface": "gfn1", "verify_minima": True}
    drawn, as_files = find_saddle(smiles, **options), find_saddle(one, product=other, **options)
    backwards = find_saddle(">>".join(smiles.split(">>")[::-1]), **options)
    for side in (0, 1):
        expected = pytest.approx(quoted(drawn, side), abs=0.05)
        assert quoted(as_files, side) == expected and quoted(backwards, 1 - side) == expected
