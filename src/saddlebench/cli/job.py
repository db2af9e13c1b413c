"""The commands behind the workflow's rules. They are not part of the public interface."""

import argparse
import json
import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from saddlebench.benchmark import runs
from saddlebench.errors import InputError

_STEPS = {
    "download": ("datasets.download:fetch", "url sha256 output"),
    "systems": ("benchmark.systems:prepare_systems", "settings folder"),
    "describe": ("benchmark.runs:describe", "settings folder"),
    "band": ("benchmark.systems:make_band", "settings output"),
    "search": ("cli.job:_search", "output --threads --retries-left"),
    "collect": ("benchmark.runs:collect", "folder"),
    "barriers": ("benchmark.barriers:write_barriers", "output"),
    "minimize": ("benchmark.minima:run", "settings output --threads"),
    "minima": ("benchmark.minima:collect", "settings output"),
    "single-points": ("benchmark.single_points:run", "settings output --threads"),
    "mechanism": ("analysis.mechanism_page:write_page", "output"),
    "explore": ("benchmark.explorations:run_worker", "settings output --threads"),
    "conclude": ("cli.job:_conclude", "output"),
    "saddles": ("benchmark.explorations:collect_saddles", "folder"),
}
"""Each function is imported when it runs. It may return a line for the log, or an exit code."""
_ARGUMENTS: dict[str, dict[str, Any]] = {
    "settings": {"type": json.loads},
    "output": {"type": Path},
    "folder": {"type": lambda output: Path(output).parent},
    "--threads": {"type": int, "default": 1},
    "--retries-left": {"type": int, "default": 0},
}


def main(argv: Sequence[str] | None = None) -> int:
    logging.basicConfig(format="%(levelname)s: %(message)s")
    parser = argparse.ArgumentParser(description=__doc__)
    steps = parser.add_subparsers(dest="step", required=True)
    for name, (_, arguments) in _STEPS.items():
        step = steps.add_parser(name)
        for argument in arguments.split():
            step.add_argument(argument, **_ARGUMENTS.get(argument, {}))
    name, *given = vars(parser.parse_args(argv)).values()
    try:
        answer = resolve_name(f"saddlebench.{_STEPS[name][0]}")(*given)
    except InputError as problem:
        print(f"saddlebench: error: {problem}", file=sys.stderr)
        return 2
    if isinstance(answer, str):
        print(answer)
    return answer if isinstance(answer, int) else 0


def _search(output: Path, threads: int, retries_left: int) -> int:
    from saddlebench.benchmark.supervisor import run_job
    from saddlebench.benchmark.warm_start import hand_over

    method, system, seed = output.parts[-4:-1]
    run = runs.Run(output.parents[4], method, system, int(seed))
    if threads == 1 and (code := hand_over(run, retries_left)) is not None:
        return code
    return run_job(run, threads=threads, retries_left=retries_left)


def _conclude(output: Path) -> None:
    from saddlebench.benchmark.explorations import conclude
    from saddlebench.cli.pictures import write_exploration_picture

    write_exploration_picture(output.with_suffix(".png"), *conclude(output.parent))


if __name__ == "__main__":
    sys.exit(main())
