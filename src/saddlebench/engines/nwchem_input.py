"""NWChem's input file, with the level in its words, and what its output files say."""

import re

import numpy as np
from ase.units import Bohr, Hartree

from saddlebench.arrays import Floats
from saddlebench.engines.base import Job, Model
from saddlebench.engines.functionals import FUNCTIONALS
from saddlebench.engines.levels import HARTREE_FOCK, reference_of, valence_family
from saddlebench.errors import InputError, unknown_name

PREFIX = "job"
VECTORS = f"{PREFIX}.movecs"
HESSIAN = f"{PREFIX}.hess"
LEVEL_COMPLAINTS = ("bas_", "xc_input")
"""How its errors begin when it lacks the basis or the functional."""

_WORDS_PER_MB = 10**6 // 8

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


def input_text(job: Job, positions: Floats, *, socket: str | None, warm: bool, safer: bool) -> str:
    """Serve gradients on the socket or, without one, compute the Hessian."""
    hartree_fock = job.model.method in HARTREE_FOCK
    theory = "scf" if hartree_fock else "dft"
    eighth = max(int(job.options.memory_mb) // 8, 25)
    lines = [
        f"start {PREFIX}",
        "permanent_dir .",
        "scratch_dir .",
        f"memory stack {eighth} mb heap {6 * eighth} mb global {eighth} mb noverify",
        "print low",
        f"charge {job.structure.charge}",
        "geometry units au nocenter noautosym noautoz",
        *(
            f"  {symbol} {x:.12f} {y:.12f} {z:.12f}"
            for symbol, (x, y, z) in zip(job.structure.atoms.symbols, positions / Bohr, strict=True)
        ),
        "end",
        *basis_blocks(job),
        theory,
        f"  vectors input {VECTORS if warm else 'atomic'} output {VECTORS}",
        f"  semidirect memsize {5 * eighth * _WORDS_PER_MB} filesize 0",
        *(_scf if hartree_fock else _dft)(job, safer),
        "end",
    ]
    if socket is None:
        lines += [f"task {theory} hessian"]
    else:
        lines += ["driver", f"  socket unix {socket}", "end", f"task {theory} optimize"]
    return "\n".join([*lines, ""])


def _scf(job: Job, safer: bool) -> list[str]:
    lines = [
        f"  {reference_of(job)}hf",
        f"  nopen {job.structure.multiplicity - 1}",
        "  thresh 1e-6",
        f"  maxiter {500 if safer else 200}",
    ]
    # Without the switch to Newton steps, which overshoot where the orbital Hessian is soft.
    return [*lines, "  nr 0.0", "  tol2e 1e-12"] if safer else lines


def _dft(job: Job, safer: bool) -> list[str]:
    lines = [
        f"  xc {xc_line(job.model)}",
        f"  mult {job.structure.multiplicity}",
        *(["  odft"] if reference_of(job) == "u" else []),
        "  grid fine",
        "  convergence energy 1e-8 density 1e-6 gradient 1e-5",
        "  maxiter 200",
    ]
    return [*lines, "  cgmin"] if safer else lines


def parse_hessian(text: str, n_atoms: int) -> Floats:
    """Return eV/Å² from the lower triangle that NWChem writes."""
    hessian = np.zeros((3 * n_atoms, 3 * n_atoms))
    hessian[np.tril_indices_from(hessian)] = np.array(text.replace("D", "E").split(), dtype=float)
    return (hessian + np.tril(hessian, -1).T) * (Hartree / Bohr**2)


def complaint(output: str) -> str:
    """Pick the cause out of a failed run's output."""
    ruled = re.search(r"^ -{72}\n (?!-)(.*\S)", output, re.MULTILINE)
    text = ruled[1] if ruled else " ".join(output.strip().splitlines()[-3:])
    return " ".join(text.split())[:300]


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
        from saddlebench.engines.pyscf.library import check_basis, functions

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
    from saddlebench.engines.pyscf.library import core_potentials, functions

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
