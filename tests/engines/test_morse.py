import numpy as np
import pytest
from ase.build import bulk, fcc111
from ase.neighborlist import neighbor_list
from support import open_engine

from saddlebench import InputError
from saddlebench.datasets import published_sets
from saddlebench.structures.structure import Structure


def morse(r):
    return 0.7102 * (np.exp(-2 * 1.6047 * (r - 2.897)) - 2 * np.exp(-1.6047 * (r - 2.897)))


@pytest.mark.parametrize("pbc", [True, [True, True, False], False])
@pytest.mark.parametrize("atoms", [bulk("Pt") * (2, 1, 2), fcc111("Pt", (2, 3, 2), vacuum=2.0)])
def test_against_ases_neighbours_and_finite_differences(atoms, pbc):
    atoms, random = atoms.copy(), np.random.default_rng(0)
    atoms.pbc = pbc
    engine = open_engine("morse-pt", Structure.of(atoms))
    atoms.positions += random.normal(0, 0.1, atoms.positions.shape)
    atoms.positions[0] += 2 * atoms.cell[0] * atoms.pbc[0]
    energy, gradient = engine.evaluate(atoms.positions)
    assert energy == pytest.approx((morse(neighbor_list("d", atoms, 9.5)) - morse(9.5)).sum() / 2)
    move = random.normal(0, 1e-6, gradient.shape)
    ahead, behind = (engine.evaluate(atoms.positions + side * move)[0] for side in (1, -1))
    assert (ahead - behind) / 2 == pytest.approx(np.vdot(gradient, move), rel=1e-4)


def test_the_heptamer_has_its_published_energy(data_dir):
    samples = published_sets.Heptamer({"data_dir": data_dir}).samples(data_dir)
    reactant = samples[0].read()
    assert (len(samples), reactant.periodic, len(reactant.space.free)) == (59, True, 175)
    energy, _ = open_engine("morse-pt", reactant).evaluate(reactant.positions)
    assert energy == pytest.approx(-1775.79115, abs=1e-5)


def test_a_changed_heptamer_file_is_refused(tmp_path):
    (tmp_path / "pt_heptamer").mkdir()
    (tmp_path / "pt_heptamer" / "reactant.con").write_text("cut short")
    with pytest.raises(InputError, match="checksum"):
        published_sets.Heptamer({"data_dir": tmp_path}).samples(tmp_path)
