"""What PySCF is asked for. PySCF itself takes a second to load, which `calculation` does."""

import io
from dataclasses import dataclass

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.engines.base import Engine, Job, Model
from saddlebench.engines.levels import (
    HARTREE_FOCK,
    check_name,
    check_structure,
    is_the_benchmarks_kind,
    level_named,
)
from saddlebench.keywords import require_positive


@dataclass(frozen=True)
class PyscfOptions:
    memory_mb: float = 2000
    grid_level: float = 3
    sp_kernel: bool = True
    solvent: str | None = None

    def __post_init__(self) -> None:
        require_positive(self, "surface option")

    @property
    def solvation(self) -> str:
        if self.solvent is None:
            return ""
        from saddlebench.engines.pyscf.library import dielectric

        return f"{dielectric(self.solvent)[0]} (IEF-PCM)"


class PyscfEngine(Engine):
    names = ("hf/3-21g", "df-hf/3-21g", "b3lyp/6-31g*")
    Options = PyscfOptions

    @classmethod
    def model_named(cls, name: str) -> Model | None:
        return level_named(name)

    @classmethod
    def check_model(cls, source: str, model: Model, options: PyscfOptions) -> None:
        if options.solvent is not None:
            from saddlebench.engines.pyscf.library import dielectric

            dielectric(options.solvent)
        check_name(model)
        if model.method not in HARTREE_FOCK:
            from saddlebench.engines.pyscf.library import check_functional

            check_functional(model)
        if not is_the_benchmarks_kind(model):
            from saddlebench.engines.pyscf.library import check_basis

            check_basis(model.basis, [])

    @classmethod
    def check(cls, job: Job) -> None:
        check_structure(job)
        atoms = job.structure.atoms
        if not is_the_benchmarks_kind(job.model, atoms.numbers.max()):
            from saddlebench.engines.pyscf.library import check_basis

            check_basis(job.model.basis, sorted(set(atoms.symbols)))

    @classmethod
    def warm_up(cls, job: Job) -> None:
        if job.model.method in HARTREE_FOCK:
            cls(job)  # compiles the sp kernel

    def __init__(self, job: Job) -> None:
        from saddlebench.engines.pyscf.calculation import Calculation

        self._calculation = Calculation(job)

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        return self._calculation.evaluate(positions)

    def hessian(self, positions: Floats) -> Floats | None:
        return self._calculation.hessian(positions)

    def spin_squared(self) -> float | None:
        return self._calculation.spin_squared

    def state(self) -> bytes | None:
        if self._calculation.density is None:
            return None
        stream = io.BytesIO()
        np.save(stream, self._calculation.density)
        return stream.getvalue()

    def restore(self, state: bytes) -> None:
        self._calculation.density = np.load(io.BytesIO(state))

    def details(self) -> dict[str, str]:
        return self._calculation.details
