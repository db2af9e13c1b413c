"""From a reaction as it is drawn to its barrier."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.io import read
from support import Watched, case, read_rows, stationary

from saddlebench import find_saddle
from saddlebench.datasets.samples import read_samples
from saddlebench.jobs import outcomes, route
from saddlebench.reactions.drawing import pulled_apart

KCAL = 23.0605  # per mole, in one eV


def ends(name, suffix):
    return case(f"{name}_reactant.{suffix}"), case(f"{name}_product.{suffix}")


@pytest.mark.parametrize(
    ("name", "suffix", "energy", "formed", "broken"),
    [
        ("cope", "xyz", -6302.6828, "CC", "CC"),  # The boat is at -6302.2332.
        ("claisen", "sdf", -7271.9323, "CC", "CO"),  # The boat is at -7271.6886.
        ("hydroboration", "sdf", -3881.7037, "BC CH", "BH"),
    ],
)
def test_drawn_ends_give_the_lowest_saddle(name, suffix, energy, formed, broken):
    reactant, product = ends(name, suffix)
    record = find_saddle(reactant, "dlgp", "hf/3-21g", product=product, separate=False)
    assert record.matches_ends and record.pes_calls <= 10
    assert sum(side.calls for side in record.descents) <= 30
    assert record.energy_saddle == pytest.approx(energy, abs=3e-4)
    for names, expected in ((record.bonds_formed, formed), (record.bonds_broken, broken)):
        pairs = ("".join(sorted(filter(str.isalpha, name))) for name in names.split())
        assert " ".join(sorted(pairs)) == expected


def test_a_cycloaddition_is_measured_from_the_separated_molecules(run_command, tmp_path):
    reactant, product = ends("diels_alder", "sdf")
    code, row, printed = run_command(reactant, "--product", product, "--no-estimate", "--out", "o")
    assert (code, row["energy_saddle"]) == (0, pytest.approx(-6302.2443, abs=3e-4))
    # HF/3-21G has 35.9 kcal/mol from s-trans butadiene and ethene.
    assert row["connect"][0]["separated_barrier"] * KCAL == pytest.approx(35.9, abs=0.1)
    assert "from this complex" in printed and "from separated C2H4 + C4H6" in printed
    diene = read(tmp_path / "o/separated.xyz", 1)
    assert diene[diene.numbers == 6].get_all_distances().max() > 3.6


def test_a_barrier_from_two_molecules_has_its_standard_state(run_command):
    def barriers(*flags):
        _, row, printed = run_command(case("nh3_h.xyz"), "--verify-minima", "--out", "o", *flags)
        side = next(side for side in row["connect"] if side["fragments"] == "H3N + H")
        return [side[f"{start}free_energy_barrier"] * KCAL for start in ("", "separated_")], printed

    (in_a_gas, printed), (in_solution, again) = barriers(), barriers("--standard-state", "1M")
    assert in_a_gas[1] == pytest.approx(25.67, abs=0.03) and "K and 1 atm" in printed
    assert in_a_gas[0] < in_a_gas[1] - 2  # The complex has lost the entropy already.
    assert in_solution[1] == pytest.approx(25.67 - 1.89, abs=0.03) and "K and 1 mol/L" in again


def test_a_reaction_of_two_steps_goes_on_from_its_intermediate(tmp_path):
    """The hydrogens of ethyne change places by way of vinylidene."""
    options = {"product": case("ethyne_swapped.xyz"), "estimate": True, "out": tmp_path}
    record = find_saddle(case("ethyne.xyz"), "dlgp", Watched("gfn2"), **options)
    assert (record.solved, record.matches_ends, len(record.steps)) == (True, True, 2)
    vinylidene = Atoms("CCHH", [[0, 0, 0], [1.3, 0, 0], [-0.55, 0.93, 0], [-0.55, -0.93, 0]])
    between = record.steps[0].descents[1].energy
    assert between == pytest.approx(stationary(vinylidene, "gfn2")[1], abs=1e-3)
    assert record.energy_saddle == max(step.energy_saddle for step in record.steps)
    assert [side.role for side in record.descents] == ["reactant", "product"]
    assert float(read_rows(tmp_path / "steps.csv")[1]["height_after"]) == pytest.approx(0, abs=1e-3)

    surface = Watched("gfn2")
    again = find_saddle(case("ethyne.xyz"), "dlgp", surface, **options)
    assert (again.pes_calls, surface.visited) == (record.pes_calls, [])


@pytest.mark.parametrize(("diene", "is_allowed"), [("C/C=C/C=C/C", True), ("C/C=C/C=C\\C", False)])
def test_a_ring_opens_conrotatory_and_no_other_product_is_claimed(diene, is_allowed):
    smiles = f"C[C@H]1C=C[C@@H]1C>>{diene}"  # trans
    record = find_saddle(smiles, "dlgp", Watched(), strategy="graph", max_calls=12)
    assert record.solved == is_allowed == bool(record.matches_ends)


def test_a_file_for_each_molecule_brings_its_own_charge(run_command, tmp_path):
    Atoms("Cl", info={"charge": -1}).write(tmp_path / "cl.xyz")
    molecule("CH3Cl").write(tmp_path / "ch3cl.xyz")
    line = "cl.xyz ch3cl.xyz --product ch3cl.xyz cl.xyz --surface gfn2 --no-estimate --out o"
    code, row, printed = run_command(*line.split())
    assert (code, row["bonds_formed"], row["bonds_broken"]) == (0, "Cl0-C1", "C1-Cl2")
    assert "separated Cl (charge -1) + CH3Cl" in printed


def test_the_best_guesses_are_refined_and_the_lowest_is_kept():
    record = find_saddle("CCO.[H]>>C[CH]O.[H][H]", "dlgp", Watched(), refine=2)
    searched = [guess.energy_saddle for guess in record.guesses if guess.outcome]
    assert len(searched) == 2 and record.energy_saddle <= min(searched) + 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_molecules_on_top_of_each_other_are_told_apart_without_a_table_of_bonds(seed):
    one, other = molecule("butadiene"), molecule("CH3OH")
    other.rotate(60 * seed, np.random.default_rng(seed).normal(size=3))
    parted = pulled_apart(one + other)
    assert parted[:10].get_all_distances() == pytest.approx(one.get_all_distances())
    assert parted.get_all_distances()[:10, 10:].min() > 3.9
    assert pulled_apart(one) is None


def test_a_sample_sheet_takes_smiles_and_several_files(tmp_path):
    for name in ("C2H4", "H2", "C2H6"):
        molecule(name).write(tmp_path / f"{name}.xyz")
    (tmp_path / "sheet.csv").write_text(
        "name,file,product,Reaction SMILES\na,,,[OH-].CCl>>CO.[Cl-]\n"
        "b,C2H4.xyz + H2.xyz,C2H6.xyz,\n"
    )
    ions, addition = (sample.read_all() for sample in read_samples(tmp_path / "sheet.csv"))
    assert [end.charge for end in ions] == [-1, -1] and [len(end) for end in addition] == [8, 8]


def test_the_calls_of_a_route_that_leads_nowhere_count_against_the_limit(monkeypatch, tmp_path):
    """Imine formation is lowest by way of the hemiaminal. Here the step on from it is denied."""
    searched, legs, steps = route._searched, [], []

    def in_vain(*arguments):
        legs.append(leg := searched(*arguments))
        return replace(leg, outcome=outcomes.NoWayDown())

    monkeypatch.setattr(route, "_searched", in_vain)
    options = {"max_calls": 22, "estimate": False, "separate": False, "out": tmp_path}
    record = find_saddle("C=O.N>>C=N.O", "dlgp", "gfn2", on_step=steps.append, **options)
    journals = tmp_path.glob("checkpoints/search-*.jsonl")
    made = sum(len(file.read_text().splitlines()) - 1 for file in journals)
    assert legs and record.pes_calls == made <= 22
    assert sum(bool(guess.outcome) for guess in record.guesses) > 1
    assert float(read_rows(tmp_path / "trace.csv")[-1]["energy"]) == steps[-1].point.energy
