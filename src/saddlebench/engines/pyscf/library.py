"""Which functionals and solvents PySCF has in full."""

import re
from functools import cache

from saddlebench.engines.base import Model
from saddlebench.engines.functionals import FUNCTIONALS
from saddlebench.engines.solvents import solvent_named
from saddlebench.errors import InputError, unknown_name

_PARTS_LEFT_OUT = {
    r".*(_D3?|_DLDF|_DLB97|_DL|_CF22D|_COACH)": "a dispersion term",
    r".*_3C": "the corrections of a composite method",
    r".*(VDW|RVV10)": "a kind of nonlocal correlation",
}
"""By libxc's name of the functional."""
_HAS_ENERGY = 1  # libxc's XC_FLAGS_HAVE_EXC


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
