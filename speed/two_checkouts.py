"""Compare this checkout with another, such as the last release, on one core. Print a CSV table.

Each needs its own .venv, as `make` leaves it. `first-run` is the CPU time of the quick benchmark.
`dlgp` is DLGP's time outside HF/3-21G on tuning systems of 10 to 25 atoms, the checkouts in turn.
Run on an idle core: python speed/two_checkouts.py OTHER first-run|dlgp
"""

import argparse
import ctypes
import json
import os
import resource
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from saddlebench.datasets import sella_set

SYSTEMS = ("D037", "S012", "D010", "S043", "D135", "S157", "D197", "S252")
_ADOPT_ORPHANS = 36  # Linux's PR_SET_CHILD_SUBREAPER


def saddlebench(checkout: Path, *arguments: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        line = [str(checkout / ".venv/bin/saddlebench"), *arguments]
        return subprocess.run(line, cwd=folder, capture_output=True, text=True, check=True).stdout


def first_run_seconds(checkout: Path) -> float:
    """A process that outlives its parent counts too."""
    ctypes.CDLL(None).prctl(_ADOPT_ORPHANS, 1, 0, 0, 0)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    saddlebench(checkout, "run", "--preset", "quick", "--cores", "1")
    with suppress(ChildProcessError):
        while True:
            os.wait()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def dlgp_seconds(checkouts: list[Path]) -> list[float]:
    totals = [0.0] * len(checkouts)
    with tempfile.TemporaryDirectory() as scratch:
        for sample in sella_set.samples(None, Path(scratch)):
            for at, checkout in enumerate(checkouts if sample.name in SYSTEMS else []):
                row = json.loads(saddlebench(checkout, "search", str(sample.path), "--json"))
                totals[at] += row["wall_s"] - row["pes_s"]
    return totals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("what", choices=("first-run", "dlgp"))
    args = parser.parse_args()
    checkouts = [Path(__file__).resolve().parents[1], args.other.resolve()]
    if args.what == "dlgp":
        own, other = dlgp_seconds(checkouts)
    else:
        own, other = map(first_run_seconds, checkouts)
    print(f"This (s),Other (s),Ratio\n{own:.1f},{other:.1f},{own / other:.2f}")


if __name__ == "__main__":
    main()
