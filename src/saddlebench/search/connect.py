"""The descents from a finished search, counted and journalled as the search itself is."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from ase import Atoms

from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import OutOfCalls, OutOfTime
from saddlebench.reaction.descent import descend, first_moves
from saddlebench.search import folder
from saddlebench.search.counted import CountedSurface
from saddlebench.search.journal import Journal, read_journal
from saddlebench.search.record import Record
from saddlebench.search.settings import Settings
from saddlebench.structures.structure import Structure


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
    record: Record, structure: Structure, surface: SurfaceSpec, settings: Settings, out: Path
) -> Iterator[Descent]:
    """Yield the reverse descent, then the forward one, from the finished search in `out`.

    Each has the search's limits to itself, and a journal of its own.
    """
    saddle = record.atoms
    assert saddle is not None and record.mode is not None and record.curvature is not None
    search_id = str(read_journal(out / folder.JOURNAL)[0].get("fingerprint"))
    saddle_state = Journal(out / folder.JOURNAL, search_id).engine_state()
    moves = first_moves(structure.space, record.mode, record.curvature, settings.seed)
    top = structure.frame(saddle.positions, record.energy_saddle, -saddle.get_forces())

    for side, move in zip(("reverse", "forward"), moves, strict=True):
        journal_id = f"{search_id} {record.pes_calls} {record.verify_calls}"
        journal = Journal(out / f"connect-{side}.jsonl", journal_id)
        engine = surface.open(structure, settings.threads, isolated=True)
        counted = CountedSurface(
            engine,
            structure.space,
            journal=journal,
            max_calls=settings.max_calls,
            max_seconds=settings.max_seconds,
        )
        path, failure = [top], ""
        with closing(engine):
            try:
                if state := journal.engine_state() or saddle_state:
                    engine.restore(state)  # both sides begin on the saddle's SCF solution
                for point in descend(structure, saddle.positions + move, counted, settings.fmax):
                    path.append(structure.frame(point.positions, point.energy, point.gradient))
                    counted.check_time()
            except (OutOfCalls, OutOfTime) as error:
                failure = settings.limit_reached(error)
            except RuntimeError as error:  # of the surface, or of ASE's line search
                failure = str(error)
        yield Descent(side, path, counted.calls, failure)
