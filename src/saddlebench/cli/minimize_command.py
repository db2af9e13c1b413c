"""`saddlebench minimize`: the minimum of one structure or molecule."""

import argparse
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

from saddlebench.api.minimum import minimised, wants_lowest_conformer
from saddlebench.calls.progress import Printer
from saddlebench.cli import options, summary
from saddlebench.jobs.problem import Problem
from saddlebench.results.folder import Folder
from saddlebench.structures.description import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit code: 0 at a minimum that has passed its check, 1 if there is none, and 2 on bad "
        "input or a folder that cannot be used."
    )
    add, either = parser.add_argument, argparse.BooleanOptionalAction
    add("file", nargs="?", type=Path, metavar="FILE", help="the structure to relax")
    add("--smiles", metavar="MOLECULE", help="one molecule in place of FILE, as in 'CCO'")
    options.add_level_and_state(parser, has_methods=False)
    add("--lowest-conformer", action=either, help="relax its lowest conformer (yes for a SMILES)")
    add("--estimate", action=either, default=True, help="check it, and give its free energy (yes)")
    add("--verify", action="store_true", help="take the full Hessian for that")
    add("--hold", action="append", metavar="ATOMS[=VALUE]", help="hold a bond, angle or torsion")
    add(
        "--out", type=Path, metavar="DIR", help="for the results, and to resume from (FILE-minimum)"
    )
    add("--json", action="store_true", help="print only the record; the rest goes to stderr")
    options.add_single_point(parser)
    options.add_settings(parser, [name for name in options.SETTINGS if name != "max_energy_rise"])


def run(args: argparse.Namespace) -> int:
    own = {"verify_minima": args.verify, "is_minimum": True}
    with redirect_stdout(sys.stderr if args.json else sys.stdout):
        problem = Problem.asked_for(args.file, options.arguments(args) | own)
        lowest = wants_lowest_conformer(problem, args.lowest_conformer)
        out = args.out or options.folder_named(f"{problem.name}-minimum")
        with Folder(out, problem.files) as folder:
            print(f"{describe(problem.structure)}: on {problem.surface.label}", flush=True)
            with Printer():
                record = minimised(problem, folder, lowest)
            print(f"\n{summary.minimum_summary(record, lowest, folder)}")
    if args.json:
        print(json.dumps(record.row()))
    return 0 if record.solved else 1
