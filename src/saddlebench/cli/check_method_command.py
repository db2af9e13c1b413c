"""`saddlebench check-method`: whether a method keeps the contract, on surfaces that cost little."""

import argparse
import tempfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import add_adsorbate, fcc100
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms

from saddlebench.api.search import find_saddle
from saddlebench.contract import Method
from saddlebench.datasets.samples import BUILTIN_SHEET
from saddlebench.methods.registry import build_method
from saddlebench.results.record import Record
from saddlebench.structures.reading import read_structure

_MAX_CALLS = 500
_MAX_SECONDS = 120.0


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
    same = resumed.pes_calls == first.pes_calls and "journal" not in resumed.message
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


def _problem(record: Record, passed: bool) -> str:
    if passed:
        return ""
    return f"{record.status} after {record.pes_calls} calls. {record.message}".strip()


def _adatom() -> Atoms:
    """Gold on Al(100), most of the way from a hollow to the bridge."""
    slab = fcc100("Al", (2, 2, 2), vacuum=6.0)
    slab.set_constraint(FixAtoms(range(len(slab))))
    add_adsorbate(slab, "Au", 2.0, "bridge")
    slab.positions[-1] += [0.03, 0.25, 0.0]
    return slab
