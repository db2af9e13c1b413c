"""An optimizer that is used again after the user has changed its problem, or has closed it."""

import numpy as np
import pytest
from ase.constraints import FixAtoms
from support import Watched, reaction
from tblite.ase import TBLite

from saddlebench import DLGP, OTGPD


def largest_force(atoms):
    return np.linalg.norm(atoms.get_forces(), axis=1).max()


@pytest.mark.parametrize("restart", [None, "restart.json"])
def test_the_search_goes_on_after_a_parameter_of_the_calculator_changes(restart, tmp_path):
    atoms = reaction("hcn_isomerisation")
    atoms.calc = TBLite(method="GFN1-xTB", verbosity=0)
    optimizer = OTGPD(atoms, logfile=None, restart=restart and tmp_path / restart)
    assert optimizer.run(fmax=0.01)
    atoms.calc.set(method="GFN2-xTB")
    assert largest_force(atoms) > 0.1 and not optimizer.converged()
    assert optimizer.run(fmax=0.01) and largest_force(atoms) < 0.01
    assert optimizer.record.energy_saddle == pytest.approx(-146.598, abs=1e-3)


def test_a_calculator_that_was_reset_is_asked_again():
    atoms = reaction("hcn_isomerisation")
    atoms.calc = Watched("gfn1")
    optimizer = OTGPD(atoms, logfile=None)
    assert optimizer.run(fmax=0.01)
    atoms.calc.surface, atoms.calc.engine = "gfn2", None
    atoms.calc.reset()
    assert optimizer.run(fmax=0.01) and largest_force(atoms) < 0.01


def test_the_search_goes_on_after_atoms_are_set_free():
    atoms = reaction("hcn_isomerisation")
    atoms.calc, atoms.constraints = Watched(), [FixAtoms([0, 1])]
    optimizer = DLGP(atoms, logfile=None)
    assert optimizer.run(fmax=0.01)
    atoms.set_constraint()
    assert largest_force(atoms) > 0.1
    assert optimizer.run(fmax=0.01) and largest_force(atoms) < 0.01


@pytest.mark.parametrize(("steps", "status"), [(1, "max_calls"), (50, "converged")])
def test_the_record_outlives_the_optimizer(steps, status):
    atoms = reaction("hcn_isomerisation")
    atoms.calc = Watched()
    with DLGP(atoms, logfile=None) as optimizer:
        seen = []
        optimizer.attach(lambda: seen.append(optimizer.record.pes_calls))
        optimizer.run(fmax=0.01, steps=steps)
    calls = len(atoms.calc.visited)
    record = optimizer.record
    assert (record.status, record.pes_calls + record.verify_calls) == (status, calls)
    assert len(atoms.calc.visited) == calls and record.pes_calls == seen[-1]
