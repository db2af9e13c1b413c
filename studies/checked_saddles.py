"""The index of every method's saddles on the paper's systems.

A run keeps its own verdict, or takes that of another at the same structure. The others get an
estimated Hessian. Rows that the table already has are kept.
Run: python studies/checked_saddles.py
"""

import argparse
from contextlib import closing
from pathlib import Path

import pandas as pd
from full_hessians import low_level
from known_saddles import SAME_ENERGY, KnownSaddle, known_saddles

from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import SurfaceError
from saddlebench.search.counted import CountedSurface
from saddlebench.structures.structure import Structure
from saddlebench.surrogate.hessian.estimate import estimate_hessian

VERDICTS = ("first_order", "flat", "wrong_index")
COLUMNS = ["system", "method", "verdict", "measured_at", "calls"]


def estimated(saddle: KnownSaddle) -> tuple[str, int]:
    """Return the verdict, or why there is none, and the calls."""
    structure, level = Structure.of(saddle.atoms), saddle.run.surface
    with closing(SurfaceSpec.of(level).open(structure)) as engine:
        surface = CountedSurface(engine, structure.space)
        try:
            top = surface(structure.positions)
            if abs(top.energy - saddle.run.energy_saddle) > SAME_ENERGY:
                return "another_scf_solution", surface.calls
            masses, low = structure.atoms.get_masses(), low_level(structure, level)
            found = estimate_hessian(structure.space, masses, top, surface, low_level=low)
        except SurfaceError:
            return "surface_error", surface.calls
    return found.vibrations.verdict if found.index_probes else "not_sure", surface.calls


def system_rows(saddles: list[KnownSaddle]) -> list[list[object]]:
    judged = {one: one.run.verdict for one in saddles if one.run.verdict in VERDICTS}
    rows = []
    for saddle in saddles:
        at = saddle.atoms.positions, saddle.run.energy_saddle
        same = [saddle] if saddle in judged else [one for one in judged if one.is_at(*at)]
        calls = 0
        if not same:
            same, (judged[saddle], calls) = [saddle], estimated(saddle)
        verdict, source = judged[same[0]], same[0].run.method
        rows.append([saddle.run.system, saddle.run.method, verdict, source, calls])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", type=Path, default=REFERENCE / "studies/checked_saddles.csv")
    args = parser.parse_args()
    rows = pd.read_csv(args.table).to_numpy().tolist() if args.table.exists() else []
    for system, saddles in known_saddles().items():
        if all(row[0] != system for row in rows):
            rows += system_rows(saddles)
            pd.DataFrame(rows, columns=COLUMNS).to_csv(args.table, index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
