"""What the engines for METHOD/BASIS have in common, and what a basis's name says."""

import re

from saddlebench.engines.base import Engine, Job, Model
from saddlebench.engines.functionals import Dispersion, refuse_incomplete, split_method, squashed
from saddlebench.errors import InputError

_SPELLINGS = {
    r"([346])(311?|21)(\+*g\**)": r"\1-\2\3",
    r"6(311?\+*g)d": r"6-\1*",
    r"6(311?\+*g)d,p": r"6-\1**",
    r"sto(\d)g": r"sto-\1g",
    r"def2(m?[stq]z?vpp?d?)": r"def2-\1",
    r"madef2([stq]z?vpp?)": r"ma-def2-\1",
    r"ccp(w?c?v[dtq56]z)": r"cc-p\1",
    r"augccp(w?c?v[dtq56]z)": r"aug-cc-p\1",
    r"(lanl2dz|crenb[ls]|sbkjc)(?:vdz)?ecp": r"\1",
    r"stuttgart(rlc|rsc)(?:1997ecp|(?<=rlc)ecp)": r"stuttgart-\1",
}
_VALENCE_FAMILIES = (
    # The name; the lightest element with a core potential; where PySCF keeps the potentials.
    (r"(ma)?def2.*", 37, "def2-tzvp"),
    (r"(aug)?ccp(wc)?v.zpp", 1, "cc-pvdz-pp"),
    (r"(ccecp(?:he|reg|28|36)?)(aug)?ccpv.z", 1, r"\1"),
    (r"bfdv.z", 1, "bfd-pp"),
    (r"qavgvszps", 3, "ecp-q-vszp"),
    (r"sdd", 19, "stuttgart-rsc"),
    (r"dhf.*|pob.*", 37, ""),
    (r".*lanl.*|haywadt.*", 11, ""),
    (r".*(crenb|sbkjc|stuttgart|ecp).*|sdb.*", 3, ""),
    (r".*zpp(nr)?|minisbsip1|dzq|ptmdzp", 1, ""),
)
_NOT_FOR_ORBITALS = {
    r".*(fit(ting|21)?|ri|jk|etb)|weigend|demon|ahlrichs|sapgrasp.*": (
        "is an auxiliary basis, made to fit densities and not orbitals"
    ),
    r".*([^+]diffuse|polarization|tight|coreset)|corevalence.*|dunninghay.*rydberg": (
        "holds only functions that are added to another basis"
    ),
    r"ccecp(he|reg|28|36)?|bfd(pp)?|def2ecp|dhfecp|ecpqvszp": (
        "is a core potential with no functions. Name a basis that goes with it"
    ),
    r".*gth.*": "needs a GTH pseudopotential fitted to the functional, which is not applied",
}

# METHOD/BASIS goes into NWChem's input file, so it holds nothing that could begin a new directive.
_LEVEL = re.compile(r"(df-)?([\w+*.,()-]+)/([\w+*.,()-]+)", re.ASCII)

HARTREE_FOCK = ("hf",)


def usual_spelling(basis: str) -> str:
    """Return the spelling that both engines know, or else the name as it is."""
    if "(p)" not in basis:  # def2-SV(P) is not def2-SVP
        for pattern, spelling in _SPELLINGS.items():
            if match := re.fullmatch(pattern, squashed(basis)):
                return match.expand(spelling)
    return basis


def valence_family(basis: str) -> tuple[int, str] | None:
    """Return the lightest element that lacks its core, and PySCF's name for the potentials."""
    for pattern, lightest, potentials in _VALENCE_FAMILIES:
        if match := re.fullmatch(pattern, squashed(basis)):
            return lightest, match.expand(potentials) or basis
    return None


def refuse_unfit(basis: str) -> None:
    """Raise InputError for a name that an engine would load, but not as a whole orbital basis."""
    for pattern, why in _NOT_FOR_ORBITALS.items():
        if re.fullmatch(pattern, squashed(basis)):
            raise InputError(f"The basis {basis} {why}.")
    pople = re.fullmatch(r"[346]-?[23]11?\+*g(.*\(.*)", basis)
    if pople and not re.fullmatch(r"\([23]?d(2?f)?(,[23]?p(2?d)?)?\)", pople[1]):
        raise InputError(f"Cannot read the polarisation functions {pople[1]} of the basis {basis}.")


class LevelEngine(Engine):
    """An engine for METHOD/BASIS. Its subclass adds `dispersion` to what its program computes."""

    @classmethod
    def model_named(cls, name: str) -> Model | None:
        if (level := _LEVEL.fullmatch(name.lower().replace("ω", "w"))) is None:
            return None
        reference, method, dispersion = split_method(level[2])
        return Model(method, usual_spelling(level[3]), bool(level[1]), reference, dispersion)

    @classmethod
    def check_model(cls, source: str, model: Model, options: object) -> None:
        """Raise InputError for a level that neither engine computes in full."""
        refuse_incomplete(model.method, model.dispersion)
        refuse_unfit(model.basis)
        Dispersion(model, [1])

    @classmethod
    def check(cls, job: Job) -> None:
        """Raise InputError if the spin or an element does not suit the method."""
        method, multiplicity = job.model.method, job.structure.multiplicity
        if job.model.reference == "r" and multiplicity > 1:
            raise InputError(
                f"r{method} needs a singlet, not multiplicity {multiplicity}. Use {method}."
            )
        Dispersion(job.model, job.structure.atoms.numbers)

    def __init__(self, job: Job) -> None:
        self.job = job
        self.dispersion = Dispersion(job.model, job.structure.atoms.numbers, job.structure.charge)


def reference_of(job: Job) -> str:
    """Return `r`, `u` or `ro`. Unless the name says otherwise, only singlets are restricted."""
    if job.structure.multiplicity == 1:
        return "u" if job.model.reference == "u" else "r"
    return job.model.reference or "u"
