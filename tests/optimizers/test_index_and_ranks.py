"""An optimizer checks the index, and resumes alike after a second mode and on several ranks."""

import multiprocessing
from pathlib import Path

import numpy as np
import pytest
from ase.build import add_adsorbate, fcc100
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.optimize import BFGS
from ase.parallel import DummyMPI, world
from ase.vibrations import Vibrations
from support import open_engine

from saddlebench import Dimer, find_saddle
from saddlebench.calls.counted import CountedSurface
from saddlebench.contract import Point
from saddlebench.hessian.lowest_modes import lowest_modes
from saddlebench.structures.structure import Structure


class Counting(EMT):
    """With a barrier, every call waits for all ranks."""

    calls, barrier = 0, None

    def calculate(self, *args):
        self.calls += 1
        if self.barrier:
            self.barrier.wait(20)
        super().calculate(*args)


def adatom(site, shift):
    slab = fcc100("Al", (2, 2, 2), vacuum=6.0)
    slab.set_constraint(FixAtoms(range(8)))
    add_adsorbate(slab, "Au", 2.3, site)
    slab.positions[-1, :2] += shift
    slab.calc = Counting()
    return slab


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imaginary_modes(slab):
    vibrations = Vibrations(slab, indices=[8])
    vibrations.run()
    count = (vibrations.get_frequencies().imag > 0).sum()
    vibrations.clean()
    return count


def test_a_second_order_point_is_left_and_never_solved():
    assert Dimer(top := adatom("ontop", (0.03, 0)), estimate=False, logfile=None).run(fmax=0.01)
    assert imaginary_modes(top) == 2
    optimizer = Dimer(slab := adatom("ontop", (0.03, 0)), logfile=None)
    for converged in optimizer.irun(fmax=0.01, steps=100):
        record = optimizer.record
        assert (record.solved, record.status) == (
            converged,
            "converged" if converged else "max_calls",
        )
    assert converged and imaginary_modes(slab) == 1


def test_two_equal_negative_modes_are_both_seen():
    slab = adatom("ontop", 0)
    BFGS(slab, logfile=None).run(fmax=1e-3)  # which keeps the symmetry
    assert imaginary_modes(slab) == 2
    top = Point(slab.get_positions(), slab.get_potential_energy(), -slab.get_forces())
    structure = Structure.of(slab)
    for angle in np.linspace(0, np.pi, 12):
        mode, surface = (
            np.zeros((9, 3)),
            CountedSurface(open_engine("emt", structure), structure.space),
        )
        mode[-1] = np.cos(angle), np.sin(angle), 0
        assert lowest_modes(structure.space, top, surface, mode, 1, 0.01, 40).negative_modes == 2


def test_short_jobs_get_past_a_second_negative_mode_and_repeat_no_call():
    assert Dimer(whole := adatom("ontop", (0.03, 0)), logfile=None).run(fmax=0.01)
    calls, converged = [], False
    while not converged and len(calls) < 20:
        with Dimer(
            slab := adatom("ontop", (0.03, 0)), restart="hop.json", logfile=None
        ) as optimizer:
            converged = optimizer.run(fmax=0.01, steps=8)
        calls.append(slab.calc.calls)
    assert converged and len(calls) > 2 and sum(calls) == whole.calc.calls
    assert slab.positions == pytest.approx(whole.positions)


def by_optimizer(slab, folder, limit):
    with Dimer(slab, restart=f"{folder}/hop.json", logfile=f"{folder}/hop.log") as optimizer:
        optimizer.run(fmax=0.01, steps=limit)
    return optimizer.record


def by_function(slab, folder, limit):
    return find_saddle(slab, "dimer", out=folder, max_calls=3 * limit)


def on_ranks(size, search, limit):
    """Forked processes stand for the ranks. Return each one's calls, made and counted."""
    context = multiprocessing.get_context("fork")
    barrier, results = context.Barrier(size), context.Queue()

    def work(rank):
        world.comm = comm = DummyMPI()
        comm.rank, comm.size, comm.barrier = rank, size, lambda: barrier.wait(20)
        slab = adatom("hollow", (1.1, 0))
        slab.calc.barrier = barrier
        record = search(slab, f"on-{size}", limit)
        results.put((slab.calc.calls, record.pes_calls, record.solved))

    ranks = [context.Process(target=work, args=(rank,)) for rank in range(size)]
    for one in ranks:
        one.start()
    found = [results.get(timeout=120) for _ in ranks]
    for one in ranks:
        one.join()
    return found


@pytest.mark.parametrize("search", [by_optimizer, by_function])
def test_two_ranks_write_and_resume_as_one_does(search):
    for limit in (2, 60):
        (alone,) = on_ranks(1, search, limit)
        assert on_ranks(2, search, limit) == [alone, alone]
    assert alone[2]
    lines = [
        sorted(
            f.read_text().count("\n") for p in ("*.jsonl", "*.log") for f in Path(folder).rglob(p)
        )
        for folder in ("on-1", "on-2")
    ]
    assert lines[0] == lines[1]
