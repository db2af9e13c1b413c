"""The whole job, from a guess to the free-energy barriers from both minima, in calls and in time.

Ours is `find_saddle(connect=True)`. The peer is Sella with an xTB Hessian, its IRC and then BFGS to
the same threshold, and full Hessians at the saddle and at both minima. If an end has an imaginary
frequency, the peer moves along that mode and minimises again.
The starts are the smallest of the paper's systems, or with --tuning of the others.
Rows that the table already has are kept.
Run: python studies/whole_job.py
"""

import argparse
import logging
import time
from contextlib import closing, suppress
from pathlib import Path

import pandas as pd
from ase import Atoms
from ase.optimize import BFGS
from connect import FMAX, by_irc, counted
from study_table import Row, StudyTable

from saddlebench import find_saddle
from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.calls.counted import CountedSurface
from saddlebench.calls.settings import Settings
from saddlebench.chemistry.vibrations import Hessian
from saddlebench.datasets.download import locate
from saddlebench.datasets.published_sets import sella_samples
from saddlebench.datasets.samples import BUILTIN_SURFACE
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import SurfaceError
from saddlebench.geometry.space import unit
from saddlebench.hessian.full import full_hessian
from saddlebench.reactions.stationary import Stationary
from saddlebench.structures.structure import Structure

PUSH, MOST_PUSHES = 0.3, 2  # Å along an imaginary mode, and how often


def ours(start: Atoms) -> Row:
    """A singlet stays restricted, as it does for the peer."""
    level = "r" * (Structure.of(start).multiplicity == 1) + BUILTIN_SURFACE
    record = find_saddle(start, "dlgp", level, connect=True, separate=False)
    row: Row = {
        "search_calls": record.pes_calls,
        "irc_calls": sum(side.calls for side in record.descents),
        "hessian_calls": record.verify_calls + sum(side.hessian_calls for side in record.descents),
        "energy_saddle": record.energy_saddle,
    }
    barriers = [record.free_energy_barrier(side) for side in record.descents]
    is_done = record.verdict == "first_order" and len(barriers) == 2 and None not in barriers
    return row | _barriers(barriers) if is_done else row


def peer(start: Atoms) -> Row:
    record = find_saddle(start, "sella-xtb", BUILTIN_SURFACE, estimate=False)
    row: Row = {"search_calls": record.pes_calls, "irc_calls": 0, "hessian_calls": 0}
    row["energy_saddle"] = record.energy_saddle
    if not record.success:
        return row
    saddle, barriers = Structure.of(record.atoms), []
    with suppress(SurfaceError):
        with closing((surface := counted(saddle)).engine):
            top, vibrations = _in_full(record.atoms, surface, row)
        if vibrations.verdict != "first_order":
            return row
        for way in ("forward", "reverse"):
            if (bottom := _minimum(saddle, way, row)) is not None:
                barriers.append(top - bottom)
    return row | _barriers(barriers) if len(barriers) == 2 else row


def _minimum(saddle: Structure, way: str, row: Row) -> float | None:
    """Return its free energy in eV, and add its calls to the row."""
    atoms, surface = by_irc(saddle, way)
    before = row["hessian_calls"]
    with closing(surface.engine):
        free_energy, vibrations = _in_full(atoms, surface, row)
        for _ in range(MOST_PUSHES):
            if vibrations.negative_modes:
                atoms.positions += PUSH * unit(vibrations.directions[0]).reshape(-1, 3)
                BFGS(atoms, logfile=None, maxstep=0.1).run(fmax=FMAX / 3, steps=300)
                free_energy, vibrations = _in_full(atoms, surface, row)
    row["irc_calls"] += surface.calls - (row["hessian_calls"] - before)
    return None if vibrations.negative_modes else free_energy


def _in_full(atoms: Atoms, surface: CountedSurface, row: Row) -> tuple[float, Hessian]:
    """Return the free energy in eV and the vibrations, and add their calls to the row."""
    point, before = Structure.of(atoms), surface.calls
    found = Stationary(
        point, surface(point.positions), full_hessian(point.space, point.positions, surface)
    )
    row["hessian_calls"] += surface.calls - before
    thermo = found.thermo(Settings.temperature)
    assert thermo and found.hessian
    return thermo.free_energy, found.hessian


def _barriers(both: list[float]) -> Row:
    return dict(zip(("lower_barrier", "higher_barrier"), sorted(both), strict=True))


JOBS = {"ours": ours, "peer": peer}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-atoms", type=int, default=10)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--table", type=Path, default=REFERENCE / "studies/whole_job.csv")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    papers = set(pd.read_csv(REFERENCE / "hf/systems.csv").system)
    samples = [
        one for one in sella_samples(locate("sella_si")) if (one.name in papers) != args.tuning
    ]
    starts = {one.name: start for one in samples if len(start := one.read()) <= args.max_atoms}
    table = StudyTable(args.table, float_format="%.4f")
    for name, start in starts.items():
        spec = SurfaceSpec.of(BUILTIN_SURFACE)
        spec.engine.warm_up(spec.job(start))
        for job in (job for job in args.jobs if not table.find(system=name, job=job)):
            began = time.monotonic()
            cells = JOBS[job](start.to_atoms())
            seconds = round(time.monotonic() - began, 1)
            table.add({"system": name, "job": job, "seconds": seconds, **cells})


if __name__ == "__main__":
    main()
