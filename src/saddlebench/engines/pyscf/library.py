"""Which functionals, bases and core potentials PySCF has."""

import importlib.util
import warnings

from pyscf import gto

from saddlebench.engines.base import Model
from saddlebench.engines.levels import HARTREE_FOCK
from saddlebench.errors import InputError, unknown_name

_COMMON_METHODS = ("hf", "b3lyp", "pbe", "pbe0", "blyp", "tpss", "r2scan", "m06-2x", "wb97x")
_COMMON_BASES = (
    "sto-3g",
    "3-21g",
    "6-31g",
    "6-31g*",
    "6-31g**",
    "def2-svp",
    "def2-tzvp",
    "cc-pvdz",
)


def check_level(model: Model, symbols: list[str]) -> None:
    """Raise InputError if PySCF lacks the functional, or the basis for one of the elements."""
    if model.method not in HARTREE_FOCK:
        _check_functional(model.method)
    missing = [symbol for symbol in symbols if not _has_basis(model.basis, symbol)]
    if missing == symbols and not _has_basis(model.basis, "C"):
        error = unknown_name("basis", model.basis, _COMMON_BASES)
        raise InputError(f"{error} So is any other basis that PySCF knows.")
    if missing:
        raise InputError(f"The basis {model.basis} has no functions for {', '.join(missing)}.")


def _check_functional(method: str) -> None:
    from pyscf.dft import libxc
    from pyscf.scf.dispersion import parse_dft

    try:
        functional, _, dispersion = parse_dft(method)
        libxc.parse_xc(functional)
    except (KeyError, ValueError, IndexError, NotImplementedError):
        error = unknown_name("functional", method, _COMMON_METHODS)
        raise InputError(f"{error} So is any other functional that PySCF knows.") from None
    if dispersion and importlib.util.find_spec("pyscf.dispersion") is None:
        raise InputError(f"{method} needs a dispersion correction: pip install pyscf-dispersion")


def _has_basis(basis: str, symbol: str) -> bool:
    with warnings.catch_warnings(action="ignore"):
        try:
            return bool(gto.format_basis({symbol: basis}))
        except (RuntimeError, KeyError, ValueError, OSError, AssertionError):
            return False


def has_core_potential(basis: str, symbol: str) -> bool:
    with warnings.catch_warnings(action="ignore"):
        try:
            return bool(gto.basis.load_ecp(basis, symbol))
        except (RuntimeError, KeyError, ValueError, OSError):
            return False
