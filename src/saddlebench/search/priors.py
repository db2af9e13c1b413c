"""Choosing the cheap surface that a method is handed."""

from contextlib import ExitStack
from typing import Any

from saddlebench.engines.catalogue import SurfaceSpec, recognise
from saddlebench.errors import InputError, SurfaceError
from saddlebench.search.counted import CountedPrior, CountedSurface
from saddlebench.structures.structure import Structure

_AUTOMATIC = ("gfn2", "gfn1")
_LARGEST_AUTOMATIC = 100  # atoms; past it an xTB Hessian takes many minutes


def prior_candidates(wanted: Any, true: SurfaceSpec, structure: Structure) -> list[SurfaceSpec]:
    """Return what `wanted` stands for, best first: `auto`, a surface's name or a calculator.

    The true surface is never its own prior, since calls to it would go uncounted.
    """
    if wanted != "auto" and not (named := _as_prior(wanted)).same_model(true):
        return [named]
    if structure.periodic or len(structure) > _LARGEST_AUTOMATIC:
        return []
    return [spec for spec in map(_as_prior, _AUTOMATIC) if not spec.same_model(true)]


def open_prior(
    wanted: Any, candidates: list[SurfaceSpec], structure: Structure, counted: CountedSurface
) -> CountedPrior | None:
    """Open the first candidate that works at the start."""
    if wanted != "auto" and not any(spec.source is wanted for spec in candidates):
        counted.warn("the prior asked for is the true surface itself, so it is not used")
    for spec in candidates:
        try:
            spec.check(structure)
            with ExitStack() as unless_usable:
                prior = CountedPrior(spec.label, spec.open(structure), structure.space, counted)
                unless_usable.callback(prior.engine.close)
                prior(structure.positions)
                unless_usable.pop_all()
                return prior
        except (InputError, SurfaceError) as error:
            counted.warn(f"the prior {spec.label} is not usable ({error})")
    counted.warn("no cheap surface is used")
    return None


def _as_prior(source: Any) -> SurfaceSpec:
    return SurfaceSpec.of(source, recognise(source)[0].prior_options)
