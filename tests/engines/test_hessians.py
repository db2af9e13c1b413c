import shutil
from contextlib import closing

import numpy as np
import pytest
from ase import Atoms
from support import open_engine, reaction, search_alone

from saddlebench.contract import Point
from saddlebench.engines.pyscf.pyscf_engine import PyscfEngine
from saddlebench.hessian.full import is_derivative
from saddlebench.structures.structure import Structure

HELIUM = Structure.of(Atoms("He2", [(0, 0, 0), (0, 0, 1.3)]))


def passes(hessian, engine):
    def surface(positions):
        return Point(positions, *engine.evaluate(positions))

    basis = HELIUM.space.internal_basis(HELIUM.positions)
    return is_derivative(hessian, surface, HELIUM.positions, basis)


@pytest.mark.parametrize("prefix", ["", "nwchem:"])
def test_an_analytic_hessian_includes_the_dispersion(prefix):
    if prefix and not shutil.which("nwchem"):
        pytest.skip("needs NWChem: apt-get install nwchem")
    options, move = {} if prefix else {"sp_kernel": False}, np.array([[0, 0, 0], [0, 0, 1e-3]])
    with closing(open_engine(f"{prefix}hf-d3/3-21g", HELIUM, options=options)) as engine:
        ahead, behind = (engine.evaluate(HELIUM.positions + sign * move)[1] for sign in (1, -1))
        hessian = engine.hessian(HELIUM.positions)
        assert hessian[5] == pytest.approx((ahead - behind).ravel() / 2e-3, abs=1e-3)
        assert passes(hessian, engine)
        assert not passes(0.98 * hessian, engine)


def test_a_sound_hessian_takes_three_calls():
    start, options = reaction("ammonia_inversion"), {"sp_kernel": False}
    record = search_alone(start, "dlgp", "hf/sto-3g", surface_options=options, verify=True)
    assert (record.verdict, record.verify_calls) == ("first_order", 3)


def test_a_hessian_on_the_usual_grid_is_kept_and_agrees_with_differences(monkeypatch):
    def verified():
        return search_alone(reaction("hcn_isomerisation"), "dlgp", "pbe/sto-3g", verify=True)

    analytic = verified()
    monkeypatch.setattr(PyscfEngine, "child_process", "never")
    monkeypatch.setattr(PyscfEngine, "hessian", lambda *_: None)
    numerical = verified()
    assert (analytic.verify_calls, numerical.verify_calls) == (3, 6)
    assert analytic.thermo.frequencies_cm == pytest.approx(numerical.thermo.frequencies_cm, abs=2)


def test_a_hessian_on_too_coarse_a_grid_gives_way_to_differences():
    start = Atoms("H3", [(0, 0, -0.93), (0, 0, 0), (0, 0, 0.93)])
    options = {"grid_level": 1}
    record = search_alone(start, "dlgp", "m06-2x/sto-3g", surface_options=options, verify=True)
    assert (record.verdict, record.verify_calls) == ("first_order", 3 + 2 * 4)
    assert "differences were used" in record.message
