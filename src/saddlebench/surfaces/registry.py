"""From a surface's name, or an ASE calculator, to an engine.

Each engine's module is imported only when it is used, since several take a second to load.
"""

from __future__ import annotations

import importlib.util
import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

from saddlebench.errors import InputError, unknown_name
from saddlebench.structure import out_of_its_box
from saddlebench.surfaces.engine import Engine
from saddlebench.surfaces.names import HARTREE_FOCK, SurfaceName, is_unrestricted, parse_surface

if TYPE_CHECKING:
    from ase import Atoms
    from ase.calculators.calculator import BaseCalculator

_OPTIONS = {
    "pyscf": ("memory_mb", "grid_level", "sp_kernel"),
    "nwchem": ("command", "memory_mb", "scratch"),
    "tblite": ("temperature", "accuracy"),
    "gfnff": (),
    "emt": (),
}
_TEXT_OPTIONS = ("command", "scratch")
_PRIOR_OPTIONS = {"temperature": 1500.0, "accuracy": 0.05}
_DEFAULT_MODELS = {"EMT": "emt", "TBLite": "gfn2", "XTB": "gfn2"}
"""Of the ASE calculators that compute one of our named surfaces."""
_EMT_ELEMENTS = ("H", "C", "N", "O", "Al", "Ni", "Cu", "Pd", "Ag", "Pt", "Au")
_LAST_XTB_ELEMENT = 86
_LAST_3_21G_ELEMENT = 53


def open_engine(
    surface: str | BaseCalculator,
    atoms: Atoms,
    *,
    threads: int = 1,
    isolated: bool = False,
    options: Mapping[str, Any] | None = None,
) -> Engine:
    """Open the engine of a surface for a checked structure.

    With `isolated`, a named surface runs in a child process that uses `threads` threads and can
    be stopped at the deadline. The child starts in the background, so an InputError that only
    the engine can find (a factory that raises) comes from the first call. A calculator object
    always runs in this process.
    """
    check_surface(surface, atoms, options)
    if not isinstance(surface, str):
        from saddlebench.surfaces.calculator import CalculatorEngine

        return CalculatorEngine(surface, atoms)
    name = parse_surface(surface)
    _check_atoms(surface, name, atoms)  # as they are, box and all
    if name.engine == "nwchem":  # a process of its own either way
        from saddlebench.surfaces.nwchem import NwchemEngine

        return NwchemEngine(name, atoms, threads, **(options or {}))
    if isolated or name.engine == "gfnff":  # xtb prints, and cannot be told not to
        from saddlebench.surfaces.isolated import IsolatedEngine

        return IsolatedEngine(name, atoms, threads, dict(options or {}))
    return build_engine(name, atoms, dict(options or {}))


def open_prior(surface: str | BaseCalculator, atoms: Atoms) -> Engine:
    """Open a cheap surface in this process. xTB is run hot, which smooths breaking bonds."""
    is_xtb = isinstance(surface, str) and parse_surface(surface).engine == "tblite"
    return open_engine(surface, atoms, options=_PRIOR_OPTIONS if is_xtb else None)


def structure_for(surface: str | BaseCalculator, atoms: Atoms) -> Atoms:
    """Take a molecule out of its box, unless the surface is a calculator that may need one.

    Formats such as POSCAR have no way to say that a structure is not periodic.
    """
    molecule = _molecule_for(parse_surface(surface), atoms) if isinstance(surface, str) else None
    if molecule is None:
        return atoms
    logging.getLogger(__name__).warning(
        "The cell holds one molecule in vacuum, so it is treated as not periodic."
    )
    return molecule


def build_engine(name: SurfaceName, atoms: Atoms, options: dict[str, Any]) -> Engine:
    """Build the engine in this process, unchecked."""
    if name.engine == "pyscf":
        from saddlebench.surfaces.pyscf_engine import PyscfEngine

        return PyscfEngine(name, atoms, **options)
    if name.engine == "tblite":
        from saddlebench.surfaces.tblite_engine import TbliteEngine

        return TbliteEngine(name.method, atoms, **options)
    if name.engine == "gfnff":
        from saddlebench.surfaces.gfnff import GfnffEngine

        return GfnffEngine(atoms)
    from saddlebench.surfaces.calculator import CalculatorEngine, make_calculator

    reference = "ase.calculators.emt:EMT" if name.engine == "emt" else name.method
    return CalculatorEngine(make_calculator(reference, options), atoms)


