"""From a reactant and a product to a saddle, and back down to both."""

import json

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.io import read
from ase.optimize import BFGS
from scipy.spatial.transform import Rotation
from support import Watched, every_method, reaction, search_alone

from saddlebench import InputError, find_saddle
from saddlebench.cli.main import main
from saddlebench.guesses.band import Band
from saddlebench.reactions.ends import Ends
from saddlebench.structures.structure import Structure

HCN = Atoms("CNH", [[0, 0, 0], [1.14, 0, 0], [-1.06, 0, 0]])
HNC = Atoms("CNH", [[0, 0, 0], [1.16, 0, 0], [2.16, 0, 0]])


def turned(atoms, seed):
    return Atoms(atoms.numbers, Rotation.random(None, seed).apply(atoms.positions) + seed)


@pytest.fixture(scope="module")
def from_a_guess():
    return find_saddle(reaction("hcn_isomerisation"), "otgpd", Watched())


@every_method
def test_every_method_gets_from_two_turned_ends_to_the_saddle(method, from_a_guess):
    record = find_saddle(turned(HCN, 1), method, Watched(), product=turned(HNC, 2))
    assert [side.name for side in record.descents] == ["reactant", "product"]
    assert record.energy_saddle == pytest.approx(from_a_guess.energy_saddle, abs=1e-3)
    assert (record.matches_ends, record.bonds_formed) == (True, "N1-H2")
    assert record.prior == "gfn2" and record.prior_calls > 20


@pytest.mark.parametrize(
    ("product", "cause"),
    [
        (molecule("H2O"), "CHN against H2O"),
        (Atoms(HNC, info={"charge": 2}), "charge 0 against 2"),
        (Atoms(HNC, cell=[4, 4, 4], pbc=True), "periodic along"),
        (turned(HCN, 3), "the same structure"),
    ],
)
def test_ends_that_differ_are_refused_before_any_call(product, cause):
    surface = Watched()
    with pytest.raises(InputError, match=cause):
        find_saddle(HCN, "dlgp", surface, product=product)
    assert not surface.visited


def test_the_given_order_cannot_be_kept_if_its_elements_differ():
    with pytest.raises(InputError, match="atom 0 is C in one and N in the other"):
        find_saddle(HCN, "dlgp", Watched(), product=HNC[[1, 0, 2]], mapping="given")


def test_a_band_without_a_barrier_is_reported():
    ends = [Atoms("H2", [[0, 0, 0], [0, 0, length]]) for length in (0.77, 1.6)]
    record = find_saddle(ends[0], "dlgp", Watched(), product=ends[1], strategy="neb", max_calls=5)
    assert "the NEB has no barrier" in record.message


def test_a_well_with_other_bonds_is_an_intermediate():
    ends = Ends.of(Structure.of(HCN), Structure.of(HNC))
    images = np.array([HCN.positions] * 5)
    images[2, 2] = [0.5, 4.0, 0.0]
    assert Band(images, np.array([0, 2, 1, 2, 0.0])).intermediates(ends) == [2]
    assert Band(images, np.array([0, 2, 1.95, 2, 0.0])).intermediates(ends) == []


def test_a_stopped_run_resumes_without_a_second_band_or_a_repeated_call(tmp_path):
    def search(**options):
        surface, prior = Watched(), Watched("gfn2")
        options |= {"product": HNC, "connect": False, "parameters": {"prior": prior}}
        return find_saddle(HCN, "dlgp", surface, **options), surface, prior

    whole, _, all_of_it = search()
    stopped, before, _ = search(out=tmp_path, max_calls=2)
    resumed, after, prior = search(out=tmp_path)
    assert stopped.status == "max_calls" and resumed.success
    assert len(before.visited) + len(after.visited) == resumed.pes_calls + resumed.verify_calls
    assert resumed.pes_calls == whole.pes_calls
    assert len(prior.visited) < len(all_of_it.visited) / 2


