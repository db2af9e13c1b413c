"""The functionals, solvents, bases and core potentials that PySCF has or can be given.

PySCF takes a second to load, so each function imports it when it is needed.
"""

import os
import re
import warnings
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from ase.data import atomic_numbers, chemical_symbols
from threadpoolctl import threadpool_info

from saddlebench.engines.base import Model
from saddlebench.engines.functionals import FUNCTIONALS
from saddlebench.engines.levels import valence_family
from saddlebench.engines.solvents import solvent_named
from saddlebench.errors import InputError, unknown_name

_PARTS_LEFT_OUT = {
    r".*(_D3?|_DLDF|_DLB97|_DL|_CF22D|_COACH)": "a dispersion term",
    r".*_3C": "the corrections of a composite method",
    r".*(VDW|RVV10)": "a kind of nonlocal correlation",
}
"""By libxc's name of the functional."""
_HAS_ENERGY = 1  # libxc's XC_FLAGS_HAVE_EXC

_WITH_AVX2 = ("Haswell", "Zen", "SkylakeX", "Cooperlake", "SapphireRapids")
_COMMON = ("sto-3g", "3-21g", "6-31g", "6-31g*", "6-31g**", "def2-svp", "def2-tzvp", "cc-pvdz")
_NOT_FOUND = (RuntimeError, KeyError, ValueError, OSError, AssertionError, TypeError)
_FITTING_BASIS = "def2-svp-jkfit"
_LAST_WITHOUT_DEF2_CORE = 36
_WITH_2D = "6-311+g(2d,p)"
_SDD_METALS = (*range(21, 31), *range(39, 49))
_LEAST_1S_BINDING = 0.85
"""The share of a one-electron ion's energy that any basis with core functions recovers."""


def load_with_fast_blas() -> None:
    """PySCF's wheels carry an OpenBLAS that takes any processor since 2018 for a Pentium 4.

    Told what NumPy's has found, it multiplies matrices four times as fast.
    """
    has_avx2 = any(one.get("architecture") in _WITH_AVX2 for one in threadpool_info())
    if has_avx2 and "OPENBLAS_CORETYPE" not in os.environ:
        os.environ["OPENBLAS_CORETYPE"] = "Haswell"
        try:
            import pyscf.lib  # noqa: F401
        finally:
            del os.environ["OPENBLAS_CORETYPE"]


def libxc_name(method: str) -> str:
    """Outside a formula a hyphen belongs to the name, though PySCF would read a minus."""
    if method in FUNCTIONALS:
        return FUNCTIONALS[method].libxc
    return method if "*" in method else method.replace("-", "_")


def check_functional(model: Model) -> None:
    """Raise InputError unless the name is that of a whole functional."""
    from pyscf.dft import libxc

    method, name = model.method, libxc_name(model.method)
    try:
        (exact_exchange, *_), terms = libxc.parse_xc(name)
        parts = [_libxc_names()[int(number)] for number, _ in terms]
    except (KeyError, ValueError, IndexError, NotImplementedError, AssertionError):
        error = unknown_name("functional", method, FUNCTIONALS)
        raise InputError(f"{error} So is any other whole functional of libxc.") from None
    if method in FUNCTIONALS and FUNCTIONALS[method].dispersion:
        return
    if model.dispersion and libxc.is_nlc(name):
        raise InputError(f"{method} has VV10, so {model.dispersion} would count dispersion twice.")
    for pattern, missing in _PARTS_LEFT_OUT.items():
        if any(re.fullmatch(pattern, part) for part in parts):
            raise InputError(f"The functional {method} includes {missing} that is not computed.")
    if not (parts or exact_exchange) or any(re.search("_K_|_[12]D", part) for part in parts):
        raise InputError(f"{method} is no exchange-correlation functional for molecules.")
    if libxc.needs_laplacian(name) or not all(map(_has_energy, parts)):
        raise InputError(f"PySCF cannot compute an energy and forces with the functional {method}.")
    # With a comma, the user has said what the exchange and the correlation are.
    if "," not in name and len(parts) == 1 and not exact_exchange and "_C_" in parts[0]:
        raise InputError(f"{method} is a correlation functional alone, with no exchange.")


def dielectric(solvent: str) -> tuple[str, float]:
    """Return the solvent's name in PySCF's table, and its dielectric constant."""
    from pyscf.solvent.smd import solvent_db

    table = {name.lower(): values[5] for name, values in solvent_db.items() if name}
    if name := solvent_named(solvent, list(table)):
        return name, table[name]
    hint = str(unknown_name("solvent", solvent, table)).partition(" Valid:")[0]
    raise InputError(f"{hint} PySCF has those of the Minnesota solvent table, such as water.")


@cache
def _libxc_names() -> dict[int, str]:
    from pyscf.dft import libxc

    return {int(number): name for name, number in libxc.available_libxc_functionals().items()}


