"""The two minima that a saddle joins, found by going down on each side of it."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, all_changes
from ase.optimize import BFGSLineSearch

from saddlebench.arrays import Floats
from saddlebench.errors import OutOfCalls, OutOfTime
from saddlebench.geometry.space import unit
from saddlebench.methods.contract import Point
from saddlebench.search import folder
from saddlebench.search.outcome import as_atoms
from saddlebench.search.record import Record
from saddlebench.search.settings import Settings
from saddlebench.structure import space_of
from saddlebench.surfaces.counted import CountedSurface
from saddlebench.surfaces.journal import Journal, read_journal
from saddlebench.surfaces.registry import open_engine

_FIRST_DROP = 0.02
"""eV below the saddle at which a descent begins, so that its force is not already converged."""
_FIRST_STEP_RANGE = (0.05, 0.3)
_NUDGE = 0.02
"""Off any plane of symmetry, within which the descent could end on another saddle."""
_MAX_MOVE = 0.08
"""Of one atom in one step: short, so as not to leap into another basin. All three in Å."""


@dataclass(frozen=True)
class Descent:
    side: str
    """`forward` is along the record's mode."""
    path: list[Atoms]
    """From the saddle down."""
    calls: int
    failure: str
    """Why it stopped short of a minimum; empty if it did not."""

    @property
    def energy(self) -> float:
        return float(self.path[-1].get_potential_energy())

    @property
    def barrier(self) -> float:
        return float(self.path[0].get_potential_energy()) - self.energy


def descend_both_sides(
    record: Record, surface: str, options: Mapping[str, Any], settings: Settings, out: Path
) -> Iterator[Descent]:
    """Yield the reverse descent, then the forward one, from the finished search in `out`.

    Each has the search's limits to itself, and a journal of its own.
    """
    saddle, mode = record.atoms, record.mode
    assert saddle is not None and mode is not None and record.curvature is not None
    space = space_of(saddle)
    search_id = str(read_journal(out / folder.JOURNAL)[0].get("fingerprint"))
    saddle_state = Journal(out / folder.JOURNAL, search_id).engine_state()
    length = np.clip(np.sqrt(2 * _FIRST_DROP / abs(record.curvature)), *_FIRST_STEP_RANGE)
    noise = space.masked(np.random.default_rng(settings.seed).normal(size=mode.shape))
    nudge = _NUDGE * unit(noise - np.vdot(noise, mode) * mode) if mode.size > 6 else 0.0

    for side, sign in (("reverse", -1), ("forward", 1)):
        journal_id = f"{search_id} {record.pes_calls} {record.verify_calls}"
        journal = Journal(out / f"connect-{side}.jsonl", journal_id)
        engine = open_engine(
            surface, saddle, threads=settings.threads, isolated=True, options=options
        )
        counted = CountedSurface(
            engine,
            space,
            journal=journal,
            max_calls=settings.max_calls,
            max_seconds=settings.max_seconds,
        )
        path, failure = [saddle], ""
        with closing(engine):
            try:
                if state := journal.engine_state() or saddle_state:
                    engine.restore(state)  # both sides begin on the saddle's SCF solution
                start = saddle.positions + sign * length * mode + nudge
                for point in _minimise(saddle, start, counted, settings.fmax):
                    path.append(as_atoms(saddle, point))
            except (OutOfCalls, OutOfTime) as error:
                failure = settings.limit_reached(error)
            except RuntimeError as error:  # of the surface, or of ASE's line search
                failure = str(error)
        yield Descent(side, path, counted.calls, failure)


class _Counted(Calculator):
    """Shows ASE's minimiser the counted surface."""

    implemented_properties = ["energy", "free_energy", "forces"]

    def __init__(self, surface: CountedSurface) -> None:
        super().__init__()
        self._surface = surface

    def calculate(
        self, atoms: Any = None, properties: Any = None, changes: Any = all_changes
    ) -> None:
        super().calculate(atoms, properties, changes)
        point = self._surface(atoms.positions)
        self.results = {"energy": point.energy, "free_energy": point.energy}
        self.results["forces"] = -point.gradient


def _minimise(
    template: Atoms, start: Floats, surface: CountedSurface, fmax: float
) -> Iterator[Point]:
    atoms = template.copy()
    atoms.positions = start
    atoms.calc = _Counted(surface)
    # The line search keeps every step downhill, so the path cannot cross back over the saddle.
    # The test is on the norm, as in the search, so ASE's own is switched off.
    for _ in BFGSLineSearch(atoms, logfile=None, maxstep=_MAX_MOVE).irun(fmax=0.0):
        surface.check_time()
        point = surface(atoms.positions)
        yield point
        if point.force_norm < fmax:
            return
