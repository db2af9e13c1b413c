"""What the engines for METHOD/BASIS have in common."""

import re
from typing import TYPE_CHECKING

from saddlebench.engines.base import Job, Model
from saddlebench.engines.basis_sets import refuse_unfit, usual_spelling
from saddlebench.engines.functionals import refuse_incomplete, split_method
from saddlebench.errors import InputError

if TYPE_CHECKING:
    from saddlebench.engines.dispersion import Dispersion

# METHOD/BASIS goes into NWChem's input file, so it holds nothing that could begin a new directive.
_LEVEL = re.compile(r"(df-)?([\w+*.,()-]+)/([\w+*.,()-]+)", re.ASCII)
_LAST_3_21G_ELEMENT = 53

HARTREE_FOCK = ("hf",)


def level_named(name: str) -> Model | None:
    level = _LEVEL.fullmatch(name.lower().replace("ω", "w"))
    if level is None:
        return None
    reference, method, dispersion = split_method(level[2])
    return Model(method, usual_spelling(level[3]), bool(level[1]), reference, dispersion)


def check_name(model: Model) -> None:
    """Raise InputError for a level that neither engine computes in full."""
    if not is_the_benchmarks_kind(model):
        refuse_incomplete(model.method, model.dispersion)
        refuse_unfit(model.basis)
    if model.dispersion:
        from saddlebench.engines.dispersion import Dispersion

        Dispersion(model, [1])


def check_structure(job: Job) -> None:
    """Raise InputError if the spin or an element does not suit the method."""
    model, multiplicity = job.model, job.structure.multiplicity
    if model.reference == "r" and multiplicity > 1:
        raise InputError(
            f"r{model.method} needs a singlet, not multiplicity {multiplicity}. Use {model.method}."
        )
    dispersion_of(job)


def dispersion_of(job: Job) -> "Dispersion | None":
    if not job.model.dispersion:
        return None
    from saddlebench.engines.dispersion import Dispersion

    return Dispersion(job.model, job.structure.atoms.numbers, job.structure.charge)


def reference_of(job: Job) -> str:
    """Return `r`, `u` or `ro`. Unless the name says otherwise, only singlets are restricted."""
    if job.structure.multiplicity == 1:
        return "u" if job.model.reference == "u" else "r"
    return job.model.reference or "u"


def is_the_benchmarks_kind(model: Model, heaviest: int = 1) -> bool:
    """These need no look into PySCF's library, which spares each search its import."""
    small = model.basis in ("3-21g", "sto-3g") and heaviest <= _LAST_3_21G_ELEMENT
    return small and model.method in HARTREE_FOCK
