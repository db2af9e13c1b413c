"""DLGP's estimated index on the paper's systems, against the full Hessian at the same point.

Where the committed run of OTGPD ends on the same structure, its full Hessian is not taken again.
Rows that the table already has are kept.
Run: saddlebench run --preset paper --config methods=dlgp; python studies/checked_index.py
"""

import argparse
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


def otgpds_saddles() -> dict[str, tuple[ase.Atoms, pd.Series]]:
    runs = pd.read_csv(REFERENCE / "hf" / "runs.csv").query("method == 'otgpd'").set_index("system")
    frames = {one.info["run"]: one for one in ase.io.iread(REFERENCE / "hf" / "geometries.xyz.gz")}
    verified = runs[runs.verdict == "first_order"]
    return {name: (frames[f"final/otgpd/{name}/0"], row) for name, row in verified.iterrows()}


def in_full(
    folder: Path, run: pd.Series, known: tuple[ase.Atoms, pd.Series] | None
) -> list[object]:
    saddle = read_structure(folder / "saddle.xyz")
    if known and abs(known[1].energy_saddle - run.energy_saddle) < SAME_ENERGY:
        moves = superposed(known[0].positions, saddle.positions) - saddle.positions
        if longest_move(moves) < SAME_PLACE:
            return [int(known[1].negative_modes), known[1].verdict, "otgpd"]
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
    known = otgpds_saddles()
    for file in sorted(args.runs.glob("*/0/run.csv")):
        run = pd.read_csv(file).iloc[0]
        if pd.notna(run.hessian) and all(row[0] != run.system for row in rows):
            rows.append([*run[own], *in_full(file.parent, run, known.get(run.system))])
            table = pd.DataFrame(rows, columns=columns).convert_dtypes()
            table.to_csv(args.table, index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
