"""The whole job, from a guess to the free-energy barriers from both minima, in calls and in time.

Ours is `find_saddle(connect=True)`. The peer is Sella with an xTB Hessian, its IRC and then BFGS to
the same threshold, and full Hessians at the saddle and at both minima.
The starts are those of the paper's systems. Rows that the table already has are kept.
Run: python studies/whole_job.py
"""

import argparse
import logging
import time
from contextlib import closing
from pathlib import Path

import pandas as pd
from ase import Atoms
from connect import by_irc, counted
from study_table import Row, StudyTable

from saddlebench import find_saddle
from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.chemistry.thermo import thermochemistry
from saddlebench.datasets.download import locate
from saddlebench.datasets.samples import BUILTIN_SURFACE
from saddlebench.datasets.sella_set import sella_samples
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import SurfaceError
from saddlebench.search.counted import CountedSurface
from saddlebench.search.settings import Settings
from saddlebench.structures.structure import Structure
from saddlebench.tasks.true_hessian import TrueHessian


def ours(start: Atoms) -> Row:
    record = find_saddle(start, "dlgp", BUILTIN_SURFACE, connect=True, separate=False)
    row: Row = {
        "search_calls": record.pes_calls,
        "irc_calls": sum(side.calls for side in record.descents),
        "hessian_calls": record.verify_calls + sum(side.hessian_calls for side in record.descents),
        "energy_saddle": record.energy_saddle,
    }
    barriers = [record.free_energy_barrier(side) for side in record.descents]
    is_done = record.negative_modes == 1 and len(barriers) == 2 and None not in barriers
    return row | _barriers(barriers) if is_done else row


def peer(start: Atoms) -> Row:
    record = find_saddle(start, "sella-xtb", BUILTIN_SURFACE, estimate=False)
    row: Row = {"search_calls": record.pes_calls, "energy_saddle": record.energy_saddle}
    if not record.success:
        return row
    saddle = Structure.of(record.atoms)
    try:
        ends = [by_irc(saddle, way) for way in ("forward", "reverse")]
        row["irc_calls"] = irc_calls = sum(surface.calls for _, surface in ends)
        sites = [(record.atoms, counted(saddle)), *ends]
        (top, *minima), orders = zip(*(_in_full(*site) for site in sites), strict=True)
    except SurfaceError:
        return row
    row["hessian_calls"] = sum(surface.calls for _, surface in sites) - irc_calls
    return row | _barriers([top - one for one in minima]) if orders == (1, 0, 0) else row


def _in_full(atoms: Atoms, surface: CountedSurface) -> tuple[float, int]:
    """Return the free energy in eV, and the number of negative modes."""
    point = Structure.of(atoms)
    with closing(surface.engine):
        energy = surface(point.positions).energy
        found = TrueHessian(point, surface).at(point.positions)
    thermo = thermochemistry(atoms, point.space, energy, found.frequencies_cm, Settings.temperature)
    return thermo.free_energy, found.negative_modes


def _barriers(both: list[float]) -> Row:
    return dict(zip(("lower_barrier", "higher_barrier"), sorted(both), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-atoms", type=int, default=10)
    parser.add_argument("--table", type=Path, default=REFERENCE / "studies/whole_job.csv")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    systems = pd.read_csv(REFERENCE / "hf/systems.csv").query("selected")
    names = set(systems.system[systems.n_atoms <= args.max_atoms])
    starts = {
        one.name: one.read() for one in sella_samples(locate("sella_si")) if one.name in names
    }
    table = StudyTable(args.table, float_format="%.4f")
    for name, start in starts.items():
        if table.find(system=name):
            continue
        spec = SurfaceSpec.of(BUILTIN_SURFACE)
        spec.engine.warm_up(spec.job(start))
        rows = []
        for job in (ours, peer):
            began = time.monotonic()
            cells = job(start.to_atoms())
            seconds = round(time.monotonic() - began, 1)
            rows.append({"system": name, "job": job.__name__, "seconds": seconds, **cells})
        table.add(*rows)


if __name__ == "__main__":
    main()
