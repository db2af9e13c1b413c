"""Find saddle points in few costly calls, and benchmark the methods that do.

The names below are the public Python interface. They load on first use, so that importing the
package costs nothing.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from saddlebench.api.exploration import explore
    from saddlebench.api.minimum import minimize
    from saddlebench.api.search import find_saddle
    from saddlebench.contract import Method, Start, Step, Surface
    from saddlebench.errors import Declined, InputError, MethodError, SurfaceError
    from saddlebench.methods.peers import OwnLoop
    from saddlebench.optimizers import DLGP, OTGPD, Dimer, GPDimer, Sella
    from saddlebench.results.record import Record

__all__ = [
    "DLGP",
    "OTGPD",
    "Declined",
    "Dimer",
    "GPDimer",
    "InputError",
    "Method",
    "MethodError",
    "OwnLoop",
    "Record",
    "Sella",
    "Start",
    "Step",
    "Surface",
    "SurfaceError",
    "explore",
    "find_saddle",
    "minimize",
]

_HOMES = {
    "errors": ("Declined", "InputError", "MethodError", "SurfaceError"),
    "contract": ("Method", "Start", "Step", "Surface"),
    "methods.peers": ("OwnLoop",),
    "optimizers": ("DLGP", "OTGPD", "Dimer", "GPDimer", "Sella"),
    "api.search": ("find_saddle",),
    "api.minimum": ("minimize",),
    "api.exploration": ("explore",),
    "results.record": ("Record",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
