"""What the engines for METHOD/BASIS have in common."""

import re

from saddlebench.engines.base import Job, Model
from saddlebench.errors import InputError

# METHOD/BASIS goes into NWChem's input file, so it holds nothing that could begin a new directive.
_LEVEL = re.compile(r"([\w+*.,()-]+)/([\w+*.,()-]+)", re.ASCII)

HARTREE_FOCK = ("hf", "rhf", "uhf")


def level_named(name: str) -> Model | None:
    level = _LEVEL.fullmatch(name.lower())
    return Model(level[1], level[2]) if level else None


def is_unrestricted(job: Job) -> bool:
    """Singlets are restricted unless the method is `uhf`; all other states are unrestricted."""
    method, multiplicity = job.model.method, job.structure.multiplicity
    if method == "rhf" and multiplicity > 1:
        raise InputError(f"rhf needs a singlet, not multiplicity {multiplicity}. Use hf.")
    return multiplicity > 1 or method == "uhf"
