"""Exit code 0 means that the user got what they asked for, and every output says the same."""

import pytest
from ase import Atoms
from ase.build import molecule
from ase.io import read
from support import (
    Watched,
    butane,
    case,
    from_zmatrix,
    halomethane,
    reaction,
    read_rows,
)

from saddlebench import DLGP, Method, Step, find_saddle
from saddlebench.reactions.ends import ROLES, Ends
from saddlebench.structures.structure import Structure


def offering(atoms, mode, curvature):
    """A method that goes straight to one point, whatever it is asked."""

    class Stubborn(Method):
        name = "stubborn"

        def search(self, start, surface):
            yield Step(atoms.positions, mode, curvature)

    return Stubborn


def found_by(record):
    return offering(record.atoms, record.mode, record.curvature)


def test_a_saddle_with_a_low_mode_is_verified_and_printed(run_command):
    code, row, printed = run_command(case("low_mode_hop.vasp"), "--surface", "emt", "--verify")
    assert (code, row["verdict"]) == (0, "first_order")
    assert row["energy_saddle"] == pytest.approx(3.69593, abs=1e-4)
    assert "ZPE 0.114" in printed and "=====" not in printed  # as in ASE's own table


def test_one_of_two_steps_does_not_join_the_ends(run_command, tmp_path):
    """The hydrogens of ethyne change places by way of vinylidene."""
    ends = case("ethyne.xyz"), "--product", case("ethyne_swapped.xyz")
    flags = "--no-connect", "--no-estimate", "--strategy", "graph"
    code, row, printed = run_command(*ends, "--surface", "gfn2", "--out", "out", *flags)
    assert (code, row["outcome"], row["matches_ends"]) == (1, "other_reaction", False)
    assert row["success"] and "NOT solved" in printed and row["reason"] in printed
    assert read_rows(tmp_path / "out/run.csv")[0]["solved"] == "False"


def test_a_ring_opens_from_reactant_to_product(run_command, tmp_path):
    ends = case("cyclobutene_reactant.xyz"), "--product", case("cyclobutene_product.xyz")
    code, row, printed = run_command(*ends, "--no-estimate", "--no-separate", "--out", "out")
    assert (code, row["matches_ends"]) == (0, True)
    assert row["energy_saddle"] == pytest.approx(-4189.5835, abs=2e-4)
    assert row["connect"][0]["barrier"] * 23.0605 == pytest.approx(41.6, abs=0.1)  # kcal/mol
    assert [side["name"] for side in row["connect"]] == ["reactant", "product"]
    assert printed.index("\nReactant ") < printed.index("\nProduct ") and "Forward" not in printed
    given, path = read(ends[0]), read(tmp_path / "out/path.xyz", ":")
    bond = [int(name[1:]) for name in (row["bonds_broken"] or row["bonds_formed"]).split("-")]
    assert abs(path[0].get_distance(*bond) - given.get_distance(*bond)) < 0.4
    assert path[0] == read(tmp_path / "out/reverse.xyz")


def test_the_sides_keep_their_names_when_the_mode_points_back():
    saddle = find_saddle(reaction("hcn_isomerisation"), "dlgp", Watched(), connect=True)
    one, other = (side.path[-1] for side in saddle.descents)
    mirrored = saddle.atoms.copy()
    mirrored.rotate(180, "z", center="COP")
    record = find_saddle(one, found_by(saddle), Watched(), product=other, guess=mirrored)
    assert [side.end for side in record.descents] == ["reactant", "product"]
    assert (record.bonds_formed, record.solved) == (saddle.bonds_formed, True)


def test_a_methyl_rotation_is_not_the_saddle_between_two_conformers():
    rotation = find_saddle(butane(180, methyl=122), "dlgp", Watched())
    options = {"product": butane(65), "band_surface": "none", "guess": rotation.atoms}
    record = find_saddle(butane(180), found_by(rotation), Watched(), **options)
    assert "both sides lead to your reactant" in record.reason
    assert (record.outcome, record.matches_ends) == ("other_reaction", False)

    record = find_saddle(butane(180), "dlgp", Watched(), product=butane(65))
    assert (record.solved, record.matches_ends) == (True, True)
    assert record.atoms.get_dihedral(0, 1, 2, 3) == pytest.approx(120, abs=8)


