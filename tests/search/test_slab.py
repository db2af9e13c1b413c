"""An adatom hop on a periodic slab, against ASE's climbing-image NEB and its dimer."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import add_adsorbate, fcc100
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.constraints import FixAtoms, FixScaled
from ase.mep import NEB, DimerControl, MinModeAtoms, MinModeTranslate
from ase.optimize import BFGS, FIRE
from scipy.optimize import root

from saddlebench import find_saddle
from saddlebench.methods.registry import method_names
from saddlebench.structures.reading import read_structure

GP_METHODS = ["gpdimer", "otgpd", "dlgp"]


def relaxed(atoms):
    atoms.calc = EMT()
    BFGS(atoms, logfile=None).run(fmax=0.002)
    return atoms


@pytest.fixture(scope="module")
def hollow():
    slab = fcc100("Al", (3, 3, 3), vacuum=7.0)
    add_adsorbate(slab, "Au", 1.7, "hollow")
    slab.set_constraint(FixAtoms(mask=slab.get_tags() > 2))
    # The same lattice in a skewed cell, whose boundary the hop crosses.
    slab.cell[1] += slab.cell[0]
    slab.positions[:, 0] -= 1.1
    return relaxed(slab)


@pytest.fixture(scope="module")
def neb_saddle_energy(hollow):
    final = hollow.copy()
    final.positions[-1, 0] += hollow.cell[0, 0] / 3
    images = [hollow, *(hollow.copy() for _ in range(3)), relaxed(final)]
    for image in images[1:-1]:
        image.calc = EMT()
    neb = NEB(images, climb=True, method="improvedtangent")
    neb.interpolate()
    assert FIRE(neb, logfile=None).run(fmax=0.005, steps=300)
    return max(image.get_potential_energy() for image in images)


@pytest.fixture
def start(hollow):
    atoms = hollow.copy()
    atoms.positions[-1] += [0.9, 0.05, 0.15]
    return atoms


@pytest.fixture
def direction(hollow):
    vector = np.zeros((len(hollow), 3))
    vector[-1, 0] = 1.0
    return vector


@pytest.mark.parametrize("method", method_names())
def test_the_barrier_is_that_of_the_neb(method, start, neb_saddle_energy):
    start.positions[-1] -= start.cell[1]  # another image of the adatom
    record = find_saddle(start, method, EMT(), max_calls=300 if method == "dimer" else 50)
    assert record.success
    assert record.energy_saddle == pytest.approx(neb_saddle_energy, abs=0.005)
    fixed = start.constraints[0].index
    assert np.array_equal(record.atoms.positions[fixed], start.positions[fixed])


@pytest.mark.parametrize("method", GP_METHODS)
def test_gp_methods_need_under_half_the_calls_of_ases_dimer(method, start, direction):
    theirs, visited = start.copy(), set()
    theirs.calc = EMT()
    calculate = theirs.calc.calculate
    theirs.calc.calculate = lambda atoms, *rest: (
        visited.add(atoms.positions.tobytes()),
        calculate(atoms, *rest),
    )
    with DimerControl(
        initial_eigenmode_method="displacement", displacement_method="vector", logfile=None
    ) as control:
        dimer = MinModeAtoms(theirs, control, random_seed=0)
        dimer.displace(displacement_vector=0.01 * direction, mask=[True] * len(theirs))
        MinModeTranslate(dimer, logfile=None).run(fmax=0.01, steps=300)  # looser than our norm
    record = find_saddle(start, method, EMT(), direction=direction, max_calls=50)
    assert record.energy_saddle == pytest.approx(theirs.get_potential_energy(), abs=0.005)
    print(method, record.pes_calls, "calls; ASE's dimer", len(visited))
    assert record.success and record.pes_calls <= len(visited) / 2


def test_verification_leaves_out_the_fixed_atoms(start):
    record = find_saddle(start, "otgpd", EMT(), verify=True)
    assert (record.verdict, record.verify_calls) == ("first_order", 2 * 3 * 19)


@pytest.mark.parametrize("method", GP_METHODS)
def test_too_large_a_system_is_declined_before_any_call(method):
    atoms = Atoms("Al1331", 2.8 * np.indices((11, 11, 11)).reshape(3, -1).T)
    record = find_saddle(atoms, method, EMT())
    assert (record.status, record.pes_calls) == ("declined", 0)
    assert "limit of 1000" in record.message and "dimer" in record.message


@pytest.fixture(scope="module")
def in_plane(tmp_path_factory):
    """A POSCAR whose top layer moves only in its plane, and the saddle by SciPy's root finder."""
    slab = fcc100("Al", (3, 3, 2), vacuum=6.0)
    layers = [np.flatnonzero(slab.get_tags() == tag) for tag in (2, 1)]
    slab.set_constraint([FixAtoms(layers[0]), FixScaled(layers[1], [False, False, True])])
    add_adsorbate(slab, "Au", 1.9, "hollow")
    slab.positions[-1, 0] += 1.1
    file = tmp_path_factory.mktemp("slab") / "slab.vasp"
    slab.write(file, direct=True)
    free = np.ones((19, 3), dtype=bool)
    free[layers[0]] = free[layers[1], 2] = False
    slab.calc = EMT()
    slab.positions[-1, 0] = slab.cell[0, 0] / 3  # the bridge, by symmetry

    def forces(values):
        slab.positions[free] = values
        return slab.get_forces(apply_constraint=False)[free]

    assert np.abs(forces(root(forces, slab.positions[free], tol=1e-6).x)).max() < 1e-4
    return file, free, slab.get_potential_energy()


@pytest.mark.parametrize("method", [*method_names(), "dlgp with a prior"])
def test_single_fixed_axes_hold_in_the_search_the_hessian_and_the_files(method, in_plane, tmp_path):
    file, free, energy = in_plane
    start = read_structure(file).to_atoms()
    parameters = {"prior": LennardJones(sigma=2.5, epsilon=0.2)} if " " in method else {}
    options = {"parameters": parameters, "verify": True, "out": tmp_path, "max_calls": 300}
    record = find_saddle(start, method.split()[0], EMT(), **options)
    assert (record.verdict, record.verify_calls) == ("first_order", 2 * free.sum())
    assert record.energy_saddle == pytest.approx(energy, abs=1e-3)
    assert np.array_equal(record.atoms.positions[~free], start.positions[~free])
    assert np.array_equal(read_structure(tmp_path / "saddle.xyz").space.movable, free)
