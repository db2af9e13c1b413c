"""`saddlebench check-method`"""

import argparse

from saddlebench.benchmark.conformance import check_method


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("method", help="a name, module:Class or path/to/file.py:Class")


def run(args: argparse.Namespace) -> int:
    failures = 0
    for requirement, problem in check_method(args.method):
        print(
            f"FAILED  {requirement}: {problem}" if problem else f"ok      {requirement}", flush=True
        )
        failures += bool(problem)
    return 1 if failures else 0
