"""The manual's recipe for a barrier, against BH9's DLPNO-CCSD(T) barriers in the complete basis.

The smallest reactions are searched from their separate molecules, until twelve have a barrier.
It needs bh9/barriers.csv in SADDLEBENCH_DATA.
Run: python studies/bh9_barriers.py
"""

import logging
import tempfile
import time
from pathlib import Path

import pandas as pd
from study_table import Row, StudyTable

from saddlebench import find_saddle
from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.datasets.download import locate
from saddlebench.datasets.samples import Sample
from saddlebench.datasets.source import source_of
from saddlebench.reactions.profile import UNITS

LEVEL, ENOUGH = "hf/3-21g", 12
SINGLE_POINT, FOR_ANIONS = "b2gp-plyp-d3bj/def2-tzvp", "b2gp-plyp-d3bj/ma-def2-tzvp"


def measured(sample: Sample) -> Row:
    began, published = time.monotonic(), pd.read_csv(locate("bh9/barriers.csv"), index_col=0)
    record = find_saddle(
        [sample.path, *sample.more_reactants],
        product=[sample.product, *sample.more_products],
        surface=LEVEL,
        single_point=FOR_ANIONS if sample.read().charge < 0 else SINGLE_POINT,
        max_calls=60,
        threads=1,
        out=Path("results/bh9-barriers", sample.name),
    )
    row = {"reaction": sample.name, "atoms": len(sample.read()), "outcome": record.outcome}
    for way, side in zip(("forward", "reverse"), record.descents, strict=False):
        if climb := side.rate_setting:
            low = climb.saddle.point.energy - sum(one.point.energy for one in climb.start.molecules)
            row[way] = round(climb.energy * UNITS["kcal/mol"], 2)
            row[f"{way}_without_single_point"] = round(low * UNITS["kcal/mol"], 2)
            row[f"{way}_published"] = published.loc[sample.name, f"{way}_kcal_mol"]
    calls = record.pes_calls + record.verify_calls + record.separated_calls + record.spin_calls
    calls += sum(side.calls + side.hessian_calls for side in record.descents)
    seconds = round(time.monotonic() - began)
    return row | {"calls": calls, "single_points": record.single_point_calls, "seconds": seconds}


def main() -> None:
    logging.disable(logging.WARNING)
    table = StudyTable(REFERENCE / "studies" / "bh9_barriers.csv")
    with tempfile.TemporaryDirectory() as scratch:
        halves = (source_of({"systems": {"source": name}}) for name in ("bh9", "bh9-aside"))
        samples = [sample for half in halves for sample in half.samples(Path(scratch))]
        for sample in sorted(samples, key=lambda one: (len(one.read()), one.name)):
            if sum(row["outcome"] == "solved" for row in table.rows) == ENOUGH:
                break
            if not table.find(reaction=sample.name):
                table.add(row := measured(sample))
                print(*row.values(), flush=True)


if __name__ == "__main__":
    main()
