"""Fill in `kind` in a packed folder whose rows were written without it, from its geometries.

Run: python studies/add_kinds.py results/reference/xtb
"""

import csv
import gzip
import sys
import tempfile
from pathlib import Path

import ase.io

from saddlebench.analysis.run_files import PACKED_GEOMETRIES
from saddlebench.datasets import sella_set
from saddlebench.datasets.samples import BUILTIN_SHEET, read_samples
from saddlebench.reaction.kinds import kind_of
from saddlebench.search.record import COLUMNS


def add_kinds(folder: Path, scratch: Path) -> None:
    samples = {s.name: s for s in sella_set.samples(None, scratch) + read_samples(BUILTIN_SHEET)}
    with gzip.open(folder / PACKED_GEOMETRIES, "rt") as stream:
        ends = {frame.info["run"]: frame for frame in ase.io.read(stream, ":", "extxyz")}
    with (folder / "runs.csv").open(encoding="utf-8", newline="") as stream:
        rows = list(csv.DictReader(stream))
    for row in rows:
        if row["status"] == "converged" and not row.get("kind"):
            start = samples[row["system"]].read()
            end = ends["final/{method}/{system}/{seed}".format(**row)].positions
            changes, curvature = row["bonds_formed"] + row["bonds_broken"], float(row["curvature"])
            row["kind"] = kind_of(start.space, start.positions, end, bool(changes), curvature)
    with (folder / "runs.csv").open("w", encoding="utf-8", newline="") as stream:
        table = csv.DictWriter(stream, COLUMNS, lineterminator="\n")
        table.writeheader()
        table.writerows(rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as unpacked:
        for name in sys.argv[1:]:
            add_kinds(Path(name), Path(unpacked))