def test_a_mirror_image_is_another_end():
    ends = Ends.of(Structure.of(halomethane()), Structure.of(halomethane(-1)))
    assert [ends.which_end(halomethane(hand).positions).role for hand in (1, -1)] == list(ROLES)

    one, other = (
        from_zmatrix(f"P;H 1 1.42;F 1 1.6 2 96;Cl 1 2.05 2 96 3 {t}") for t in (100, -100)
    )
    record = find_saddle(one, "dlgp", Watched(), product=other, band_surface="none")
    hands = [side.path[-1].get_dihedral(2, 1, 0, 3) < 180 for side in record.descents]
    assert record.matches_ends and hands == [
        end.get_dihedral(2, 1, 0, 3) < 180 for end in (one, other)
    ]


def test_a_molecule_that_fell_apart_is_not_solved():
    record = find_saddle(molecule("CH4"), "dlgp", "gfn2", break_="C0-H1")
    assert (record.outcome, record.solved) == ("fell_apart", False)
    assert record.atoms.get_distance(0, 1) > 3 and "CH3 + H" in record.reason


def test_a_saddle_of_other_bonds_than_those_named_is_not_solved():
    start = reaction("formaldehyde_elimination")
    saddle = find_saddle(start, "dlgp", Watched())
    right = find_saddle(start, found_by(saddle), Watched(), break_="C0-H3")
    wrong = find_saddle(start, found_by(saddle), Watched(), form=["O1-H3"], break_="C0-H3")
    assert (right.outcome, right.descents) == ("solved", ())
    assert (wrong.outcome, wrong.success) == ("other_reaction", True)
    assert "along the IRC" in wrong.reason and "O1-H3" in wrong.reason


def test_a_minimum_that_a_method_calls_a_saddle_has_no_barrier():
    saddle = find_saddle(reaction("ammonia_inversion"), "dlgp", Watched(), connect=True)
    minimum = saddle.descents[0].path[-1]
    method = offering(minimum, saddle.mode, -5.0)
    for estimate, outcome in ((True, "wrong_index"), (False, "no_saddle")):  # the IRC shows it too
        record = find_saddle(saddle.atoms, method, Watched(), connect=True, estimate=estimate)
        assert (record.outcome, record.solved) == (outcome, False)


def test_an_irc_that_is_cut_short_is_incomplete():
    start = find_saddle(reaction("hcn_isomerisation"), "dlgp", Watched()).atoms
    start.rattle(0.01)
    options = {"connect": True, "max_calls": 12, "parameters": {"prior": "none"}}
    record = find_saddle(start, "dlgp", Watched(), **options)
    assert (record.success, record.outcome) == (True, "incomplete")
    assert "12 calls" in record.reason


def test_charged_ends_take_their_charge_from_the_reactants_calculator():
    from tblite.ase import TBLite

    sides = find_saddle(reaction("chloride_sn2"), "dlgp", Watched(), connect=True).descents
    reactant, product = (Atoms(side.path[-1].numbers, side.path[-1].positions) for side in sides)
    reactant.calc = TBLite(method="GFN1-xTB", charge=-1, verbosity=0)
    record = find_saddle(reactant, "dlgp", None, product=product)
    assert record.matches_ends and record.atoms.info["charge"] == -1


def test_an_optimizer_can_ask_for_what_find_saddle_can(tmp_path):
    saddle = find_saddle(reaction("hcn_isomerisation"), "dlgp", Watched(), verify_minima=True)
    reactant, product = (side.path[-1].copy() for side in saddle.descents)
    calls = []
    for _ in range(2):  # The second goes on from the restart file, with the atoms at the saddle.
        reactant.calc = Watched()
        options = {"product": product, "verify_minima": True, "restart": tmp_path / "restart"}
        with DLGP(reactant, logfile=None, **options) as optimizer:
            assert optimizer.run(fmax=0.005)
        calls.append(len(reactant.calc.visited))
        record = optimizer.record
        assert record.matches_ends and (reactant.positions == record.atoms.positions).all()
        assert record.free_energy_barrier(record.descents[0]) == pytest.approx(
            saddle.free_energy_barrier(saddle.descents[0]), abs=2e-3
        )
    assert calls[0] > 0 == calls[1]
