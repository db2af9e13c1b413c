"""The hash by which a search knows its own journal. Released journals must keep matching."""

import hashlib
import inspect
import json
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from saddlebench.calls.released import corrections
from saddlebench.contract import Method, Point
from saddlebench.engines.calculator import CalculatorEngine
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.structures.structure import Structure
from saddlebench.user_code import own_file

# They say how an engine is run, not what it computes.
_NEUTRAL_OPTIONS = ("command", "memory_mb", "scratch", "sp_kernel")


def to_json(value: object, indent: int | None = None) -> str:
    return json.dumps(value, default=_plain, indent=indent, sort_keys=indent is None)


def fingerprint(structure: Structure, method: Method, surface: SurfaceSpec, *rest: object) -> str:
    """Hash everything that decides which geometries a search visits, and what it finds there."""
    source = ""
    if not type(method).__module__.startswith("saddlebench."):
        with suppress(OSError, TypeError):
            source = Path(inspect.getfile(type(method))).read_text(errors="replace")
    atoms, name = structure.atoms, surface.source
    geometry = [atoms.arrays, atoms.cell.array, atoms.pbc, atoms.constraints]
    state = [structure.charge, structure.multiplicity]
    physics = {k: v for k, v in surface.keywords.items() if k not in _NEUTRAL_OPTIONS}
    # Defaults stay out, so that a parameter added by a later release keeps old journals valid.
    defaults = vars(method.Parameters())
    chosen = {
        k: v for k, v in vars(method.parameters).items() if to_json(v) != to_json(defaults[k])
    }
    described = [geometry, state, method.name, source, chosen, physics, name, *rest]
    if isinstance(name, str) and ":" in name:
        described.append(_factory_source(name.rpartition(":")[0]))
    if structure.overruled and issubclass(surface.engine, CalculatorEngine):
        described.append("overruled")  # older journals hold the energies of the atoms' own spin
    if structure.holds:
        described.append(atoms.info["hold"])
    if corrected := corrections(surface, structure):
        described.append(corrected)
    return hashlib.sha256(to_json(described).encode()).hexdigest()


def _factory_source(module: str) -> str:
    with suppress(AttributeError, ImportError, OSError, TypeError, ValueError):
        path = own_file(module) or Path(find_spec(module).origin)  # type: ignore[arg-type, union-attr]
        return path.read_text(errors="replace")
    return ""


def _plain(value: Any) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Point):
        return vars(value)
    if isinstance(value, Path):
        return str(value)
    if mixer := getattr(value, "mixer", None):  # one of ASE's sums of calculators
        return [getattr(mixer, "calcs", None), getattr(mixer, "weights", None)]
    # ASE's calculators and constraints describe themselves; an address would differ between runs.
    return [type(value).__name__, value.todict() if hasattr(value, "todict") else None]
