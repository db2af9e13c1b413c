"""Choosing the cheap surface that a method is handed."""

from contextlib import ExitStack
from typing import Any

from ase import Atoms

from saddlebench.errors import InputError, SurfaceError
from saddlebench.geometry.space import Space
from saddlebench.surfaces.counted import CountedPrior, CountedSurface
from saddlebench.surfaces.registry import check_surface, open_prior, same_surface

_AUTOMATIC = ("gfn2", "gfn1")
_LARGEST_AUTOMATIC = 100  # atoms; past it an xTB Hessian takes many minutes


def check_prior(wanted: Any) -> None:
    if wanted not in ("auto", "none"):
        check_surface(wanted)


def choose_prior(
    wanted: Any, true_surface: Any, atoms: Atoms, space: Space, counted: CountedSurface
) -> CountedPrior | None:
    """Open `wanted`: `none`, `auto`, a surface's name or a calculator.

    The true surface is never its own prior, since calls to it would go uncounted.
    """
    if wanted == "none":
        return None
    candidates = [wanted]
    if wanted == "auto" or same_surface(wanted, true_surface):
        if wanted != "auto":
            counted.warn("the prior asked for is the true surface itself, so it is not used")
        suits_xtb = not space.periodic and len(atoms) <= _LARGEST_AUTOMATIC
        candidates = [
            name for name in _AUTOMATIC if suits_xtb and not same_surface(name, true_surface)
        ]
    for candidate in candidates:
        name = surface_label(candidate)
        try:
            with ExitStack() as unless_usable:
                prior = CountedPrior(name, open_prior(candidate, atoms), space, counted)
                unless_usable.callback(prior.engine.close)
                prior(atoms.positions)
                unless_usable.pop_all()
                return prior
        except (InputError, SurfaceError) as error:
            counted.warn(f"the prior {name} is not usable ({error})")
    counted.warn("no cheap surface is used")
    return None


def surface_label(surface: Any) -> str:
    return surface if isinstance(surface, str) else type(surface).__name__
