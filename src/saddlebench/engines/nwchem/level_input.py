"""A level in NWChem's words. It runs LDA, or a part of the method, for some names it accepts."""

from saddlebench.engines.base import Job, Model
from saddlebench.engines.basis_sets import valence_family
from saddlebench.engines.functionals import FUNCTIONALS
from saddlebench.errors import InputError, unknown_name

OWN_KEYWORDS = (
    *("acm", "b1b95", "b3p86", "bb1k", "becke97", "becke97-1", "becke97-2", "becke97-3"),
    *("becke97gga1", "becke98", "beckehandh", "bop", "ft97", "hcth", "hcth120"),
    *("hcth147", "hcth407", "hcth407p", "hcthp14", "m08-so", "m11-l", "mpw1b95", "mpwb1k"),
    *("pbe96", "pbeop", "pwb6k", "sogga", "sogga11", "sogga11-x", "vs98", "xctpssh"),
    *("kt1", "kt2", "mvs", "revm06", "revm06-l", "hle16", "ncap", "scan0", "scanl"),
    *("slater", "becke88", "hfexch"),
    "r2scan",  # older releases than 7.2 refuse it themselves
)
"""Those that are a whole functional in one word, with no further directive."""
_SHELLS = "spdfghik"


def xc_line(model: Model) -> str:
    """Raise InputError unless NWChem is known to compute the functional in full."""
    method = model.method
    if method in OWN_KEYWORDS:
        return method
    if method not in FUNCTIONALS:
        known = [name for name, functional in FUNCTIONALS.items() if functional.nwchem]
        error = unknown_name("NWChem functional", method, ["hf", *known, *OWN_KEYWORDS])
        raise InputError(f"{error} Without `nwchem:`, PySCF has more.")
    if line := FUNCTIONALS[method].nwchem:
        return line
    why = "is not set up"
    if method.startswith(("wb97", "cam-", "hse")):
        why = "is range-separated, which is not set up"
    elif method.endswith("-v"):
        why = "has VV10 correlation, which is not set up"
    raise InputError(f"The functional {method} {why} on NWChem. Leave out `nwchem:` for PySCF.")


def basis_blocks(job: Job) -> list[str]:
    """Return the basis and its core potentials. Functions are spherical, as in PySCF.

    NWChem's library adds no potentials by itself, so a valence family is written out from PySCF's.
    """
    basis, atoms = job.model.basis, job.structure.atoms
    if family := valence_family(basis):
        from saddlebench.engines.pyscf.basis_library import check_basis, functions

        symbols = sorted(set(atoms.symbols))
        if all(functions(basis, symbol) for symbol in symbols):
            check_basis(basis, symbols)
            return _written_out(basis, symbols)
        if heavy := sorted(set(atoms.symbols[atoms.numbers >= family[0]])):
            raise InputError(
                f"On NWChem, the basis {basis} needs core potentials for {', '.join(heavy)}. They "
                "come with the functions from PySCF's library, which lacks it for these elements."
            )
    return ["basis spherical noprint", f"  * library {basis}", "end"]


def _written_out(basis: str, symbols: list[str]) -> list[str]:
    from saddlebench.engines.pyscf.basis_library import core_potentials, functions

    lines = ["basis spherical noprint"]
    for symbol in symbols:
        for momentum, *rows in functions(basis, symbol):
            # One contraction at a time: NWChem's potentials cannot take general ones.
            for column in range(1, len(rows[0])):
                lines.append(f"{symbol} {_SHELLS[momentum]}")
                lines += [f"  {row[0]:.12e} {row[column]:.12e}" for row in rows if row[column]]
    if potentials := core_potentials(basis, symbols):
        lines += ["end", "ecp noprint"]
    for symbol, (electrons, channels) in sorted(potentials.items()):
        lines.append(f"{symbol} nelec {electrons}")
        for momentum, by_power in channels:
            terms = [(power, *term[:2]) for power, found in enumerate(by_power) for term in found]
            lines.append(f"{symbol} {'ul' if momentum < 0 else _SHELLS[momentum]}")
            lines += [f"  {n} {a:.12e} {c:.12e}" for n, a, c in terms or [(2, 1.0, 0.0)]]
    return [*lines, "end"]
