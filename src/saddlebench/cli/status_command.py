"""`saddlebench status`: how far a benchmark is."""

import argparse
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

from saddlebench.benchmark.runs import Run, planned_runs
from saddlebench.errors import InputError

_STATES = ("solved", "failed", "running", "interrupted", "waiting")
_FAILURES_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders",
        nargs="*",
        type=Path,
        metavar="results/NAME",
        help="default: every benchmark under results/",
    )
    parser.add_argument(
        "--report",
        action="store_true",
        help="also make the tables, figures and report from the runs finished so far",
    )


def run(args: argparse.Namespace) -> int:
    folders = [
        folder if folder.exists() or len(folder.parts) > 1 else "results" / folder
        for folder in args.folders
    ] or sorted(path.parent for path in Path("results").glob("*/benchmark.json"))
    if not folders:
        raise InputError("No benchmark has started under results/ in this folder.")
    for folder in folders:
        print(_summary(folder), flush=True)
        if args.report:
            command = [sys.executable, "-m", "saddlebench.cli.main", "report", str(folder)]
            if code := subprocess.run(command).returncode:
                return code
    return 0


def _summary(folder: Path) -> str:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    failures = []
    runs = planned_runs(folder)
    if (folder / "explorations").is_dir() and not (folder / "runs").is_dir():
        done = sum((run.exploration / "saddles.csv").exists() for run in runs)
        return f"{folder}: {done} of {len(runs)} explorations done"
    for planned in runs:
        state = _state(planned)
        if state not in _STATES:
            failures.append(f"  {state}: {planned.folder}")
            state = "failed"
        counts[planned.method][state] += 1
    total = sum(counts.values(), Counter())
    lines = [
        f"{folder}: {total['solved'] + total['failed']} of {len(runs)} done, "
        f"{total['running']} running, {total['failed']} failed"
    ]
    if runs:
        width = max(map(len, ["method", *counts]))
        lines.append("  ".join(["", "method".ljust(width), *_STATES]))
        for method, count in counts.items():
            cells = (str(count[state]).rjust(len(state)) for state in _STATES)
            lines.append("  ".join(["", method.ljust(width), *cells]))
    lines += failures[:_FAILURES_SHOWN]
    if len(failures) > _FAILURES_SHOWN:
        lines.append(f"  and {len(failures) - _FAILURES_SHOWN} more")
    return "\n".join(lines)


def _state(planned: Run) -> str:
    """One of the states, or how a run failed."""
    if planned.is_finished():
        return planned.failure() or "solved"
    if planned.is_running():
        return "running"
    return "interrupted" if planned.is_current() else "waiting"
