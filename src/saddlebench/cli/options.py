"""The options that `search`, `minimize` and `explore` share."""

import argparse
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from saddlebench.calls.settings import Settings
from saddlebench.errors import InputError

SETTINGS: dict[str, tuple[type, str, str]] = {
    "fmax": (float, "F", "force norm that counts as converged, eV/Å"),
    "max_calls": (int, "N", "limit on gradient evaluations"),
    "max_seconds": (float, "T", "limit on the time of each stage, s"),
    "max_energy_rise": (float, "E", "limit on the energy above the start, eV"),
    "seed": (int, "S", "of all random choices"),
    "temperature": (float, "K", "of free energies and rates"),
    "frequency_scale": (float, "F", "factor on the frequencies in free energies and rates"),
    "threads": (int, "N", "of one calculation"),
}


def add_level_and_state(parser: argparse.ArgumentParser, has_methods: bool = True) -> None:
    add = parser.add_argument
    if has_methods:
        add(
            "--method",
            default="dlgp",
            metavar="NAME",
            help="see `saddlebench methods` (%(default)s)",
        )
    add(
        "--surface",
        default="hf/3-21g",
        metavar="SPEC",
        help="the level of theory: METHOD/BASIS, nwchem:METHOD/BASIS, gfn2, gfn1, gfnff, emt, or "
        "module:factory for an ASE calculator (%(default)s)",
    )
    add("--charge", type=int, metavar="Q", help="the total charge (the file's, else 0)")
    add(
        "--multiplicity",
        type=int,
        metavar="M",
        help="2S+1 (the file's, else that of the ground state)",
    )


def add_single_point(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("energies at a higher level").add_argument
    add(
        "--single-point",
        metavar="SPEC",
        help="as --surface, or with mp2, scs-mp2, b2plyp, b2gp-plyp, pbe0-dh, ccsd or ccsd(t)",
    )
    add(
        "--single-point-option",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="of that level, such as solvent=water (by default, the solvent of --surface)",
    )


def add_settings(parser: argparse.ArgumentParser, names: Iterable[str] = SETTINGS) -> None:
    add = parser.add_argument_group("settings").add_argument
    for name in names:
        kind, metavar, meaning = SETTINGS[name]
        flag, default = f"--{name.replace('_', '-')}", getattr(Settings, name)
        shown = f"{default:g}"
        if name == "threads" and parser.get_default("single_point_option") is not None:
            default, shown = None, "all cores for DFT and single points, else 1"
        add(flag, type=kind, default=default, metavar=metavar, help=f"{meaning} ({shown})")
    for flag, meaning in (
        ("--parameter", "of the method, such as prior=gfn1 for another low-level method"),
        ("--surface-option", "of the level of theory, such as solvent=water"),
    ):
        add(flag, action="append", default=[], metavar="KEY=VALUE", help=meaning)


def arguments(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options under the names of the Python interface."""
    repeated = {"parameter", "surface_option", "single_point_option"} & vars(args).keys()
    return vars(args) | {f"{name}s": _assignments(getattr(args, name)) for name in repeated}


def folder_named(text: str) -> Path:
    return Path(re.sub(r"[^\w.+-]+", "_", text))


def _assignments(texts: Sequence[str]) -> dict[str, object]:
    """Read KEY=VALUE pairs. A value is JSON where it can be, and otherwise text."""
    values: dict[str, object] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"Expected KEY=VALUE, not {text!r}.")
        try:
            values[key] = json.loads(value.lower() if value.lower() in ("true", "false") else value)
        except ValueError:
            values[key] = value
    return values
