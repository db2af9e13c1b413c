"""Choosing the low-level method that a method is handed."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any

from saddlebench.calls.counted import CountedPrior
from saddlebench.engines import sevennet
from saddlebench.engines.catalogue import SurfaceSpec, recognise
from saddlebench.errors import InputError, SurfaceError
from saddlebench.structures.structure import Structure

_FOR_MOLECULES, _FOR_CELLS = ("gfn2", "gfn1"), ("sevennet",)
_LARGEST_FOR_XTB = 1000  # atoms. Its time grows as their cube, to minutes a call.


def prior_candidates(wanted: Any, true: SurfaceSpec, structure: Structure) -> list[SurfaceSpec]:
    """Return what `wanted` stands for, best first: `auto`, `none`, a name or a calculator.

    The target level is never its own prior, since calls to it would go uncounted.
    """
    if wanted == "none":
        return []
    if wanted != "auto" and not (named := _as_prior(wanted, true)).same_model(true):
        return [named]
    usable = sevennet.installed() if structure.periodic else len(structure) <= _LARGEST_FOR_XTB
    names = _FOR_CELLS if structure.periodic else _FOR_MOLECULES
    automatic = (_as_prior(name, true) for name in names if usable)
    return [spec for spec in automatic if not spec.same_model(true)]


def open_prior(
    wanted: Any,
    true: SurfaceSpec,
    structure: Structure,
    warn: Callable[[str], None] = lambda _: None,
) -> CountedPrior | None:
    """Open the first candidate that works at the start."""
    if wanted == "none":
        return None
    candidates = prior_candidates(wanted, true, structure)
    if wanted != "auto" and not any(spec.source is wanted for spec in candidates):
        warn("the low-level method that was asked for is the target level, so it is not used")
    for spec in candidates:
        try:
            spec.check(structure)
            with ExitStack() as unless_usable:
                prior = CountedPrior(
                    spec.label, spec.open(structure), structure.space, spec.solvation
                )
                unless_usable.callback(prior.engine.close)
                prior(structure.positions)
                unless_usable.pop_all()
                if true.solvation and not spec.solvation:
                    warn(f"the low level {spec.label} lacks this solvent, so it runs in vacuum")
                return prior
        except (InputError, SurfaceError) as error:
            warn(f"the low-level method {spec.label} is not usable ({error})")
    if wanted == "auto" and structure.periodic and not sevennet.installed():
        _say_how_to_get_one()
    warn("no low-level method is used")
    return None


@cache
def _say_how_to_get_one() -> None:
    logging.getLogger(__name__).warning(
        "A learned potential as the low-level method saves calls in a periodic cell: %s",
        sevennet.HOW_TO_INSTALL,
    )


def _as_prior(source: Any, true: SurfaceSpec) -> SurfaceSpec:
    """In the target level's solvent if it can be. In vacuum it may cost calls, but no accuracy."""
    engine = recognise(source)[0]
    if true.solvent and engine.Options is not dict:
        with suppress(InputError):
            return SurfaceSpec.of(source, {**engine.prior_options, "solvent": true.solvent})
    return SurfaceSpec.of(source, engine.prior_options)
