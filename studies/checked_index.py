"""DLGP's estimated index on the paper's systems, against the full Hessian at the same point.

Where a committed run has a full Hessian of first order at the same structure, that one is taken.
Rows that the table already has are kept.
Run: saddlebench run --preset paper --config methods=dlgp 'search={estimate: true}'
     python studies/checked_index.py
"""

import argparse
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import ase.io
import pandas as pd

from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.geometry.rmsd import superposed
from saddlebench.geometry.space import longest_move
from saddlebench.search.counted import CountedSurface
from saddlebench.structures.reading import read_structure
from saddlebench.tasks.true_hessian import TrueHessian

SAME_PLACE, SAME_ENERGY = 0.03, 2e-4  # Å for any atom, and eV


def verified_saddles() -> dict[str, list[tuple[ase.Atoms, pd.Series]]]:
    runs = pd.read_csv(REFERENCE / "hf" / "runs.csv").query("verdict == 'first_order'")
    frames = {one.info["run"]: one for one in ase.io.iread(REFERENCE / "hf" / "geometries.xyz.gz")}
    known = defaultdict(list)
    for _, row in runs[runs.hessian.fillna("full") == "full"].iterrows():
        known[row.system].append((frames[f"final/{row.method}/{row.system}/0"], row))
    return known


def in_full(folder: Path, run: pd.Series, known: list[tuple[ase.Atoms, pd.Series]]) -> list[object]:
    saddle = read_structure(folder / "saddle.xyz")
    for atoms, other in known:
        moves = superposed(atoms.positions, saddle.positions) - saddle.positions
        gap = abs(other.energy_saddle - run.energy_saddle)
        if gap < SAME_ENERGY and longest_move(moves) < SAME_PLACE:
            return [int(other.negative_modes), other.verdict, other.method]
    with closing(SurfaceSpec.of(run.surface).open(saddle)) as engine:
        engine.restore(next(folder.glob("journal.*.state")).read_bytes())
        surface = CountedSurface(engine, saddle.space)
        if abs(surface(saddle.positions).energy - run.energy_saddle) > SAME_ENERGY:
            return [None, "", "another SCF solution"]
        found = TrueHessian(saddle, surface).at(saddle.positions)
    return [found.negative_modes, found.verdict, "here"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("results/paper/runs/dlgp"))
    parser.add_argument("--table", type=Path, default=REFERENCE / "studies" / "index_238.csv")
    args = parser.parse_args()
    own = ["system", "negative_modes", "verdict", "index_calls", "verify_calls"]
    columns = [*own, "full_negative_modes", "full_verdict", "full_hessian_from"]
    rows = pd.read_csv(args.table).to_numpy().tolist() if args.table.exists() else []
    known = verified_saddles()
    for file in sorted(args.runs.glob("*/0/run.csv")):
        run = pd.read_csv(file).iloc[0]
        if pd.notna(run.hessian) and all(row[0] != run.system for row in rows):
            rows.append([*run[own], *in_full(file.parent, run, known[run.system])])
            table = pd.DataFrame(rows, columns=columns).convert_dtypes()
            table.to_csv(args.table, index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
