"""The ways to propose a start, each against a geometry or a surface whose answer is known."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import add_adsorbate, fcc100, molecule
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation
from support import Watched, open_engine, reaction

from saddlebench import find_saddle
from saddlebench.calls.settings import Settings
from saddlebench.chemistry.coordination import aimed_at
from saddlebench.contract import Point, Step
from saddlebench.geometry.pairs import pairs_within
from saddlebench.guesses.band import docked
from saddlebench.guesses.low_level_saddle import strays
from saddlebench.jobs import guessing
from saddlebench.jobs.problem import Problem
from saddlebench.jobs.proposals import first_steps_of
from saddlebench.reactions.ends import Ends
from saddlebench.structures.structure import Structure
from saddlebench.surrogate.model import DLGPParameters

FORMALDEHYDE = Atoms("COHH", [[0, 0, 0], [1.2, 0, 0], [-0.58, -0.93, 0], [-0.58, 0.93, 0]])
HYDROXYMETHYLENE = Atoms("COHH", [[0, 0, 0], [1.3, 0, 0], [-0.25, -1.08, 0], [1.6, 0.92, 0]])
SHIFT = Ends.of(Structure.of(FORMALDEHYDE), Structure.of(HYDROXYMETHYLENE))


def gfn1(positions):
    return Point(positions, *open_engine("gfn1", SHIFT.reactant).evaluate(positions))


@pytest.mark.parametrize("seed", range(4))
def test_docking_turns_a_far_molecule_to_face_the_atoms_that_it_joins(seed):
    """H₂ adds to ethene, from anywhere."""
    product = molecule("C2H6")[[0, 1, 3, 4, 6, 7, 2, 5]]
    product.set_dihedral(6, 0, 1, 7, 0, indices=[4, 5, 7])
    rng = np.random.default_rng(seed)
    hydrogen = Rotation.random(None, rng).apply(molecule("H2").positions) + rng.normal(0, 3, 3) + 9
    reactant = molecule("C2H4") + Atoms("H2", hydrogen)
    moved = docked(Structure.of(reactant).space, reactant.positions, product.positions)
    for piece in (slice(6), slice(6, 8)):
        assert pdist(moved[piece]) == pytest.approx(pdist(reactant.positions[piece]))
    own, crossed = (np.linalg.norm(moved[[0, 1]] - moved[h], axis=1) for h in ([6, 7], [7, 6]))
    assert (own > 2.0).all() and (own < 3.0).all() and (own < crossed).all()


def test_the_rehearsal_tells_the_right_saddle_from_a_wrong_one():
    def misses(record):
        here = Step(record.atoms.positions, record.mode, record.curvature)
        return strays(SHIFT, [gfn1(here.positions)], here, gfn1, DLGPParameters())

    assert misses(find_saddle(reaction("formaldehyde_elimination"), "dlgp", Watched()))
    assert not misses(find_saddle(FORMALDEHYDE, "dlgp", Watched(), product=HYDROXYMETHYLENE))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"parameters": {"prior": "none"}}, ""),
        ({"parameters": {"prior": "none"}, "band_surface": "gfn2"}, "gfn2"),
        ({"parameters": {"prior": "gfn2"}}, "gfn2"),
    ],
)
def test_the_stages_around_a_method_use_the_low_level_method_that_was_asked_for(options, expected):
    record = find_saddle(
        FORMALDEHYDE, "dlgp", Watched(), product=HYDROXYMETHYLENE, connect=False, **options
    )
    assert (record.prior, record.prior_calls > 0) == (expected, bool(expected))


@pytest.mark.parametrize(
    ("smiles", "first_steps"),
    [
        ("C=O.N>>C=N.O", [("CN HO", "HN")]),  # the hemiaminal, whichever hydrogen moves
        ("N=C=O.O>>N.O=C=O", [("CO HN", "HO")]),  # carbamic acid
        ("C=CC=C.C=C>>C1=CCCCC1", []),
        ("CC(=O)O.CO>>CC(=O)OC.O", []),  # the other half of each pair of changes would be ions
    ],
)
def test_an_intermediate_is_a_molecule_with_some_of_the_bonds_changed(smiles, first_steps):
    ends = Problem.of(smiles, "dlgp", "gfn2", Settings()).ends
    symbols = ends.reactant.atoms.symbols

    def elements(bonds):
        return " ".join(sorted("".join(sorted(symbols[list(bond)])) for bond in bonds))

    assert [(elements(s.formed), elements(s.broken)) for s in first_steps_of(ends)] == first_steps


def test_on_a_metal_only_the_adsorbates_bond_along_the_aim_is_followed():
    slab, formyl = fcc100("Cu", (3, 3, 2), vacuum=6.0), molecule("HCO")
    formyl.set_distance(0, 2, 1.6, fix=0)
    formyl.rotate(90, "z")
    add_adsorbate(slab, formyl, 1.8, "hollow")
    space, carbon, hydrogen = Structure.of(slab).space, 18, 20
    pairs = pairs_within(space, slab.positions, 6.0)

    def followed(aim):
        found = pairs.select(aimed_at(space, pairs, slab.positions, aim) > 0)
        return list(zip(found.first.tolist(), found.second.tolist(), strict=True))

    leaving, sliding = np.zeros((2, len(slab), 3))
    leaving[hydrogen] = slab.positions[hydrogen] - slab.positions[carbon]
    sliding[carbon:, 0] = 1.0
    assert (followed(leaving), followed(sliding)) == ([(carbon, hydrogen)], [])


def test_the_last_guess_is_judged_too_after_a_saddle_of_another_reaction(monkeypatch):
    wrong = find_saddle(reaction("formaldehyde_elimination"), "dlgp", "gfn1").atoms
    kept = [one for one in guessing.STRATEGIES if one.name in ("guess", "neb")]
    monkeypatch.setattr(guessing, "STRATEGIES", kept)
    record = find_saddle(FORMALDEHYDE, "dlgp", "gfn1", product=HYDROXYMETHYLENE, guess=wrong)
    assert [one.outcome for one in record.guesses] == ["other_reaction", "solved"]
