import io

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.filters import FrechetCellFilter
from ase.io import read
from ase.optimize.optimize import Optimizer
from support import Watched, reaction, search_alone, stationary

from saddlebench.errors import InputError, SurfaceError
from saddlebench.optimizers import OTGPD, Dimer
from saddlebench.optimizers.ase_optimizer import SaddleOptimizer

every_optimizer = pytest.mark.parametrize(
    "kind", SaddleOptimizer.__subclasses__(), ids=lambda kind: kind.method
)


def start(atoms=None, fault=None):
    atoms = atoms or reaction("formaldehyde_elimination")
    atoms.calc = Watched(fault=fault)
    return atoms


def largest_force(atoms):
    return np.linalg.norm(atoms.get_forces(), axis=1).max()


@every_optimizer
def test_it_behaves_as_an_ase_optimizer(kind, tmp_path):
    atoms, log, seen = start(), io.StringIO(), []
    calculator, first = atoms.calc, atoms.get_positions()
    with kind(atoms, trajectory=tmp_path / "run.traj", logfile=log) as optimizer:
        optimizer.attach(lambda: seen.append(atoms.get_potential_energy()))
        assert isinstance(optimizer, Optimizer)
        assert optimizer.run(fmax=0.01, steps=200)
        assert optimizer.record.pes_calls + optimizer.record.verify_calls == len(calculator.visited)
    assert atoms.calc is calculator
    frames = read(tmp_path / "run.traj", ":")
    assert [frame.get_potential_energy() for frame in frames] == seen
    assert len(frames) == optimizer.nsteps + 1 == log.getvalue().count(f"{kind.__name__}:")
    assert frames[0].positions == pytest.approx(first)
    assert largest_force(atoms) < 0.01 <= min(map(largest_force, frames[:-1]))
    reference = search_alone(reaction("formaldehyde_elimination"), kind.method, Watched())
    assert seen[-1] == pytest.approx(reference.energy_saddle, abs=1e-3)


@every_optimizer
@pytest.mark.parametrize("resume_from", [0, -1])
def test_restart_repeats_no_call(kind, resume_from, tmp_path):
    whole, first = start(), start()
    assert kind(whole, logfile=None).run(fmax=0.01, steps=200)
    files = {"restart": tmp_path / "restart.json", "trajectory": tmp_path / "run.traj"}
    assert not kind(first, logfile=None, **files).run(fmax=0.01, steps=2)
    second = start(read(files["trajectory"], resume_from))
    assert kind(second, logfile=None, append_trajectory=True, **files).run(fmax=0.01, steps=200)
    calls = [len(atoms.calc.visited) for atoms in (first, second, whole)]
    assert calls[0] + calls[1] == pytest.approx(calls[2], abs=1)  # the SCF restarts cold
    assert second.get_all_distances() == pytest.approx(whole.get_all_distances(), abs=0.01)


def test_a_restart_file_of_another_search_is_not_followed(tmp_path):
    restart, atoms = tmp_path / "restart.json", start()
    OTGPD(atoms, restart=restart, logfile=None).run(steps=3)
    where = atoms.get_positions()
    other = start(atoms.copy())
    OTGPD(other, restart=restart, logfile=None, seed=1).run(steps=1)
    assert other.calc.visited[0] == pytest.approx(where)
    restart.write_text("[1, 2, 3]")
    with pytest.raises(InputError, match="not a restart file"):
        OTGPD(other, restart=restart)


def test_irun_steps_and_a_tighter_fmax_goes_on():
    atoms = start()
    optimizer = OTGPD(atoms, logfile=None, estimate=False)
    assert list(optimizer.irun(fmax=0.1, steps=2)) == [False] * 3
    assert optimizer.run(fmax=0.1)
    calls = len(atoms.calc.visited)
    assert optimizer.run(fmax=0.1) and len(atoms.calc.visited) == calls
    assert optimizer.run(fmax=0.002, steps=30)
    assert optimizer.record.pes_calls == len(atoms.calc.visited) < 2 * calls
    assert largest_force(atoms) < 0.002


def test_moving_the_atoms_begins_a_new_search():
    atoms = start()
    optimizer = OTGPD(atoms, logfile=None)
    assert optimizer.run(fmax=0.01)
    atoms.rattle(0.02)
    assert optimizer.run(fmax=0.01, steps=50)
    assert largest_force(atoms) < 0.01


@every_optimizer
def test_only_a_first_order_saddle_counts_as_converged(kind):
    minimum = start(stationary(molecule("H2O"))[0])
    assert not kind(minimum, logfile=None).run(fmax=0.05, steps=2)
    linear, energy = stationary(Atoms("HOH", [(0, 0, -0.93), (0, 0, 0), (0, 0, 0.93)]))
    converged = kind(start(linear), logfile=None).run(fmax=0.05, steps=3)
    assert not converged or abs(linear.get_potential_energy() - energy) > 0.01
    flat = molecule("NH3")
    flat.positions[:, 2] = 0.0
    saddle = start(stationary(flat)[0])
    where = saddle.get_positions()
    assert kind(saddle, logfile=None).run(fmax=0.05, steps=1)
    assert saddle.positions == pytest.approx(where)


def test_errors_are_raised_and_an_old_trajectory_is_kept(tmp_path):
    (tmp_path / "old.traj").write_text("precious")
    with pytest.raises(InputError, match="Atoms object"):
        Dimer(FrechetCellFilter(start()), trajectory=tmp_path / "old.traj")
    assert (tmp_path / "old.traj").read_text() == "precious"
    with pytest.raises(InputError, match="no calculator"):
        Dimer(molecule("H2O")).run()
    broken = start(fault=lambda call, energy, slope: (energy if call < 3 else np.nan, slope))
    with pytest.raises(SurfaceError, match="not finite"):
        Dimer(broken, logfile=None).run()
