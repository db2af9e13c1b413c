"""`python -m saddlebench.analysis report|pack`, the same as `saddlebench report|pack`."""

import argparse
import sys
from collections.abc import Sequence

from saddlebench.analysis import commands


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m saddlebench.analysis")
    choices = parser.add_subparsers(required=True, metavar="report|pack")
    commands.add_report_arguments(report := choices.add_parser("report"))
    commands.add_pack_arguments(pack := choices.add_parser("pack"))
    report.set_defaults(run=commands.run_report)
    pack.set_defaults(run=commands.run_pack)
    args = parser.parse_args(argv)
    return args.run(args)


if __name__ == "__main__":
    sys.exit(main())
