"""DLGP's estimated index on the paper's systems, against the full Hessian at the same point.

Where a committed run has a full Hessian of first order at the same structure, that one is taken.
Rows that the table already has are kept.
Run: saddlebench run --preset paper --config methods=dlgp 'search={estimate: true}'
     python studies/checked_index.py
"""

import argparse
from contextlib import closing
from pathlib import Path

import pandas as pd
from known_saddles import SAME_ENERGY, KnownSaddle, known_saddles
from study_table import StudyTable

from saddlebench.calls.counted import CountedSurface
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.hessian.full import full_hessian
from saddlebench.structures.reading import read_structure

OF_THE_RUN = ["system", "negative_modes", "verdict", "index_calls", "verify_calls"]
IN_FULL = ["full_negative_modes", "full_verdict", "full_hessian_from"]


def in_full(folder: Path, run: pd.Series, known: list[KnownSaddle]) -> list[object]:
    saddle = read_structure(folder / "saddle.xyz")
    for other in known:
        is_verified = other.run.verdict == "first_order" and other.run.hessian != "estimated"
        if is_verified and other.is_at(saddle.positions, run.energy_saddle):
            return [int(other.run.negative_modes), other.run.verdict, other.run.method]
    with closing(SurfaceSpec.of(run.surface).open(saddle)) as engine:
        engine.restore(next(folder.glob("checkpoints/search-*.state")).read_bytes())
        surface = CountedSurface(engine, saddle.space)
        if abs(surface(saddle.positions).energy - run.energy_saddle) > SAME_ENERGY:
            return [None, "", "another SCF solution"]
        found = full_hessian(saddle.space, saddle.positions, surface)
    return [found.negative_modes, found.verdict, "here"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("results/paper/runs/dlgp"))
    parser.add_argument("--table", type=Path, default=Path("results/index_238.csv"))
    args = parser.parse_args()
    table, known = StudyTable(args.table), known_saddles()
    for file in sorted(args.runs.glob("*/0/run.csv")):
        run = pd.read_csv(file).iloc[0]
        if pd.notna(run.hessian) and not table.find(system=run.system):
            full = in_full(file.parent, run, known[run.system])
            table.add(run[OF_THE_RUN].to_dict() | dict(zip(IN_FULL, full, strict=True)))


if __name__ == "__main__":
    main()
