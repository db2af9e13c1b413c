"""One method stepping on one counted surface. `find_saddle` and the ASE optimizers drive it."""

import logging
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from saddlebench.arrays import Floats
from saddlebench.contract import Method, Start, Step
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import EnergyTooHigh, InputError, MethodError
from saddlebench.geometry.space import Space, unit
from saddlebench.search.counted import CountedPrior, CountedSurface
from saddlebench.search.fingerprint import fingerprint
from saddlebench.search.journal import Journal
from saddlebench.search.priors import open_prior, prior_candidates, wanted_prior
from saddlebench.search.progress import Progress
from saddlebench.search.settings import Settings
from saddlebench.structures.structure import Structure
from saddlebench.surrogate.continuity import energy_jump

# eV/Å². A rigid rotation looks this curved at most, under the force that is left at convergence.
_RIGID_CURVATURE = 0.02
# A surrogate method can overshoot far and come straight back, so one high step ends nothing.
_STEPS_TOO_HIGH = 5


class Search(Iterator[Progress]):
    """Each `next()` is one step, with no test of convergence.

    It raises OutOfCalls, OutOfTime, EnergyTooHigh, SurfaceError, Declined or MethodError when it
    cannot go on, and stops when the method is out of steps. `spec` has adopted `structure`.
    """

    def __init__(
        self,
        structure: Structure,
        method: Method,
        spec: SurfaceSpec,
        settings: Settings,
        *,
        direction: Any = None,
        journal: Path | None = None,
    ) -> None:
        self.structure, self.method, self.spec, self.settings = structure, method, spec, settings
        self.space = structure.space
        direction = _checked_direction(direction, self.space, structure.positions)
        rng = np.random.default_rng(settings.seed)
        self.start = Start(structure.positions, self.space, direction, rng)
        self.history: list[Progress] = []
        self._wanted = wanted = wanted_prior(method)
        self._priors = [] if wanted == "none" else prior_candidates(wanted, spec, structure)
        self.fingerprint = fingerprint(structure, method, spec, settings.seed, direction)

        with ExitStack() as stack:
            self.engine = spec.open(structure, settings.threads, isolated=True)
            stack.callback(self.engine.close)
            self.journal = Journal(journal, self.fingerprint) if journal else None
            self.surface = CountedSurface(
                self.engine,
                self.space,
                journal=self.journal,
                max_calls=settings.max_calls,
                max_seconds=settings.max_seconds,
            )
            self._open = stack.pop_all()
        if self.journal and self.journal.entries and not isinstance(spec.source, str):
            # Nothing tells which weights a calculator object has loaded.
            logging.getLogger(__name__).warning(
                "Resuming from %s. If the calculator has changed since, delete that file.", journal
            )
        self.prior: CountedPrior | None = None
        self._steps = self._run_method()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._open:
            self._close_steps()

    def __next__(self) -> Progress:
        self.surface.check_time()
        return self.accept(next(self._steps))

    def accept(self, step: Step) -> Progress:
        """Record a step. Its energy and force are the surface's own, whatever the method says."""
        fixed = ~self.space.movable
        if np.abs(step.positions - self.start.positions)[fixed].max(initial=0.0) > 1e-9:
            raise MethodError("the method moved a fixed atom")
        mode = self.space.masked(np.reshape(step.mode, (-1, 3)))
        if not (0 < np.linalg.norm(mode) < np.inf and np.isfinite(step.curvature)):
            raise MethodError("the method's mode or curvature is zero or not finite")
        point = self.surface(step.positions)
        if self.history and (jump := energy_jump(self.history[-1].point, point)):
            self.surface.warn(
                f"the energy jumped by {jump:+.2f} eV at step {len(self.history)}, "
                "as when the SCF changes solution"
            )
        progress = Progress(
            len(self.history),
            self.surface.calls,
            self.surface.wall_s,
            point,
            unit(mode),
            float(step.curvature),
            dict(step.diagnostics),
        )
        self.history.append(progress)
        lowest = min(recent.point.energy for recent in self.history[-_STEPS_TOO_HIGH:])
        rise = lowest - (self.surface.first or point).energy
        if rise > self.settings.max_energy_rise:
            raise EnergyTooHigh(f"the energy rose {rise:.1f} eV above the start")
        return progress

    def start_again(self, positions: Floats, direction: Floats) -> None:
        """Run the method anew from elsewhere. The calls, the history and the limits go on."""
        self.start = replace(self.start, positions=positions, direction=direction)
        self._close_steps()
        self._steps = self.method.search(self.start, self.surface)

    def cheap_surface(self, warn: Callable[[str], None] = lambda _: None) -> CountedPrior | None:
        """Open it on first use: for the method, or for the stages around one that takes none."""
        if self.prior is None and self._wanted != "none":
            self.prior = open_prior(self._wanted, self._priors, self.spec, self.structure, warn)
            if self.prior is not None:
                self.prior.check_time = self.surface.check_time
                self._open.callback(self.prior.engine.close)
        return self.prior

    def has_negative_curvature(self, progress: Progress) -> bool:
        """At a minimum the softest direction is a rigid one, whose sign means nothing."""
        internal = self.space.without_rigid(progress.point.positions, progress.mode)
        return progress.curvature < (0.0 if np.linalg.norm(internal) > 0.95 else -_RIGID_CURVATURE)

    def _close_steps(self) -> None:
        """A method may hold a process or a folder."""
        if isinstance(self._steps, Generator):
            self._steps.close()

    def _run_method(self) -> Iterator[Step]:
        if self.journal and (state := self.journal.engine_state()) is not None:
            self.engine.restore(state)
        if getattr(self.method.parameters, "prior", "none") != "none":
            self.surface.prior = self.cheap_surface(self.surface.warn)
        if isinstance(self.spec.source, str):  # a calculator object keeps its own threads
            self._open.enter_context(threadpool_limits(self.settings.threads))
        yield from self.method.search(self.start, self.surface)


def _checked_direction(direction: Any, space: Space, positions: Floats) -> Floats | None:
    if direction is None:
        return None
    try:
        vector = np.array(direction, dtype=float).reshape(positions.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"The direction needs three numbers for each of {len(positions)} atoms."
        ) from None
    if not np.isfinite(vector).all():
        raise InputError("The direction has a component that is not a finite number.")
    vector = space.masked(vector)
    if not vector.any():
        raise InputError("The direction is zero on every free atom.")
    vector = space.without_rigid(positions, unit(vector / np.abs(vector).max()))
    if np.linalg.norm(vector) < 1e-3:
        raise InputError("The direction only translates or rotates the whole structure.")
    return unit(vector)
