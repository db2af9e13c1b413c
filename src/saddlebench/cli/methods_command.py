"""`saddlebench methods`: the methods, or one method's parameters."""

import argparse
import ast
import inspect
import itertools
import json
import textwrap
from contextlib import suppress

from saddlebench.errors import InputError
from saddlebench.methods.registry import PEERS, method_class, method_names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="show this method's parameters")


def run(args: argparse.Namespace) -> int:
    if args.name is None:
        _list_methods()
    else:
        _list_parameters(args.name)
    return 0


def _list_methods() -> None:
    names = list(dict.fromkeys([*method_names(), *PEERS]))
    for name in names:
        try:
            kind = method_class(name)
            description = _first_line(kind) + " (not installed)" * bool(kind.missing())
        except InputError as error:  # a broken plug-in does not hide the others
            description = f"(unusable: {error})"
        print(f"{name:{max(map(len, names))}}  {description}")
    print("\n`saddlebench methods NAME` shows a method's parameters.")


def _list_parameters(name: str) -> None:
    method = method_class(name)()
    print(f"{method.name}: {_first_line(type(method))}\n")
    meanings = _field_docstrings(method.Parameters)
    settings = {
        key: f"{key}={value if isinstance(value, str) else json.dumps(value, default=str)}"
        for key, value in vars(method.parameters).items()
    }
    for key, setting in settings.items():
        print(f"  {setting:{max(map(len, settings.values()))}}  {meanings.get(key, '')}".rstrip())
    print("\nSet one with `search --parameter KEY=VALUE`." if settings else "It has no parameters.")
    if missing := method.missing():
        print(missing)


def _first_line(kind: type) -> str:
    return (kind.__doc__ or "").strip().partition("\n")[0]


def _field_docstrings(kind: type) -> dict[str, str]:
    """Python drops the string under a field, so it is read from the source."""
    found = {}
    for base in reversed(kind.__mro__[:-1]):
        with suppress(OSError, TypeError):
            definition = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0]
            for pair in itertools.pairwise(getattr(definition, "body", [])):
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        found[name] = " ".join(text.split())
    return found
