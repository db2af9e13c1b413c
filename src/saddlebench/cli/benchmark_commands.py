"""The commands of a benchmark: `init`, `run`, `status`, `report` and `pack`.

Each imports its heavier libraries itself, so that `status` answers at once.
"""

import argparse
import os
import shlex
import sys
from collections import Counter, defaultdict
from pathlib import Path

from saddlebench.benchmark.bundle import PROFILES, SNAKEFILE, presets
from saddlebench.benchmark.runs import Run, planned_runs
from saddlebench.errors import InputError, unknown_name
from saddlebench.files.writing import write_atomically

_EXAMPLES = ("hcn_isomerisation", "methoxy_shift", "acetaldehyde", "vinyl_alcohol")
_SHEET = """\
name,file,charge,multiplicity,reference_energy,product
hcn_isomerisation,structures/hcn_isomerisation.xyz,0,1,,
methoxy_shift,structures/methoxy_shift.xyz,0,2,,
keto_enol,structures/acetaldehyde.xyz,0,1,,structures/vinyl_alcohol.xyz
"""
_CONFIG = """\
name: mine  # the results go to results/mine/
surface: hf/3-21g  # or b3lyp/6-31g*, nwchem:hf/3-21g, gfn2, emt, module:factory
systems:
  source: samples.csv  # or a folder of structures, builtin, sella
methods:  # `saddlebench methods` lists them with their parameters
  otgpd:
  dlgp:
  # my_method:
  #   method: my_method.py:MyMethod
  #   parameters: {step: 0.1}
seeds: [0]
search:
  fmax: 0.01  # eV/Å
  max_seconds: 14400
  verify: true  # check each result with a true Hessian
"""

_MECHANISM = Path(__file__).parents[1] / "datasets" / "mechanism"
_OWN_CONFIG = Path("config.yaml")
_SETS_CORES = ("-c", "--cores", "-j", "--jobs", "--executor", "-e")

_STATES = ("solved", "failed", "running", "interrupted", "waiting")
_FAILURES_SHOWN = 10


def add_init_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_init)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--mechanism", action="store_true", help="of steps, and not a benchmark")


def _init(args: argparse.Namespace) -> int:
    from saddlebench.datasets.samples import BUILTIN_SHEET

    if args.mechanism:
        files = {file.name: file.read_text() for file in _MECHANISM.iterdir()}
    else:
        files = {"config.yaml": _CONFIG, "samples.csv": _SHEET}
        for name in _EXAMPLES:
            files[f"structures/{name}.xyz"] = BUILTIN_SHEET.with_name(f"{name}.xyz").read_text()
    try:
        for name in files:
            if (args.folder / name).exists():
                raise InputError(f"{args.folder / name} exists already, so nothing was written.")
        for name, content in files.items():
            write_atomically(args.folder / name, content)
    except OSError as problem:
        raise InputError(f"Cannot write into {args.folder}: {problem.strerror}.") from None
    print(f"Edit config.yaml and samples.csv in {args.folder}, then:")
    print(f"  cd {shlex.quote(str(args.folder))} && saddlebench run")
    return 0


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_run, passed_on=[])
    parser.add_argument(
        "--preset",
        metavar="|".join(presets()),
        help=f"a benchmark of the package (default: ./{_OWN_CONFIG} if there is one, else quick)",
    )
    parser.add_argument(
        "--configfile",
        "--configfiles",
        nargs="+",
        action="extend",
        default=[],
        type=Path,
        metavar="FILE",
        help="your own config; with --preset, changes to the preset",
    )
    parser.add_argument("--profile", help="slurm, or any Snakemake profile")
    parser.epilog = "Other arguments go to Snakemake, such as --cores 2, --dry-run or --verbose."


def _run(args: argparse.Namespace) -> int:
    """Start Snakemake with the workflow that the package carries."""
    from saddlebench.benchmark.config import check_config_file

    files = list(args.configfile)
    if args.preset:
        if args.preset not in presets():
            raise unknown_name("preset", args.preset, presets())
        files.insert(0, presets()[args.preset])
    elif not files and _OWN_CONFIG.is_file():
        files.append(_OWN_CONFIG)

    command = [sys.executable, "-m", "saddlebench.cli.progress_bar"]
    if files:
        for file in files:
            check_config_file(file)
        command += ["--configfile", *map(str, files)]
    if args.profile:
        shipped = PROFILES / Path(args.profile).name
        is_shipped = not Path(args.profile).exists() and shipped.is_dir()
        command += ["--profile", str(shipped) if is_shipped else args.profile]
    elif "SNAKEMAKE_PROFILE" not in os.environ:
        command += ["--profile", str(PROFILES / "default")]
        if not any(argument.startswith(_SETS_CORES) for argument in args.passed_on):
            command += ["--cores", "all"]
    # Last, because it takes one value: a target after it is not read as another config file.
    command += ["--snakefile", str(SNAKEFILE), *args.passed_on]
    os.execv(command[0], command)  # so that signals reach Snakemake itself


def add_status_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_status)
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


def _status(args: argparse.Namespace) -> int:
    folders = [
        folder if folder.exists() or len(folder.parts) > 1 else "results" / folder
        for folder in args.folders
    ] or sorted(path.parent for path in Path("results").glob("*/benchmark.json"))
    if not folders:
        raise InputError("No benchmark has started under results/ in this folder.")
    for folder in folders:
        print(_summary(folder), flush=True)
        if args.report:
            _write_report(folder)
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
    """Return one of the states, or how the run failed."""
    if planned.is_finished():
        return planned.failure() or "solved"
    if planned.is_running():
        return "running"
    return "interrupted" if planned.is_current() else "waiting"


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_report)
    parser.add_argument("path", type=Path, help="a results folder, finished or not, or a run table")
    parser.add_argument("--out", type=Path, help="where to write (default: beside the run table)")
    parser.add_argument(
        "--models", choices=("numpyro", "brms", "none"), help="default: as in the config"
    )


def _report(args: argparse.Namespace) -> int:
    _write_report(args.path, args.out, args.models)
    return 0


def _write_report(path: Path, out: Path | None = None, engine: str | None = None) -> None:
    from saddlebench.analysis.analysis_plan import uses_papers_systems
    from saddlebench.analysis.results_folder import load_benchmark
    from saddlebench.analysis.stages import STAGES, run_stage

    benchmark = load_benchmark(path)
    if engine:
        models = benchmark.settings.models.model_copy(update={"engine": engine})
        benchmark = benchmark.with_settings(models=models)
    out = out or benchmark.folder
    if benchmark.partial:
        print(benchmark.progress_note)
    for stage in STAGES:
        if stage != "paper" or uses_papers_systems(benchmark.config):
            print(f"Making the {'index of the paper' if stage == 'paper' else stage}", flush=True)
            run_stage(stage, benchmark, out)
    print(f"Wrote {out / 'report.html'}")


def add_pack_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_pack)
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


def _pack(args: argparse.Namespace) -> int:
    from saddlebench.analysis.pack import pack, whole_systems
    from saddlebench.analysis.results_folder import load_benchmark

    sources = [load_benchmark(folder) for folder in args.folders]
    if args.whole_systems:
        sources = [whole_systems(source) for source in sources]
    packed = pack(sources, args.out, args.note)
    size = sum(file.stat().st_size for file in packed)
    print(f"Wrote {len(packed)} files, {size / 1e6:.2f} MB, into {args.out}")
    return 0
