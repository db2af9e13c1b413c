"""MP2, double hybrids and coupled cluster on PySCF: energies alone, with a frozen core."""

import re
from typing import Any, NamedTuple

import numpy as np

from saddlebench.engines.base import Job, Model
from saddlebench.engines.functionals import Dispersion, squashed
from saddlebench.engines.levels import LevelEngine, refuse_unfit
from saddlebench.engines.pyscf import library
from saddlebench.engines.pyscf.pyscf_engine import PyscfEngine, pyscf_molecule
from saddlebench.errors import InputError, SurfaceError


class SecondOrder(NamedTuple):
    functional: str
    opposite_spins: float
    same_spins: float


_SECOND_ORDER = {
    "mp2": SecondOrder("hf", 1, 1),
    "scsmp2": SecondOrder("hf", 6 / 5, 1 / 3),
    "b2plyp": SecondOrder("0.53*hf+0.47*b88,0.73*lyp", 0.27, 0.27),
    "b2gpplyp": SecondOrder("0.65*hf+0.35*b88,0.64*lyp", 0.36, 0.36),
    "pbe0dh": SecondOrder("0.5*hf+0.5*pbe,0.875*pbe", 0.125, 0.125),
}
_METHOD = re.compile(
    rf"(?:ri)?([ru]?)({'|'.join(_SECOND_ORDER)}|ccsd|ccsd\(t\))(?:g?(d3bj|d3zero|d3|d4))?"
)
_FLOPS = 5e9  # of one core, in these contractions
_ITERATIONS = 15


class CorrelatedEngine(PyscfEngine):
    """The second-order methods always fit the density."""

    names = ("mp2/cc-pvtz", "b2gp-plyp-d3bj/def2-tzvp", "ccsd(t)/cc-pvtz")

    @classmethod
    def model_named(cls, name: str) -> Model | None:
        if (model := LevelEngine.model_named(name)) is None:
            return None
        written = name.lower().removeprefix("df-").partition("/")[0]
        # CCSD(T) is not CCSDT.
        if not (found := _METHOD.fullmatch("(t)".join(map(squashed, written.split("(t)"))))):
            return None
        reference, method, dispersion = found.groups("")
        dispersion = "d3zero" if dispersion == "d3" else dispersion
        return Model(method, model.basis, method in _SECOND_ORDER, reference, dispersion)

    @classmethod
    def check_model(cls, source: str, model: Model, options: object) -> None:
        if model.dispersion and _functional_of(model) == "hf":
            raise InputError(f"{source} would count dispersion twice.")
        refuse_unfit(model.basis)
        Dispersion(model, [1])
        library.check_basis(model.basis, [])

    @classmethod
    def needs(cls, job: Job) -> tuple[float, float]:
        molecule = pyscf_molecule(job.model.basis, job.structure)
        functions, spins = molecule.nao, 3 if job.structure.multiplicity > 1 else 1
        filled, empty = max(molecule.nelec) - _core(molecule), functions - max(molecule.nelec)
        if job.model.method in _SECOND_ORDER:
            numbers, steps = 3 * functions * filled * empty, 3 * functions * (filled * empty) ** 2
        else:
            numbers, steps = 12 * (filled * empty) ** 2, 2 * _ITERATIONS * filled**2 * empty**4
            steps += 2 * filled**3 * empty**4 * (job.model.method == "ccsd(t)")
        return 8e-6 * spins * numbers, spins * steps / _FLOPS / job.threads

    def evaluate(self, positions: Any) -> Any:
        raise SurfaceError(f"{self.job.source} has no forces.")

    @property
    def _functional(self) -> str:
        return _functional_of(self.job.model)

    def _correlation(self, field: Any) -> tuple[float, float | None]:
        frozen = _core(field.mol)
        if field.mol.nelectron - 2 * frozen < 2 or field.mol.nao == min(field.mol.nelec):
            return 0.0, None
        if parts := _SECOND_ORDER.get(self.job.model.method):
            return _second_order(field, frozen, parts), None
        from pyscf import cc

        solver = cc.CCSD(field, frozen=frozen or None).set(max_cycle=100)
        integrals = solver.ao2mo()
        solver.kernel(eris=integrals)
        if not solver.converged:
            raise SurfaceError("The coupled-cluster equations did not converge.")
        has_triples = self.job.model.method == "ccsd(t)" and field.mol.nelectron - 2 * frozen > 2
        triples = solver.ccsd_t(eris=integrals) if has_triples else 0.0
        singles = solver.t1 if isinstance(solver.t1, tuple) else [solver.t1] * 2
        square = sum(np.vdot(one, one) for one in singles) / 2
        return solver.e_corr + triples, float(np.sqrt(square / (field.mol.nelectron - 2 * frozen)))


def _functional_of(model: Model) -> str:
    return _SECOND_ORDER[model.method].functional if model.method in _SECOND_ORDER else "hf"


def _core(molecule: Any) -> int:
    from pyscf.data.elements import chemcore

    return min(chemcore(molecule), *molecule.nelec)


def _second_order(field: Any, frozen: int, parts: SecondOrder) -> float:
    """On the orbitals and their energies as they are, as a double hybrid defines it."""
    from pyscf import df, scf
    from pyscf.mp import dfmp2, dfump2

    is_open = field.istype("UHF")
    orbitals = (scf.uhf.UHF if is_open else scf.hf.RHF)(field.mol)
    for name in ("mo_coeff", "mo_occ", "mo_energy", "e_tot", "converged"):
        setattr(orbitals, name, getattr(field, name))
    solver = (dfump2.DFUMP2 if is_open else dfmp2.DFMP2)(orbitals, frozen=frozen or None)
    solver.with_df = df.DF(field.mol, df.make_auxbasis(field.mol, mp2fit=True))
    found = solver.init_amps(eris=solver.ao2mo(), with_t2=False)[0]
    return parts.opposite_spins * found.e_corr_os + parts.same_spins * found.e_corr_ss
