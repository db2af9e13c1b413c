"""The ways to propose a start, each against a geometry or a surface whose answer is known."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation
from support import Watched, open_engine, reaction

from saddlebench import find_saddle
from saddlebench.contract import Point, Step
from saddlebench.guesses.band import docked
from saddlebench.guesses.low_level_saddle import strays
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
