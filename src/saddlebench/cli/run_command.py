"""`saddlebench run`: Snakemake with the workflow that the package carries."""

import argparse
import os
import sys
from pathlib import Path

from saddlebench.benchmark.bundle import PROFILES, SNAKEFILE, presets
from saddlebench.benchmark.config import check_config_file
from saddlebench.errors import unknown_name

_OWN_CONFIG = Path("config.yaml")
_SETS_CORES = ("-c", "--cores", "-j", "--jobs", "--executor", "-e")


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
    parser.set_defaults(passed_on=[])


def run(args: argparse.Namespace) -> int:
    command = snakemake_command(args)
    os.execv(command[0], command)  # so that signals reach Snakemake itself


def snakemake_command(args: argparse.Namespace) -> list[str]:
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
    return [*command, "--snakefile", str(SNAKEFILE), *args.passed_on]
