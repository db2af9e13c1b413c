"""DLGP's sparse model, for cells and large molecules."""

import numpy as np
import pytest
from ase.build import add_adsorbate, fcc100
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.constraints import FixAtoms
from support import Watched, open_engine

from saddlebench import find_saddle
from saddlebench.calls import low_level
from saddlebench.contract import Point
from saddlebench.datasets import published_sets
from saddlebench.engines import sevennet
from saddlebench.structures.reading import read_structure
from saddlebench.structures.structure import Structure
from saddlebench.surrogate.model import DLGPParameters
from saddlebench.surrogate.sparse_model import SparseModel


def hop(side=3, metal="Pt"):
    slab = fcc100(metal, (side, side, 2), vacuum=6.0)
    slab.set_constraint(FixAtoms(mask=slab.get_tags() == 2))
    add_adsorbate(slab, metal, 1.95, "hollow")
    slab.positions[-1] += [1.1, 0.05, 0.1]
    return slab


def test_the_model_gives_back_its_data_and_its_gradient_is_that_of_its_energy():
    structure, random = Structure.of(hop()), np.random.default_rng(0)
    space, start = structure.space, structure.positions

    def surface(name):
        engine = open_engine(name, structure)

        def point(positions):
            energy, gradient = engine.evaluate(positions)
            return Point(positions, energy, space.masked(gradient))

        return point

    true, prior = surface("morse-pt"), surface("emt")
    model = SparseModel(space, start, None, prior, DLGPParameters())
    *seen, probe, other = (
        start + space.masked(random.normal(0, 0.03, start.shape)) for _ in range(6)
    )
    for positions in seen:
        model.add(true(positions), prior(positions))
    assert model.point(prior(seen[1])).gradient == pytest.approx(true(seen[1]).gradient, abs=1e-3)

    here, move = model.point(prior(probe)), 1e-4 * (other - probe)
    ahead, behind = (model.point(prior(probe + side * move)).energy for side in (1, -1))
    assert (ahead - behind) / 2 == pytest.approx(np.vdot(here.gradient, move), rel=1e-4)
    errors = [np.linalg.norm(p.gradient - true(probe).gradient) for p in (here, prior(probe))]
    assert errors[0] < 0.5 * errors[1]


def test_the_low_level_calls_do_not_grow_with_the_slab():
    small, large = (
        find_saddle(hop(side), "dlgp", "morse-pt", parameters={"prior": "emt"}) for side in (4, 9)
    )
    assert small.success and large.success
    assert large.prior_calls < min(1.5 * small.prior_calls, 3 * 82 / 2)


@pytest.mark.parametrize(
    "prior",
    [
        pytest.param(lambda: LennardJones(sigma=2.0, epsilon=0.3, rc=5.0), id="other chemistry"),
        pytest.param(lambda: Watched("emt", lambda _, e, g: (-e, -g)), id="upside down"),
        pytest.param(lambda: Watched("emt", lambda _, e, g: (5 * e, 5 * g)), id="far too stiff"),
        pytest.param(lambda: Watched("emt", lambda _, e, g: (0 * e, 0 * g)), id="flat"),
    ],
)
def test_a_wrong_prior_costs_little(prior):
    start = hop(metal="Cu")
    aim = np.zeros((len(start), 3))
    aim[-1, 0] = 1
    without = find_saddle(start, "otgpd", EMT(), direction=aim)
    misled = find_saddle(start, "dlgp", EMT(), direction=aim, parameters={"prior": prior()})
    print(misled.pes_calls, without.pes_calls)
    assert misled.success and misled.pes_calls <= 1.3 * without.pes_calls
    assert misled.energy_saddle == pytest.approx(without.energy_saddle, abs=2e-3)


def test_without_the_extra_it_says_once_how_to_get_it(monkeypatch, caplog):
    monkeypatch.setattr(sevennet, "installed", lambda: False)
    low_level._say_how_to_get_one.cache_clear()
    records = [find_saddle(hop(), "dlgp", EMT(), max_calls=2) for _ in range(2)]
    assert [record.prior for record in records] == ["", ""]
    assert caplog.text.count("saddlebench[sevennet]") == 1


@pytest.mark.skipif(not sevennet.installed(), reason="needs the extra sevennet")
def test_sevennet_is_the_automatic_prior_of_a_cell():
    ours, theirs = (find_saddle(hop(metal="Cu"), method, EMT()) for method in ("dlgp", "otgpd"))
    assert (ours.status, ours.prior) == ("converged", "sevennet")
    assert ours.energy_saddle == pytest.approx(theirs.energy_saddle, abs=2e-3)
    assert ours.pes_calls < theirs.pes_calls


def test_an_aimed_walk_turns_back_from_beyond_a_flat_top(data_dir):
    process = published_sets.Heptamer({"data_dir": data_dir}).samples(data_dir)[32]
    reactant, product = (read_structure(path).atoms for path in (process.path, process.product))
    record = find_saddle(
        reactant, "dlgp", "morse-pt", product=product, max_calls=30, parameters={"prior": "emt"}
    )
    assert record.status == "converged"
    assert record.energy_saddle == pytest.approx(-1771.690, abs=0.005)  # the dimer's saddle
