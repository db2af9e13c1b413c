"""The commands behind the workflow's rules. They are not part of the public interface."""

import argparse
import json
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from saddlebench.benchmark import runs
from saddlebench.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    logging.basicConfig(format="%(levelname)s: %(message)s")
    try:
        return _dispatch(_parser().parse_args(argv))
    except InputError as problem:
        print(f"saddlebench: error: {problem}", file=sys.stderr)
        return 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    steps = parser.add_subparsers(dest="step", required=True)
    download = steps.add_parser("download")
    for name in ("url", "sha256", "destination"):
        download.add_argument(name)
    for name in ("systems", "band", "describe"):
        step = steps.add_parser(name)
        step.add_argument("settings", type=json.loads)
        step.add_argument("output", type=Path)
    for name in ("collect", "barriers", "conclude", "saddles", "minima"):
        steps.add_parser(name).add_argument("output", type=Path)
    for name in ("explore", "minimize"):
        step = steps.add_parser(name)
        step.add_argument("settings", type=json.loads)
        step.add_argument("output", type=Path)
        step.add_argument("--threads", type=int, default=1)
    search = steps.add_parser("search")
    search.add_argument("output", type=Path)
    search.add_argument("--threads", type=int, default=1)
    search.add_argument("--retries-left", type=int, default=0)
    return parser


def _dispatch(args: argparse.Namespace) -> int:
    if args.step == "search":
        from saddlebench.benchmark.supervisor import run_job
        from saddlebench.benchmark.warm_start import hand_over

        method, system, seed = args.output.parts[-4:-1]
        run = runs.Run(args.output.parents[4], method, system, int(seed))
        if args.threads == 1 and (code := hand_over(run, args.retries_left)) is not None:
            return code
        return run_job(run, threads=args.threads, retries_left=args.retries_left)
    if args.step == "download":
        from saddlebench.datasets.download import fetch

        fetch(args.url, args.sha256, args.destination)
    elif args.step == "systems":
        from saddlebench.benchmark.systems import prepare_systems

        print(prepare_systems(args.settings, args.output.parent))
    elif args.step == "band":
        from saddlebench.benchmark.systems import make_band

        make_band(args.output.parents[1], args.output.stem, args.settings)
    elif args.step == "barriers":
        from saddlebench.benchmark.barriers import write_barriers

        print(write_barriers(args.output))
    elif args.step in ("explore", "conclude", "saddles"):
        _explore(args)
    elif args.step in ("minimize", "minima"):
        from saddlebench.benchmark import minima

        is_one = args.step == "minimize"
        print(
            minima.run(args.output, args.settings, args.threads)
            if is_one
            else minima.collect(args.output)
        )
    elif args.step == "describe":
        runs.describe(args.settings, args.output.parent)
    else:
        print(runs.collect(args.output.parent))
    return 0


def _explore(args: argparse.Namespace) -> None:
    from saddlebench.benchmark import explorations
    from saddlebench.cli.pictures import write_exploration_picture

    if args.step == "explore":
        explorations.run_worker(args.output, args.settings, args.threads)
    elif args.step == "conclude":
        write_exploration_picture(
            args.output.with_suffix(".png"), *explorations.conclude(args.output.parent)
        )
    else:
        print(explorations.collect_saddles(args.output.parent))


if __name__ == "__main__":
    sys.exit(main())