def _has_energy(part: str) -> bool:
    """libxc ends the process when asked for the energy of a mere potential, such as LB94."""
    import ctypes

    from pyscf.dft import libxc

    library, (functional,) = libxc._itrf, libxc._get_xc(part).xc_objs
    get_info = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(("xc_func_get_info", library))
    return bool(library.xc_func_info_get_flags(ctypes.c_void_p(get_info(functional))) & _HAS_ENERGY)


def check_basis(basis: str, symbols: list[str]) -> None:
    """Raise InputError unless every electron of these elements has functions or a potential."""
    missing = [symbol for symbol in symbols if not functions(basis, symbol)]
    if missing == symbols and not any(functions(basis, other) for other in chemical_symbols[1:]):
        error = unknown_name("basis", basis, _COMMON)
        raise InputError(f"{error} So is any other basis that PySCF or the Basis Set Exchange has.")
    if missing:
        raise InputError(f"PySCF's basis {basis} has no functions for {', '.join(missing)}.")
    potentials = core_potentials(basis, symbols)
    if bare := [s for s in symbols if s not in potentials and not _holds_core(basis, s)]:
        raise InputError(
            f"The basis {basis} does not describe the core of {', '.join(bare)}. It is made for a "
            "core potential that PySCF does not have with it, or for a relativistic Hamiltonian."
        )


def functions(basis: str, symbol: str) -> list[Any]:
    """Return the shells, or none if the library lacks them."""
    from pyscf import gto

    if basis == "sdd":  # a mixture, which no library has under that name
        basis = "stuttgart-rsc" if atomic_numbers[symbol] in _SDD_METALS else "dz"
    with warnings.catch_warnings(action="ignore"):
        try:
            return gto.format_basis({symbol: basis})[symbol]
        except _NOT_FOUND:
            pass
    # From Si on, PySCF lacks the 2d functions, and the Basis Set Exchange has them in few sets.
    if re.match(r"6-311\+*g\(2d", basis) and basis != _WITH_2D:
        others, pair = functions(basis.replace("(2d", "(d"), symbol), functions(_WITH_2D, symbol)
        if others and pair:
            return sorted(
                [s for s in others if s[0] != 2] + [s for s in pair if s[0] == 2],
                key=lambda s: s[0],
            )
    return []


def core_potentials(basis: str, symbols: Iterable[str]) -> dict[str, Any]:
    """Many files of the library hold a valence basis without the potentials it was made for."""
    lightest, elsewhere = valence_family(basis) or (np.inf, "")
    found = {
        symbol: filed_potential(basis, symbol)
        or (atomic_numbers[symbol] >= lightest and filed_potential(elsewhere, symbol))
        for symbol in set(symbols)
    }
    return {symbol: potential for symbol, potential in found.items() if potential}


def fitting_basis(molecule: Any, basis: str) -> str | dict[str, Any]:
    """Return the auxiliary basis for density fitting."""
    if not (own := needs_own_fitting(basis, molecule.elements)):
        return _FITTING_BASIS
    from pyscf.df import aug_etb

    tempered = aug_etb(molecule)
    return {s: tempered[s] if s in own else _FITTING_BASIS for s in set(molecule.elements)}


def needs_own_fitting(basis: str, symbols: Iterable[str]) -> set[str]:
    """Return the elements that the def2 set cannot fit: from Rb on, it leaves out def2's core."""
    heavy = {symbol for symbol in symbols if atomic_numbers[symbol] > _LAST_WITHOUT_DEF2_CORE}
    ours, theirs = (core_potentials(name, heavy) for name in (basis, "def2-svp"))
    return {
        symbol
        for symbol in heavy
        if symbol not in ours.keys() & theirs.keys()
        or ours[symbol][0] < theirs[symbol][0]
        or not functions(_FITTING_BASIS, symbol)
    }


def filed_potential(name: str, symbol: str) -> list[Any]:
    from pyscf import gto

    with warnings.catch_warnings(action="ignore"):
        try:
            return gto.basis.load_ecp(name, symbol)
        except _NOT_FOUND:
            return []


def _holds_core(basis: str, symbol: str) -> bool:
    """Whether the s functions can bind a 1s electron, which shows up an unlisted family too."""
    from pyscf import gto

    number, family = atomic_numbers[symbol], valence_family(basis)
    if number <= 2:
        return True
    if family and number >= family[0]:
        return False
    shells = [shell for shell in functions(basis, symbol) if shell[0] == 0]
    if not shells:
        return False
    ion = gto.M(atom=symbol, basis={symbol: shells}, charge=number - 1, spin=1, verbose=0)
    overlaps, vectors = np.linalg.eigh(ion.intor("int1e_ovlp"))
    vectors = vectors[:, overlaps > 1e-9] / np.sqrt(overlaps[overlaps > 1e-9])
    hamiltonian = vectors.T @ (ion.intor("int1e_kin") + ion.intor("int1e_nuc")) @ vectors
    return bool(np.linalg.eigvalsh(hamiltonian)[0] < -0.5 * number**2 * _LEAST_1S_BINDING)