@pytest.mark.parametrize("prior", ["auto", "none"])
def test_the_path_ends_at_the_minima_that_a_plain_minimiser_finds(prior):
    ends = [end.copy() for end in (HCN, HNC)]
    for end in ends:
        end.calc = Watched()
        BFGS(end, logfile=None).run(fmax=1e-3)
    bent = [Atoms(end.numbers, end.positions + [[0, 0, 0], [0, 0, 0], [0, 0.3, 0]]) for end in ends]
    options = {"product": bent[1], "connect": True, "parameters": {"prior": prior}}
    record = find_saddle(bent[0], "dlgp", Watched(), **options)
    for side, end, role in zip(record.descents, ends, ("reactant", "product"), strict=True):
        assert side.energy == pytest.approx(end.get_potential_energy(), abs=1e-3)
        assert side.end == role
        kinds = [frame.info["surface"] for frame in side.path]
        assert kinds[0] == kinds[-1] == "true_surface" and ("model" in kinds) == (prior == "auto")


def test_a_path_that_the_model_first_gets_wrong_still_goes_down():
    record = find_saddle(reaction("hydroxyl_abstraction"), "dlgp", "hf/sto-3g", connect=True)
    for side in record.descents:
        last = max(i for i, frame in enumerate(side.path) if frame.info["surface"] == "model")
        energies = np.array([frame.get_potential_energy() for frame in side.path[: last + 2]])
        assert not side.failure and (energies - np.minimum.accumulate(energies)).max() < 0.03


def test_a_vacancy_hops_across_the_cells_boundary():
    crystal = bulk("Cu", cubic=True) * 2
    reactant, product = crystal[1:], crystal[1:]
    product.positions[0] = crystal.positions[0]
    inside = find_saddle(reactant, "otgpd", "emt", product=product)
    for end in (reactant, product):
        end.positions -= 0.9
        end.wrap()
    assert np.linalg.norm(product.positions[0] - reactant.positions[0]) > 5
    across = find_saddle(reactant, "dlgp", "emt", product=product)
    assert across.success and across.matches_ends
    assert across.energy_saddle == pytest.approx(inside.energy_saddle, abs=1e-3)


def test_the_command_gives_barriers_in_both_units_and_a_picture(tmp_path, capsys):
    for name, atoms in (("hcn", HCN), ("hnc", HNC)):
        atoms.write(tmp_path / f"{name}.xyz")
    line = [tmp_path / "hcn.xyz", "--product", tmp_path / "hnc.xyz", "--out", tmp_path / "out"]
    line += ["--surface", "gfn1", "--verify-minima", "--units", "kJ/mol", "--json"]
    assert main(["search", *map(str, line)]) == 0
    out, printed = capsys.readouterr()
    row, reactant = json.loads(out), read(tmp_path / "out/reverse.xyz")
    barrier = row["energy_saddle"] - reactant.get_potential_energy()
    assert f"barrier {barrier:.4f} eV, {96.48533 * barrier:.2f} kJ/mol" in printed
    assert "the IRC joins your reactant and product" in printed
    assert printed.count("free-energy barrier") == 2
    assert (tmp_path / "out/reaction.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("way", [1, -1], ids=["there", "back"])
def test_a_guess_of_another_reaction_is_followed_by_a_second_attempt(way):
    """Formaldehyde to hydroxymethylene, from the saddle at which it loses H₂."""
    frames = [
        Atoms("COHH", [[0, 0, 0], [1.2, 0, 0], [-0.58, -0.93, 0], [-0.58, 0.93, 0]]),
        Atoms("COHH", [[0, 0, 0], [1.3, 0, 0], [-0.25, -1.08, 0], [1.6, 0.92, 0]]),
    ][::way] + [reaction("formaldehyde_elimination")]
    record = find_saddle(frames[0], "dlgp", Watched(), product=frames[1], guess=frames[2])
    assert record.message == "2 guesses were searched" and record.matches_ends
    assert [guess.chosen for guess in record.guesses if guess.outcome] == [False, True]
    assert (record.bonds_formed, record.bonds_broken) == ("O1-H3", "C0-H3")[::way]


def test_a_lower_saddle_that_leads_from_the_reactant_elsewhere_is_pointed_out():
    """On GFN2-xTB, the loss of H₂ is far below the shift. On GFN1-xTB the two are level."""
    guess = reaction("formaldehyde_elimination")
    options = {"multiplicity": 1, "separate": False, "estimate": False}
    record = find_saddle(smiles="C=O>>[CH]O", surface="gfn2", guess=guess, **options)
    gap = record.energy_saddle - search_alone(guess, "dlgp", "gfn2").energy_saddle
    assert record.solved and f"a saddle {gap:.2f} eV lower joins your reactant" in record.message
