"""What a search ran with: for the reader of its folder, and for matching its journal."""

import hashlib
import inspect
import json
import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from saddlebench.methods.contract import Method
from saddlebench.user_code import own_file

_PACKAGES = ("saddlebench", "numpy", "scipy", "ase", "pyscf", "numba", "tblite", "xtb", "sella")
# They say how an engine is run, not what it computes.
_NEUTRAL_OPTIONS = ("command", "memory_mb", "scratch", "sp_kernel")


def to_json(value: object, indent: int | None = None) -> str:
    return json.dumps(value, default=_plain, indent=indent, sort_keys=indent is None)


def fingerprint(
    atoms: Atoms, method: Method, options: dict[str, Any], surface: Any, *rest: object
) -> str:
    """Hash everything that decides which geometries a search visits, and what it finds there."""
    source = ""
    if not type(method).__module__.startswith("saddlebench."):
        with suppress(OSError, TypeError):
            source = Path(inspect.getfile(type(method))).read_text(errors="replace")
    structure = [atoms.arrays, atoms.cell.array, atoms.pbc, atoms.constraints]
    state = [atoms.info["charge"], atoms.info["multiplicity"]]
    physics = {key: value for key, value in options.items() if key not in _NEUTRAL_OPTIONS}
    # Defaults stay out, so that a parameter added by a later release keeps old journals valid.
    defaults = vars(method.Parameters())
    chosen = {
        k: v for k, v in vars(method.parameters).items() if to_json(v) != to_json(defaults[k])
    }
    described = [structure, state, method.name, source, chosen, physics, surface, *rest]
    if isinstance(surface, str) and ":" in surface:
        described.append(_factory_source(surface.rpartition(":")[0]))
    return hashlib.sha256(to_json(described).encode()).hexdigest()


def environment() -> dict[str, object]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {"versions": versions, "cpu": cpu_name()}


def cpu_name() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _factory_source(module: str) -> str:
    with suppress(AttributeError, ImportError, OSError, TypeError, ValueError):
        path = own_file(module) or Path(find_spec(module).origin)  # type: ignore[arg-type, union-attr]
        return path.read_text(errors="replace")
    return ""


def _plain(value: Any) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Path):
        return str(value)
    if mixer := getattr(value, "mixer", None):  # one of ASE's sums of calculators
        return [getattr(mixer, "calcs", None), getattr(mixer, "weights", None)]
    # ASE's calculators and constraints describe themselves; an address would differ between runs.
    return [type(value).__name__, value.todict() if hasattr(value, "todict") else None]
