"""The analysis outside Snakemake: `python -m saddlebench.analysis report|pack`."""

import argparse
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from saddlebench.analysis.results_folder import load_benchmark
from saddlebench.analysis.stages import STAGES, exit_code, run_stage


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m saddlebench.analysis")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    summary = "make tables, models, figures and report.html; it runs no search"
    report = commands.add_parser("report", help=summary, description=summary)
    report.add_argument("path", type=Path, help="a results folder, finished or not, or a run table")
    report.add_argument("--out", type=Path, help="where to write (default: beside the run table)")
    report.add_argument(
        "--models", choices=("numpyro", "brms", "none"), help="default: as in the config"
    )
    report.set_defaults(action=_report)

    summary = "keep what the analysis needs of one or more benchmarks in one small folder"
    pack = commands.add_parser("pack", help=summary, description=summary)
    pack.add_argument(
        "folders", type=Path, nargs="+", help="of two runs with one identity, the first is kept"
    )
    pack.add_argument("--out", type=Path, required=True, help="a new folder, or a packed one")
    pack.add_argument("--note", default="", help="shown in the report, such as the commit measured")
    pack.add_argument(
        "--whole-systems",
        action="store_true",
        help="leave out a system until all its runs have finished, so that they share a machine",
    )
    pack.set_defaults(action=_pack)

    args = parser.parse_args(argv)
    return exit_code(lambda: args.action(args))


def _report(args: argparse.Namespace) -> None:
    benchmark = load_benchmark(args.path)
    if args.models:
        models = replace(benchmark.settings.models, engine=args.models)
        benchmark = replace(benchmark, settings=replace(benchmark.settings, models=models))
    out = args.out or benchmark.folder
    if benchmark.partial:
        print(benchmark.progress_note)
    for stage in STAGES:
        print(f"Making the {stage}", flush=True)
        run_stage(stage, benchmark, out, os.cpu_count() or 1)
    print(f"Wrote {out / 'report.html'}")


def _pack(args: argparse.Namespace) -> None:
    from saddlebench.analysis.pack import pack, whole_systems

    sources = [load_benchmark(folder) for folder in args.folders]
    if args.whole_systems:
        sources = [whole_systems(source) for source in sources]
    packed = pack(sources, args.out, args.note)
    size = sum(file.stat().st_size for file in packed)
    print(f"Wrote {len(packed)} files, {size / 1e6:.2f} MB, into {args.out}")


if __name__ == "__main__":
    sys.exit(main())
