"""The analysis outside Snakemake: `saddlebench report` and `saddlebench pack`."""

import argparse
import os
from pathlib import Path

from saddlebench.analysis.analysis_plan import uses_papers_systems
from saddlebench.analysis.results_folder import load_benchmark
from saddlebench.analysis.stages import STAGES, exit_code, run_stage


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, help="a results folder, finished or not, or a run table")
    parser.add_argument("--out", type=Path, help="where to write (default: beside the run table)")
    parser.add_argument(
        "--models", choices=("numpyro", "brms", "none"), help="default: as in the config"
    )


def add_pack_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders", type=Path, nargs="+", help="of two runs with one identity, the first is kept"
    )
    parser.add_argument("--out", type=Path, required=True, help="a new folder, or a packed one")
    parser.add_argument(
        "--note", default="", help="shown in the report, such as the commit measured"
    )
    parser.add_argument(
        "--whole-systems",
        action="store_true",
        help="leave out a system until all its runs have finished, so that they share a machine",
    )


def run_report(args: argparse.Namespace) -> int:
    return exit_code(lambda: _report(args))


def run_pack(args: argparse.Namespace) -> int:
    return exit_code(lambda: _pack(args))


def _report(args: argparse.Namespace) -> None:
    benchmark = load_benchmark(args.path)
    if args.models:
        models = benchmark.settings.models.model_copy(update={"engine": args.models})
        benchmark = benchmark.with_settings(models=models)
    out = args.out or benchmark.folder
    if benchmark.partial:
        print(benchmark.progress_note)
    for stage in STAGES:
        if stage == "paper" and not uses_papers_systems(benchmark.config):
            continue
        print(f"Making the {'index of the paper' if stage == 'paper' else stage}", flush=True)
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
