"""Reactions at a metal: in a complex, and on a surface."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import add_adsorbate, fcc100
from ase.constraints import FixAtoms
from support import Watched, search_alone

from saddlebench import find_saddle
from saddlebench.calls.low_level import open_prior
from saddlebench.contract import Step
from saddlebench.datasets.source import source_of
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.guesses.band import first_bands
from saddlebench.jobs.outcomes import Miss
from saddlebench.reactions.aim import direction_from_bonds
from saddlebench.reactions.ends import Ends
from saddlebench.reactions.reaction import matched
from saddlebench.reactions.smiles import balanced_sides, built
from saddlebench.structures.structure import Structure
from saddlebench.surrogate.levels import trained_model
from saddlebench.surrogate.model import DLGPParameters
from saddlebench.surrogate.walk import Walker, adsorbate_choice, newton_step


def solved(smiles, **options):
    record = find_saddle(smiles=smiles, surface="gfn2", multiplicity=1, max_calls=20, **options)
    assert record.solved, record.reason
    return record


def test_carbon_dioxide_inserts_by_way_of_its_complex():
    """Another saddle joins the same ends at −483.4393 eV, 26.09 kcal/mol above the molecules."""
    record = solved("C[Cu].O=C=O>>CC(=O)O[Cu]")
    reactant = record.descents[0]
    assert record.energy_saddle < -483.439 and "as a complex with Cu1-" in reactant.end
    assert reactant.separated.name in ("[CH3][Cu].O=C=O", "C[Cu].O=C=O")
    assert reactant.separated.energy == pytest.approx(-483.4393 - 26.09 / 23.0605, abs=2e-3)


@pytest.mark.parametrize(
    ("smiles", "bond"),
    [
        ("[PH3][Pd].CCl>>[PH3][Pd](C)Cl", "C5-Cl6"),
        ("CC[Pd]([PH3])Cl>>C=C.[H][Pd]([PH3])Cl", "C0-H"),
    ],
)
def test_palladium_breaks_the_bond_that_is_drawn(smiles, bond):
    record = solved(smiles, separate=False)
    assert bond in record.bonds_broken and "as a complex" in record.descents[0].end


def test_methane_is_eliminated_from_the_cis_complex_however_its_ligands_are_drawn():
    plain, dative = "C[Pd]([H])([PH3])[PH3]>>C.[PH3][Pd][PH3]", "C[Pd]([H])(<-P)<-P>>C.P->[Pd]<-P"
    assert solved(dative, separate=False).energy_saddle == pytest.approx(-457.8324, abs=2e-3)
    assert solved(plain, separate=False).energy_saddle == pytest.approx(-457.8324, abs=2e-3)


def test_a_ligand_that_has_left_is_a_miss_that_names_its_bond():
    (reactant, product) = built(balanced_sides("CC[Pd]Cl>>C=C.[H][Pd]Cl"))
    ends = matched(*(Structure.of(one) for one in (reactant, product))).mappings[0]
    moved = ends.reactant.positions
    moved[3] += 4 * (moved[3] - moved[2])
    miss = Miss(
        "reactant", ends.difference("reactant", moved), ends.by_role["reactant"].other_bonds(moved)
    )
    assert miss.in_words(ends.reactant.space).endswith("in its bonds (it lacks Pd2-Cl3)")


def hydroxyl(oxygen, hydrogen, height):
    slab = fcc100("Cu", (3, 3, 2), vacuum=7.0)
    slab.set_constraint(FixAtoms(mask=slab.get_tags() == 2))
    add_adsorbate(slab, "O", 1.1, oxygen)
    add_adsorbate(slab, "H", height, hydrogen)
    return Structure.of(slab)


def test_on_a_surface_the_adsorbates_bonds_decide_and_another_site_is_reported():
    whole, split = hydroxyl((1.3, 1.3), (1.3, 1.3), 2.08), hydroxyl((1.3, 1.3), (3.8, 1.3), 0.6)
    ends = Ends.of(whole, split)
    assert ends.change.in_words(whole.space) == "breaks O18-H19"
    assert (
        str(ends.which_end(hydroxyl((1.3, 1.3), (3.8, 3.8), 0.6).positions))
        == "product, on another site"
    )
    assert str(ends.which_end(whole.positions)) == "reactant"
    for hydrogen, fits in (((2.8, 1.3), True), ((3.8, 1.3), False)):
        positions = hydroxyl((1.3, 1.3), hydrogen, 1.1).positions
        assert ends.changed_by(Step(positions, ends.aim(positions), -3.0)) is fits


def test_the_nebs_saddle_wins_where_it_is_the_lower(data_dir, tmp_path):
    source = source_of({"systems": {"source": "zimmerman-xtb"}})
    (sample,) = (one for one in source.samples(tmp_path) if one.name == "X12")
    record = find_saddle(sample.path, product=sample.product, surface="gfn2", separate=False)
    known = find_saddle(source.published_saddle("X12"), surface="gfn2", estimate=False)
    assert record.solved and record.energy_saddle == pytest.approx(known.energy_saddle, abs=0.01)


@pytest.mark.parametrize(("name", "count"), [("mobh35", 10), ("cheula", 82), ("cheula-aside", 124)])
def test_the_sources_have_their_two_ends(name, count, data_dir, tmp_path):
    samples = source_of({"systems": {"source": name}}).samples(tmp_path)
    assert len(samples) == count and Ends.of(*samples[0].read_all()).is_mediated


def test_an_adsorbate_that_moves_half_a_cell_is_not_torn_in_two():
    """The nearest image of the carbon atom is ahead, and that of its oxygen atom behind."""
    slab = fcc100("Cu", (2, 2, 2), vacuum=7.0)
    half, top = slab.cell[0, 0] / 2, slab.positions[:, 2].max()
    formyl = np.array([[0, 0, 1.8], [0, 0, 3.0], [0, 1.1, 1.7]]) + [0, 0, top]
    split = formyl + [[half - 0.1, 0, 0], [half + 0.1, 0, 0], [0, 1.4, -0.9]]
    ends = Ends.of(*(Structure.of(slab + Atoms("COH", end)) for end in (formyl, split)))
    assert ends.change.in_words(ends.reactant.space) == "breaks C8-H10"
    images = next(first_bands(ends)).images
    assert np.linalg.norm(images[:, 8] - images[:, 9], axis=1) == pytest.approx(1.2, abs=0.15)


def hydroxyl_on_emt(length):
    """Its surrogate, the surrogate at the start, and the direction that stretches its bond."""
    start = hydroxyl((1.3, 1.3), (1.3, 1.3), 1.1 + length)
    prior = open_prior("emt", SurfaceSpec.of("gfn2"), start)
    aim = direction_from_bonds(start, [], [(18, 19)])
    model = trained_model(start.space, [prior(start.positions)], aim, prior, DLGPParameters())
    return model, model.low_level_at(start.positions, None), aim


@pytest.mark.parametrize("length", [2.2, 2.8])
def test_an_adsorbates_bond_is_dragged_back_from_beyond_twice_its_length(length):
    model, low, aim = hydroxyl_on_emt(length)
    here = Walker(model, aim=aim).waypoint_at(low, aim.ravel())
    assert here.dragged and np.vdot(here.mode, aim) < -0.5


@pytest.mark.parametrize("length", [0.85, 0.95, 1.1])
def test_a_whole_bond_of_an_adsorbate_is_stretched_even_where_compressing_it_is_uphill(length):
    model, low, aim = hydroxyl_on_emt(length)
    local = model.quadratic(low)
    local.curvatures = np.abs(local.curvatures)  # EMT has other steep modes, which would be taken
    local.gradient = -aim.ravel()
    step = newton_step(adsorbate_choice(local, aim.ravel()), longest=0.3, spared=0.0)
    hydrogen, oxygen = step.reshape(-1, 3)[[19, 18], 2]
    assert hydrogen > oxygen


def test_sella_takes_over_once_three_steps_on_a_surface_have_gone_nowhere():
    """On EMT this search stays within 0.15 Å of its second call, under a force."""
    start, steps = hydroxyl((1.3, 1.3), (2.4, 1.3), 1.6), []
    stiffer = Watched("emt", lambda _, energy, gradient: (1.2 * energy, 1.2 * gradient))
    options = {"direction": direction_from_bonds(start, [], [(18, 19)]), "on_step": steps.append}
    record = search_alone(
        start.to_atoms(), "dlgp", stiffer, max_calls=7, parameters={"prior": "emt"}, **options
    )
    own = [step.point.positions for step in steps if "n_points" in step.diagnostics]
    assert len(own) == 5 and "Sella's steps took over" in record.message
    assert max(map(np.linalg.norm, np.diff(own[1:], axis=0))) < 0.15
