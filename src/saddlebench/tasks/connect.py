"""The descents from a finished search, counted and journalled as the search itself is."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from saddlebench.arrays import Floats
from saddlebench.chemistry.thermo import thermochemistry
from saddlebench.contract import Point
from saddlebench.engines.base import Engine
from saddlebench.errors import OutOfCalls, OutOfTime, PriorError, SurfaceError
from saddlebench.guesses.ends import Ends
from saddlebench.methods.descent import descend, first_moves
from saddlebench.search.counted import CountedSurface
from saddlebench.search.driver import Search
from saddlebench.search.journal import Journal
from saddlebench.search.record import Descent, Record
from saddlebench.surrogate.path import ModelPath, PathPoint
from saddlebench.tasks.true_hessian import TrueHessian


class Connection:
    def __init__(self, search: Search, record: Record, out: Path | None) -> None:
        assert record.mode is not None and record.curvature is not None
        self._search, self._out, self._top = search, out, search.history[-1].point
        self._id = f"{search.fingerprint} {record.pes_calls} {record.verify_calls} path"
        self._moves = first_moves(search.space, record.mode, record.curvature, search.settings.seed)
        self._saddle_state = search.engine.state()
        self._model: ModelPath | None = None
        if prior := search.cheap_surface():
            prior.check_time = lambda: None  # each side has the search's limits to itself
            known = [*search.surface.points(), self._top]
            masses = search.structure.atoms.get_masses()
            try:
                self._model = ModelPath(search.space, masses, known, record.mode, prior)
            except PriorError:
                self._model = None

    def descents(self, ends: Ends | None, hessians: bool) -> Iterator[Descent]:
        """Yield the reverse descent, then the forward one."""
        search = self._search
        for side, move in zip(("reverse", "forward"), self._moves, strict=True):
            journal = self._journal(f"connect-{side}", self._id)
            engine = search.spec.open(search.structure, search.settings.threads, isolated=True)
            with closing(engine):
                descent = self._descent(side, move, engine, journal)
                if hessians and not descent.failure:
                    descent = self._with_hessian(descent, engine)
            if ends and not descent.failure:
                descent = replace(descent, end=ends.which_end(descent.path[-1].positions))
            yield descent

    def _journal(self, name: str, fingerprint: str) -> Journal | None:
        return Journal(self._out / f"{name}.jsonl", fingerprint) if self._out else None

    def _descent(self, side: str, move: Floats, engine: Engine, journal: Journal | None) -> Descent:
        settings = self._search.settings
        limits = settings.max_calls, settings.max_seconds
        counted = CountedSurface(
            engine, self._search.space, journal=journal, max_calls=limits[0], max_seconds=limits[1]
        )
        steps, failure = [PathPoint(self._top, True)], ""
        try:
            if state := (journal and journal.engine_state()) or self._saddle_state:
                engine.restore(state)  # both sides begin on the saddle's SCF solution
            for step in self._steps(move, counted):
                steps.append(step)
                counted.check_time()
        except (OutOfCalls, OutOfTime) as error:
            failure = settings.limit_reached(error)
        except RuntimeError as error:  # of the surface, or of ASE's line search
            failure = str(error)
        while not steps[-1].is_true:
            steps.pop()  # an energy that is reported is never the model's
        path = []
        for step in steps:
            point: Point = self._model.corrected(step) if self._model else step.point
            path.append(self._search.structure.frame(point.positions, point.energy, point.gradient))
            path[-1].info["surface"] = "true_surface" if step.is_true else "model"
        return Descent(side, path, counted.calls, failure)

    def _steps(self, move: Floats, counted: CountedSurface) -> Iterator[PathPoint]:
        """Where the model does not reach the minimum, a plain minimiser goes on."""
        fmax = self._search.settings.fmax
        last: Floats = self._top.positions + move
        if self._model:
            try:
                for step in self._model.descend(move, counted, fmax):
                    yield step
                    last = step.point.positions
                if step.point.force_norm < fmax:
                    return
            except PriorError:
                pass
        for point in descend(self._search.structure, last, counted, fmax):
            yield PathPoint(point, True)

    def _with_hessian(self, descent: Descent, engine: Engine) -> Descent:
        search, positions = self._search, descent.path[-1].positions
        journal = self._journal(f"verification-{descent.side}", f"{self._id} {descent.calls}")
        hessian = TrueHessian(engine, search.structure, journal, search.settings.max_seconds)
        try:
            found = hessian.at(positions)
        except (SurfaceError, OutOfTime) as error:
            remark = f"its Hessian failed ({str(error) or 'out of time'})"
            return replace(descent, hessian_calls=hessian.calls, remark=remark)
        if found.negative_modes:
            failure = f"its Hessian has a mode of {found.imaginary_cm or 0:.0f}i cm⁻¹"
            return replace(descent, hessian_calls=hessian.calls, failure=failure)
        minimum, temperature = search.structure.moved_to(positions), search.settings.temperature
        thermo = thermochemistry(
            minimum.to_atoms(), minimum.space, descent.energy, found.frequencies_cm, temperature
        )
        return replace(descent, hessian_calls=hessian.calls, thermo=thermo)
