"""The index of every method's saddles on the paper's systems.

A run keeps its own verdict, or takes that of another at the same structure. The others get an
estimated Hessian. Rows that the table already has are kept.
Run: python studies/checked_saddles.py
"""

import argparse
from contextlib import closing
from pathlib import Path

from full_hessians import low_level
from known_saddles import SAME_ENERGY, KnownSaddle, known_saddles
from study_table import Row, StudyTable

from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.calls.counted import CountedSurface
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import SurfaceError
from saddlebench.hessian.estimate import estimate_hessian
from saddlebench.structures.structure import Structure

VERDICTS = ("first_order", "flat", "wrong_index")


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
    return found.verdict if found.is_sure else "not_sure", surface.calls


def system_rows(saddles: list[KnownSaddle], table: StudyTable) -> list[Row]:
    kept = {one: table.find(system=one.run.system, method=one.run.method) for one in saddles}
    verdicts = {one: kept[one].get("verdict", one.run.verdict) for one in saddles}
    judged = {one: verdict for one, verdict in verdicts.items() if verdict in VERDICTS}
    rows = []
    for saddle in (one for one in saddles if not kept[one]):
        at = saddle.atoms.positions, saddle.run.energy_saddle
        same = [saddle] if saddle in judged else [one for one in judged if one.is_at(*at)]
        calls = 0
        if not same:
            same, (judged[saddle], calls) = [saddle], estimated(saddle)
        found = {"verdict": judged[same[0]], "measured_at": same[0].run.method, "calls": calls}
        rows.append({"system": saddle.run.system, "method": saddle.run.method} | found)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", type=Path, default=REFERENCE / "studies/checked_saddles.csv")
    table = StudyTable(parser.parse_args().table)
    for saddles in known_saddles().values():
        if rows := system_rows(saddles, table):
            table.add(*rows)


if __name__ == "__main__":
    main()
