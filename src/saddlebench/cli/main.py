"""The `saddlebench` command, which imports only the subcommand that was chosen."""

import argparse
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence

from saddlebench.errors import InputError, storage_failure

EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130
EXIT_CLOSED_PIPE = 141

_COMMANDS = {
    "search": "find the saddle point near one structure, or that of a reaction",
    "minimize": "relax a structure or a molecule to a minimum, and give its free energy",
    "explore": "find the saddle points around a minimum",
    "rates": "give the rate constants and isotope effects of a finished search",
    "supplement": "write the supporting information of finished searches",
    "fragments": "count the molecular fragments of structures",
    "methods": "list the search methods and their parameters",
    "init": "write an editable config and sample sheet",
    "run": "run a benchmark",
    "status": "count a benchmark's done, running and failed searches",
    "report": "make tables, models, figures and report.html; it runs no search",
    "pack": "keep what the report needs of one or more benchmarks in one small folder",
    "check-method": "check that a new method keeps the contract",
}
_SHARED_FILES = {
    **dict.fromkeys(("methods", "check-method"), "method_commands"),
    **dict.fromkeys(("init", "run", "status", "report", "pack"), "benchmark_commands"),
}
"""There, `add_NAME_arguments` also sets the handler. Any other command is NAME_command.py."""


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"saddlebench {version('saddlebench')}")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal without Å must not end a search
    logging.basicConfig(format="%(levelname)s: %(message)s")
    try:
        args = _parse(list(sys.argv[1:] if argv is None else argv))
        return int(args.handler(args))
    except InputError as error:
        print(f"saddlebench: error: {error}", file=sys.stderr)
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        print("saddlebench: interrupted", file=sys.stderr)
        return EXIT_INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the last flush fails
        return EXIT_CLOSED_PIPE
    except OSError as error:
        print(f"saddlebench: error: {storage_failure(error)}", file=sys.stderr)
        return EXIT_BAD_INPUT


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="saddlebench",
        description="Find saddle points in few costly calls, and benchmark the methods that do.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if argv[:1] == [name] and name in _SHARED_FILES:
            module = importlib.import_module(f"saddlebench.cli.{_SHARED_FILES[name]}")
            getattr(module, f"add_{name.replace('-', '_')}_arguments")(command)
        elif argv[:1] == [name]:
            module = importlib.import_module(f"saddlebench.cli.{name}_command")
            module.add_arguments(command)
            command.set_defaults(handler=module.run)
    args, unknown = parser.parse_known_args(argv)
    # A subcommand that hands arguments on says so with set_defaults(passed_on=[]).
    if hasattr(args, "passed_on"):
        args.passed_on = unknown
    elif unknown:
        commands.choices[args.command].error(f"unrecognized arguments: {' '.join(unknown)}")
    return args


if __name__ == "__main__":
    sys.exit(main())
