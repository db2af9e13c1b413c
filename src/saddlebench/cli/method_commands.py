"""The commands `methods`, which describes the methods, and `check-method`, which tests one."""

import argparse
import ast
import inspect
import itertools
import json
import tempfile
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import add_adsorbate, fcc100
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms

from saddlebench.api.search import find_saddle
from saddlebench.contract import Method
from saddlebench.datasets.samples import BUILTIN_SHEET
from saddlebench.errors import InputError
from saddlebench.methods.registry import PEERS, build_method, method_class, method_names
from saddlebench.results.record import Record
from saddlebench.structures.reading import read_structure

_MAX_CALLS = 500
_MAX_SECONDS = 120.0
_SAME_END = 1e-5  # Å. A resumed SCF may differ by rounding; another path ends further off.


def add_methods_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_show_methods)
    parser.add_argument("name", nargs="?", metavar="NAME", help="show this method's parameters")


def _show_methods(args: argparse.Namespace) -> int:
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
    meanings = field_docstrings(method.Parameters)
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


def field_docstrings(kind: type) -> dict[str, str]:
    """Read the string under each field from the source, since Python drops it."""
    found = {}
    for base in reversed(kind.__mro__[:-1]):
        with suppress(OSError, TypeError):
            definition = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0]
            for pair in itertools.pairwise(getattr(definition, "body", [])):
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        found[name] = " ".join(text.split())
    return found


def add_check_method_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_print_checks)
    parser.add_argument("method", help="a name, module:Class or path/to/file.py:Class")


def _print_checks(args: argparse.Namespace) -> int:
    failures = 0
    for requirement, problem in check_method(args.method):
        print(
            f"FAILED  {requirement}: {problem}" if problem else f"ok      {requirement}", flush=True
        )
        failures += bool(problem)
    return 1 if failures else 0


def check_method(
    reference: str | type[Method], parameters: Mapping[str, Any] | None = None
) -> Iterator[tuple[str, str]]:
    """Yield each requirement, and what is wrong if the method does not meet it."""
    method = build_method(reference, parameters)

    def run(atoms: Atoms, surface: Any, **options: Any) -> Record:
        limits: dict[str, Any] = {"max_calls": _MAX_CALLS, "max_seconds": _MAX_SECONDS}
        return find_saddle(atoms, type(method), surface, parameters=parameters, **limits | options)

    frozen = method.parameters.__dataclass_params__.frozen
    yield "has frozen parameters", "" if frozen else "use @dataclass(frozen=True)"

    molecule = read_structure(BUILTIN_SHEET.with_name("methoxy_shift.xyz")).to_atoms()
    first = run(molecule, "gfn2", verify=True)
    yield (
        "finds a first-order saddle of a molecule",
        _problem(first, first.verdict == "first_order"),
    )

    with tempfile.TemporaryDirectory() as folder:
        limit = max(1, first.pes_calls // 2)
        cut = run(molecule, "gfn2", max_calls=limit, out=folder)
        stopped = cut.status == "max_calls" and cut.pes_calls == limit
        yield "stops at the call limit", _problem(cut, stopped)
        resumed = run(molecule, "gfn2", out=folder)
    same = resumed.pes_calls == first.pes_calls and _end_alike(resumed, first)
    advice = "take all randomness from start.rng, and keep no state between searches"
    yield "repeats itself, so that it can resume", "" if same else advice

    slab = _adatom()
    hop = run(slab, EMT(), verify=True)
    handled = hop.verdict == "first_order" or hop.status == "declined"
    yield "handles or declines a periodic slab with fixed atoms", _problem(hop, handled)

    # Several, since a method may take a direction near its own choice to mean that choice.
    directions = np.random.default_rng(0).normal(size=(4, *molecule.positions.shape))
    aimed = (run(molecule, "gfn2", direction=direction) for direction in directions)
    used = any(
        one.status == "declined" or one.energy_saddle != first.energy_saddle for one in aimed
    )
    yield "uses or declines a first direction", "" if used else "start.direction changed nothing"


def _end_alike(one: Record, other: Record) -> bool:
    if one.atoms is None or other.atoms is None:
        return one.status == other.status
    return np.allclose(one.atoms.positions, other.atoms.positions, rtol=0, atol=_SAME_END)


def _problem(record: Record, passed: bool) -> str:
    if passed:
        return ""
    return f"{record.status} after {record.pes_calls} calls. {record.message}".strip()


def _adatom() -> Atoms:
    """Return gold on Al(100), most of the way from a hollow to the bridge."""
    slab = fcc100("Al", (2, 2, 2), vacuum=6.0)
    slab.set_constraint(FixAtoms(range(len(slab))))
    add_adsorbate(slab, "Au", 2.0, "bridge")
    slab.positions[-1] += [0.03, 0.25, 0.0]
    return slab