def check_surface(
    spec: str | BaseCalculator,
    atoms: Atoms | None = None,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Raise InputError if the surface is unknown, not installed, or unfit for these atoms."""
    if _is_calculator(spec):
        if options:
            raise InputError("Surface options need a named surface, not a calculator object.")
        return
    spec = cast(str, spec)  # or else parse_surface refuses it
    name = parse_surface(spec)
    if name.engine == "factory":
        from saddlebench.surfaces.calculator import check_factory

        check_factory(name.method)
        return
    _check_options(name, options or {})
    if name.engine == "gfnff" and importlib.util.find_spec("xtb") is None:
        raise InputError("The surface gfnff needs xtb-python: pip install xtb")
    if atoms is not None:
        _check_atoms(spec, name, _molecule_for(name, atoms) or atoms)
    if name.engine == "pyscf" and not _known_to_pyscf(name, atoms):
        from saddlebench.surfaces.pyscf_engine import check_level

        check_level(name, atoms)


def warm_up(spec: str, atoms: Atoms, options: Mapping[str, Any]) -> None:
    """Compile now what the first search on this installation would otherwise be timed for."""
    name = parse_surface(spec)
    if name.engine == "pyscf" and name.method in HARTREE_FOCK:
        build_engine(name, atoms, dict(options))


def same_surface(a: str | BaseCalculator, b: str | BaseCalculator) -> bool:
    """Whether two names or calculators stand for the same model, whatever runs it."""
    return a is b or _model(a) == _model(b)


def _model(surface: str | BaseCalculator) -> object:
    if isinstance(surface, str):
        name = parse_surface(surface)
        if name.engine == "factory":
            return ("", _DEFAULT_MODELS.get(name.method.rpartition(":")[2], name.method))
        return (name.basis, name.method or name.engine)
    kind, parameters = type(surface), getattr(surface, "parameters", {})
    if kind.__name__ in _DEFAULT_MODELS:
        method = str(parameters.get("method", _DEFAULT_MODELS[kind.__name__])).lower()
        return ("", method.removesuffix("-xtb").replace("-", ""))
    return id(surface)


def _molecule_for(name: SurfaceName, atoms: Atoms) -> Atoms | None:
    return out_of_its_box(atoms) if atoms.pbc.any() and name.engine != "factory" else None


def _is_calculator(surface: object) -> bool:
    return hasattr(surface, "get_forces") and not isinstance(surface, type)


def _known_to_pyscf(name: SurfaceName, atoms: Atoms | None) -> bool:
    """Spare the benchmark's own level the import of PySCF."""
    light = atoms is None or atoms.numbers.max() <= _LAST_3_21G_ELEMENT
    return name.method in HARTREE_FOCK and name.basis in ("3-21g", "sto-3g") and light


def _check_options(name: SurfaceName, options: Mapping[str, Any]) -> None:
    for key, value in options.items():
        if key not in _OPTIONS[name.engine]:
            raise unknown_name(f"{name.engine} option", str(key), _OPTIONS[name.engine])
        if key == "sp_kernel":
            if not isinstance(value, bool):
                raise InputError(f"The surface option {key} must be true or false, not {value!r}.")
        elif key in _TEXT_OPTIONS:
            if not isinstance(value, str) or not value.strip():
                raise InputError(f"The surface option {key} must be text, not {value!r}.")
        elif isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e9:
            raise InputError(f"The surface option {key} must be a positive number, not {value!r}.")


def _check_atoms(spec: str, name: SurfaceName, atoms: Atoms) -> None:
    if name.engine == "factory":
        return
    if name.engine in ("pyscf", "nwchem", "gfnff") and atoms.pbc.any():
        raise InputError(
            f"The surface {spec} is for molecules, and this structure is periodic. Use gfn2, gfn1, "
            'emt or an ASE calculator, or mark the structure as not periodic (pbc="F F F").'
        )
    if name.engine in ("pyscf", "nwchem"):
        is_unrestricted(name.method, atoms.info.get("multiplicity", 1))
        return
    if name.engine == "emt":
        missing = set(atoms.symbols) - set(_EMT_ELEMENTS)
    else:
        missing = set(atoms.symbols[atoms.numbers > _LAST_XTB_ELEMENT])
    if missing:
        raise InputError(f"The surface {spec} has no parameters for {', '.join(sorted(missing))}.")
    if name.engine == "emt" and atoms.info.get("charge", 0):
        raise InputError("The surface emt has no electrons, so it cannot carry a charge.")
