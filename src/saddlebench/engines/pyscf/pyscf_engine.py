"""What PySCF is asked for. PySCF itself takes a second to load, which `calculation` does."""

import io
from dataclasses import dataclass, replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.engines.base import Engine, Job, Model
from saddlebench.engines.levels import HARTREE_FOCK, is_unrestricted, level_named
from saddlebench.keywords import require_positive

_LAST_3_21G_ELEMENT = 53


@dataclass(frozen=True)
class PyscfOptions:
    memory_mb: float = 2000
    grid_level: float = 3
    sp_kernel: bool = True

    def __post_init__(self) -> None:
        require_positive(self, "surface option")


class PyscfEngine(Engine):
    names = ("hf/3-21g", "df-hf/3-21g", "b3lyp/6-31g*")
    Options = PyscfOptions

    @classmethod
    def model_named(cls, name: str) -> Model | None:
        model = level_named(name)
        if model and model.method.startswith("df-"):
            return replace(model, method=model.method.removeprefix("df-"), density_fitting=True)
        return model

    @classmethod
    def check_model(cls, source: str, model: Model, options: PyscfOptions) -> None:
        if not _is_the_benchmarks_kind(model):
            from saddlebench.engines.pyscf.library import check_level

            check_level(model, [])

    @classmethod
    def check(cls, job: Job) -> None:
        is_unrestricted(job)
        atoms = job.structure.atoms
        if not _is_the_benchmarks_kind(job.model) or atoms.numbers.max() > _LAST_3_21G_ELEMENT:
            from saddlebench.engines.pyscf.library import check_level

            check_level(job.model, sorted(set(atoms.symbols)))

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


def _is_the_benchmarks_kind(model: Model) -> bool:
    """These need no look into PySCF's library, which spares each search its import."""
    return model.method in HARTREE_FOCK and model.basis in ("3-21g", "sto-3g")
