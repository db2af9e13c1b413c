"""Molecules that split on a metal, from their two ends: DLGP beside Sella with a low-level Hessian.

The target is SevenNet-l3i5, and both start from one NEB on SevenNet-0. A reaction is solved if its
IRC joins the two ends. A search goes on to a norm of 0.05 eV/Å, and `calls` are those until no
atom's force is above that. It needs the extra `sevennet`. Rows that the table already has are kept.
Run: python studies/surface_reactions.py [--source cheula --table tuning.csv]
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
from study_table import Row, StudyTable

from saddlebench import find_saddle
from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.calls.progress import Progress
from saddlebench.datasets.samples import Sample
from saddlebench.datasets.source import source_of

FMAX = 0.05  # eV/Å
MAX_CALLS = 60
REACTIONS = 30


def searched(sample: Sample, method: str, folder: Path) -> Row:
    reactant, product = (end.to_atoms() for end in sample.read_all())
    steps: list[Progress] = []
    options: Row = {"fmax": FMAX, "max_calls": MAX_CALLS, "estimate": False, "out": folder}
    record = find_saddle(
        reactant, method, "sevennet-l3i5", product=product, on_step=steps.append, **options
    )
    at_rest = (
        step.pes_calls
        for step in steps
        if record.solved and step.curvature < 0
        if np.linalg.norm(step.point.gradient, axis=1).max() < FMAX
        if abs(step.point.energy - record.energy_saddle) < 0.02  # and not on another saddle
    )
    return {
        "outcome": record.outcome,
        "calls": next(at_rest, record.pes_calls),
        "pes_calls": record.pes_calls,
        "irc_calls": sum(side.calls for side in record.descents),
        "energy": record.energy_saddle if record.success else None,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--source", choices=("cheula", "cheula-aside"), default="cheula-aside")
    parser.add_argument("--methods", nargs="+", default=["dlgp", "sella-xtb"])
    parser.add_argument("--table", type=Path, default=REFERENCE / "studies/surface_reactions.csv")
    parser.add_argument(
        "--work", type=Path, default=Path("results/surfaces"), help="to resume from"
    )
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    table = StudyTable(args.table, float_format="%.4f")
    with tempfile.TemporaryDirectory() as scratch:
        samples = source_of({"systems": {"source": args.source}}).samples(Path(scratch))
        samples.sort(key=lambda sample: sample.name)
        for sample in samples[:: len(samples) // REACTIONS][:REACTIONS]:
            for method in args.methods:
                if not table.find(**(row := {"reaction": sample.name, "method": method})):
                    table.add(row | searched(sample, method, args.work / sample.name))


if __name__ == "__main__":
    main()
