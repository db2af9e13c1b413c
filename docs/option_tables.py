"""The tables of options.md, from the commands' own parsers."""

import argparse
import importlib


def option_rows(command: str) -> list[list[str]]:
    """Those that a command shares with `search` are listed there only."""
    shared = _rows("search") if command != "search" else []
    return [["Option", "Meaning (default)"], *(row for row in _rows(command) if row not in shared)]


def _rows(command: str) -> list[list[str]]:
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"saddlebench.cli.{command}_command").add_arguments(parser)
    rows = []
    for action in parser._actions:
        value = action.metavar or ("{" + ",".join(action.choices) + "}" if action.choices else "")
        written = f"{', '.join(action.option_strings)} {value}".strip()
        rows.append([f"`{written}`", (action.help or "") % vars(action)])
    return rows
