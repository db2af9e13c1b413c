"""The estimated Hessian, against central differences of the same surface."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.build import add_adsorbate, fcc100, molecule
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.constraints import FixAtoms
from ase.optimize import BFGS
from support import Watched, eclipsed_propane, open_engine, reaction, search_alone, stationary

from saddlebench.calls.counted import CountedPrior, CountedSurface
from saddlebench.calls.journal import Journal
from saddlebench.chemistry.thermo import thermochemistry, vibrational_free_energy
from saddlebench.chemistry.vibrations import STEP, Hessian, shape_of, symmetric
from saddlebench.errors import PriorError
from saddlebench.hessian.completion import LowLevel
from saddlebench.hessian.estimate import TOLERANCE, estimate_hessian
from saddlebench.hessian.force_constants import Spreads, valence_coordinates
from saddlebench.methods.differences import difference_hessian
from saddlebench.reactions.stationary import Stationary
from saddlebench.structures.structure import Structure


def counted(atoms, surface="gfn1", **options):
    structure = Structure.of(atoms)
    return CountedSurface(open_engine(surface, structure), structure.space, **options)


def low_level(atoms, surface="gfn2"):
    structure = Structure.of(atoms)
    return CountedPrior("low", open_engine(surface, structure), structure.space)


def estimate(atoms, surface, **options):
    point, structure = surface(atoms.positions), Structure.of(atoms)
    hessian = estimate_hessian(structure.space, atoms.get_masses(), point, surface, **options)
    return Stationary(structure, point, hessian)


def full(atoms, surface="gfn1"):
    structure, calls = Structure.of(atoms), counted(atoms, surface)
    basis = structure.space.internal_basis(shape_of(structure.space, atoms.positions))
    matrix = difference_hessian(calls, atoms.positions, basis, STEP)
    return Stationary(structure, calls(atoms.positions), Hessian(basis, symmetric(matrix)))


def free_energy(point):
    return point.thermo(298.15).free_energy_raised - point.energy


def adatom(site):
    slab = fcc100("Cu", (2, 2, 3), vacuum=5.0)
    add_adsorbate(slab, "Cu", 2.0, site)
    slab.set_constraint(FixAtoms(mask=slab.get_tags() == 3))
    slab.calc = EMT()
    BFGS(slab, logfile=None).run(fmax=0.002)
    slab.calc = None
    return slab


@pytest.fixture(scope="module")
def saddle():
    record = search_alone(reaction("fluoroethane_elimination"), "dlgp", Watched("gfn1"))
    return Atoms(record.atoms.numbers, record.atoms.positions), record.mode


def test_a_saddle_gets_its_frequencies_and_free_energy_in_a_third_of_the_calls(saddle):
    atoms, mode = saddle
    surface, true = counted(atoms), full(atoms)
    found = estimate(atoms, surface, low_level=low_level(atoms), mode=mode)
    assert found.hessian.verdict == true.hessian.verdict == "first_order"
    assert found.hessian.index_calls <= surface.calls - 1 <= 12
    assert found.imaginary_cm == pytest.approx(true.imaginary_cm, rel=0.01)
    assert abs(np.vdot(found.vibrations[1], true.vibrations[1])) > 0.99
    assert np.abs(found.vibrations[0] - true.vibrations[0]).mean() < 20
    error = abs(free_energy(found) - free_energy(true))
    assert error < found.thermo(298.15).free_energy_raised_error <= TOLERANCE


@pytest.mark.parametrize("with_low_level", [True, False])
def test_a_second_negative_mode_is_found(with_low_level):
    atoms = stationary(eclipsed_propane())[0]
    found = estimate(atoms, counted(atoms), low_level=low_level(atoms) if with_low_level else None)
    assert found.hessian.index_calls and found.hessian.negative_modes == 2
    assert found.hessian.verdict == "wrong_index"


@pytest.mark.parametrize("with_low_level", [True, False])
def test_a_minimum_is_no_saddle_whatever_the_method_says(with_low_level):
    atoms = stationary(molecule("C2H4"))[0]
    low, mode = low_level(atoms) if with_low_level else None, full(atoms).hessian.directions[3]
    found = estimate(atoms, counted(atoms), low_level=low, mode=mode)
    assert found.hessian.index_calls and found.hessian.verdict == "wrong_index"
    assert found.hessian.negative_modes == 0


def test_a_negative_mode_that_the_low_level_lacks_is_found():
    atoms = stationary(molecule("CH3CH2OH"))[0]
    true = full(atoms).hessian
    hidden, stiffness = true.directions[1], true.curvatures[1] + 0.05

    def bent_down(_, energy, gradient):
        along = np.vdot(calculator.atoms.positions - atoms.positions, hidden)
        return energy - stiffness * along**2 / 2, gradient - stiffness * along * hidden

    calculator = Watched("gfn1", bent_down)
    found = estimate(atoms, counted(atoms, calculator), low_level=low_level(atoms), order=0)
    assert found.hessian.negative_modes == 1
    assert found.hessian.curvatures[0] == pytest.approx(-0.05, abs=found.hessian.margins[0])


@pytest.mark.parametrize("name", ["N2", "CO2", "C2H2"])
def test_a_linear_molecule_has_both_bends(name):
    atoms = stationary(molecule(name))[0]
    atoms.rattle(1e-4, seed=1)
    found, true = estimate(atoms, counted(atoms), low_level=low_level(atoms), order=0), full(atoms)
    assert len(found.vibrations[0]) == 3 * len(atoms) - 5
    assert found.hessian.index_calls and found.hessian.negative_modes == 0
    assert free_energy(found) == pytest.approx(free_energy(true), abs=TOLERANCE)


@pytest.mark.parametrize(("site", "index"), [("hollow", 0), ("bridge", 1), ("ontop", 2)])
def test_a_slab_without_a_low_level_gets_its_index_and_nothing_else(site, index):
    atoms = adatom(site)
    found = estimate(atoms, surface := counted(atoms, "emt"))
    assert found.hessian.index_calls and found.hessian.negative_modes == index
    assert found.thermo(298.15) is found.imaginary_cm is None
    assert all((point.positions[:4] == atoms.positions[:4]).all() for point in surface.points())


def test_a_slab_gets_its_free_energy_even_from_a_poor_low_level():
    atoms = adatom("bridge")
    poor = low_level(atoms, LennardJones(sigma=2.0, epsilon=0.3, rc=5.0, smooth=True))
    found, true = estimate(atoms, counted(atoms, "emt"), low_level=poor), full(atoms, "emt")
    assert found.hessian.verdict == "first_order"
    assert len(found.vibrations[0]) == 27
    error = abs(free_energy(found) - free_energy(true))
    assert error < found.thermo(298.15).free_energy_raised_error


def test_noisy_forces_widen_the_error_bar_or_cost_more_calls(saddle):
    atoms, mode = saddle
    rng = np.random.default_rng(0)
    noisy = Watched("gfn1", lambda _, energy, slope: (energy, rng.normal(slope, 1e-3)))
    surfaces = counted(atoms), counted(atoms, noisy)
    clean, found = (
        estimate(atoms, each, low_level=low_level(atoms), mode=mode) for each in surfaces
    )
    error = abs(free_energy(found) - free_energy(full(atoms)))
    assert error < found.thermo(298.15).free_energy_raised_error
    assert (surfaces[0].calls, clean.thermo(298.15).free_energy_error) < (
        surfaces[1].calls,
        found.thermo(298.15).free_energy_error,
    )


def test_a_low_level_that_fails_leaves_the_index(saddle):
    def failing(_):
        raise PriorError("no SCC")

    found = estimate(saddle[0], surface := counted(saddle[0]), low_level=failing, mode=saddle[1])
    assert found.hessian.verdict == "first_order" and found.thermo(298.15) is None
    assert "only the index" in surface.warnings[0]


def test_a_journal_replays_it_without_a_new_call(saddle, tmp_path):
    atoms, mode = saddle
    results = []
    for calculator in (Watched("gfn1"), Watched("gfn1")):
        surface = counted(atoms, calculator, journal=Journal(tmp_path / "probes.jsonl", "same"))
        results.append(estimate(atoms, surface, low_level=low_level(atoms), mode=mode))
    assert not calculator.visited
    assert results[0].hessian.matrix == pytest.approx(results[1].hessian.matrix, abs=1e-3)


def test_the_coordinates_have_the_derivatives_of_ases_own():
    atoms = molecule("H2O2")
    move = 1e-3 * np.random.default_rng(0).normal(size=(4, 3))
    measures = {
        "distance": Atoms.get_distance,
        "angle": lambda moved, *which: np.radians(moved.get_angle(*which)),
        "torsion": lambda moved, *which: np.radians(moved.get_dihedral(*which)),
    }
    coordinates = valence_coordinates(Structure.of(atoms).space, atoms.positions)
    assert {coordinate.kind for coordinate in coordinates} == set(measures)
    for each in coordinates:
        ahead, here, behind = (
            measures[each.kind](Atoms(atoms.numbers, atoms.positions + way * move), *each.atoms)
            for way in (1, 0, -1)
        )
        own = move.ravel()[each.columns]
        assert each.slope @ own == pytest.approx((ahead - behind) / 2, rel=1e-3)
        assert own @ each.curvature @ own == pytest.approx(ahead + behind - 2 * here, rel=1e-2)


def test_the_priors_draws_have_its_covariance():
    atoms, rng = molecule("H2O2"), np.random.default_rng(0)
    low = LowLevel(Structure.of(atoms).space, counted(atoms)(atoms.positions), low_level(atoms))
    prior = low.force_constants(replace(Spreads(), alike=0.3, scale=0.01, anything=0.5))
    one, other, weight = rng.normal(size=(3, 6))
    draws = np.array([prior.draw(rng) for _ in range(20000)])
    covariance = prior.covariance(one, other)
    sampled = (draws @ one).T @ (draws @ other) / len(draws)
    assert np.linalg.norm(sampled - covariance) < 0.1 * np.linalg.norm(covariance)
    assert prior.change(other[None], weight[None]) @ one == pytest.approx(covariance @ weight)


def test_the_error_bars_free_energy_is_ases():
    slab, frequencies = Structure.of(adatom("hollow")), np.array([-300.0, 40.0, 700.0, 3000.0])
    thermo = thermochemistry(slab.to_atoms(), slab.space, 0.0, frequencies, 400.0)
    assert vibrational_free_energy(frequencies, 400.0, 1.0) == pytest.approx(thermo.free_energy)
    raised = vibrational_free_energy(frequencies, 400.0, 100.0)
    assert raised == pytest.approx(thermo.free_energy_raised)
