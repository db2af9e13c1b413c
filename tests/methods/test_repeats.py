import numpy as np
import pytest
from support import Watched, reaction, search_alone

from saddlebench.contract import Point
from saddlebench.errors import MethodError
from saddlebench.geometry.space import Space, unit
from saddlebench.gp.features import InverseDistances
from saddlebench.gp.posterior import Kernel, Posterior, constant_term, squared_exponential
from saddlebench.methods.gpdimer.fitting import Fitter
from saddlebench.methods.gpdimer.parameters import GPDimerParameters
from saddlebench.methods.gpdimer.relaxation import LogRatioTrust, SurrogateDimer
from saddlebench.methods.gpdimer.search import RepeatCounter
from saddlebench.surrogate.training import Region, TrainingSet


@pytest.mark.parametrize("method", ["gpdimer", "otgpd"])
def test_a_search_that_cannot_lower_the_force_gives_up_and_learns_each_point_once(method):
    # No function of distances has a net force, so the GP sees a saddle where the harness sees none.
    surface = Watched(fault=lambda _, energy, gradient: (energy, gradient + 0.02))
    steps = []
    record = search_alone(
        reaction("formaldehyde_elimination"), method, surface, on_step=steps.append
    )
    assert record.status == "method_error"
    assert "only repeats its points" in record.message
    assert record.pes_calls == len(surface.visited) < len(steps) < 60
    assert np.array_equal(steps[-1].point.positions, steps[-2].point.positions)
    assert steps[-1].diagnostics["n_points"] == len(surface.visited)


def test_excursions_between_the_returns_do_not_hide_a_cycle():
    returns = RepeatCounter()
    returns.note(0.3, 0.03)
    for _ in range(19):
        returns.note(1.2, 0.8)
        returns.note(0.0, 0.03)
    with pytest.raises(MethodError, match=r"20 times with no force below 0\.03 "):
        returns.note(0.0, 0.03)


def test_short_steps_that_lower_the_force_and_long_ones_are_no_repeats():
    returns = RepeatCounter()
    for force in np.geomspace(0.1, 1e-5, 50):
        returns.note(1e-4, force)
        returns.note(1e-4, 2 * force)
    for _ in range(50):
        returns.note(0.1, 1.0)


def test_a_point_visited_again_weighs_as_much_as_its_copies_would():
    atoms, rng = reaction("formaldehyde_elimination"), np.random.default_rng(0)
    space, shape = Space(atoms.numbers, np.zeros(len(atoms), dtype=bool)), atoms.positions.shape
    region = Region(space, atoms.positions, np.ones(shape))
    features = InverseDistances(region.pairs, atoms.numbers)
    points = [Point(rng.normal(atoms.positions, 0.02), 0.0, rng.normal(size=shape)) for _ in "abc"]
    once, copies = TrainingSet(region, features), TrainingSet(region, features)
    once.add(points[0])
    copies.add(points[0])
    for index in (1, 2, 1, 1, 0):
        once.visit(points[index])
        copies.add(points[index])
    assert (len(once), len(copies)) == (3, 6)

    def gradient(training):
        data = training.observations()
        noise = training.noise_shares().repeat(data.targets.shape[1])
        kernel = Kernel(squared_exponential, 1.0, np.ones(len(region.pairs)))
        posterior = Posterior(kernel, data, noise, constant_term(data, 1.0))
        return posterior.predict(features, atoms.positions)[1]

    assert gradient(once) == pytest.approx(gradient(copies), abs=1e-9)


def test_with_the_authors_rules_a_repeated_point_is_fitted_as_its_copies():
    atoms, rng = reaction("formaldehyde_elimination"), np.random.default_rng(0)
    space, shape = Space(atoms.numbers, np.zeros(len(atoms), dtype=bool)), atoms.positions.shape
    region = Region(space, atoms.positions, np.ones(shape))
    features = InverseDistances(region.pairs, atoms.numbers)
    moves = rng.normal(0, 0.1, (3, *shape))
    points = [Point(atoms.positions + move, 5 * np.vdot(move, move), 10 * move) for move in moves]

    def fitted(add, authors_rules):
        training = TrainingSet(region, features)
        training.add(points[0])
        for index in (1, 2, 1, 1, 1):
            add(training, points[index])
        parameters = GPDimerParameters(authors_rules=authors_rules, noise=0.1)
        fitter = Fitter(training, None, parameters, lambda _, compute: compute())
        fitter.fit(cold=True, noise=0.1)
        return fitter.diagnostics["length_scale_C-H"]

    copies = pytest.approx(fitted(TrainingSet.add, False), rel=1e-4)
    assert fitted(TrainingSet.visit, True) == copies
    assert fitted(TrainingSet.visit, False) != copies


@pytest.mark.parametrize("authors_rules", [False, True])
def test_only_with_the_authors_rules_does_the_dimer_stay_at_a_minimum(authors_rules):
    atoms = reaction("formaldehyde_elimination")
    space, minimum = Space(atoms.numbers, np.zeros(4, dtype=bool)), atoms.positions
    region = Region(space, minimum, np.ones((4, 3)))
    dimer = SurrogateDimer(
        lambda positions: space.without_rigid(minimum, positions - minimum),
        region,
        GPDimerParameters(authors_rules=authors_rules),
    )
    stretch = unit(space.without_rigid(minimum, minimum))
    relaxed = dimer.relax(minimum, stretch, 0.001, LogRatioTrust(region.pairs, [minimum], 0.2))
    assert relaxed.outcome == ("converged" if authors_rules else "left_trust")
