"""The charge and spin that an ASE calculator is set to, wherever it keeps them."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

SPIN_NAMES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")
_CHARGES = ("tot_charge", "icharg", "total charge")
_SPINS = {"mult": 0, "nopen": 1, "nupdown": 1, "tot_magnetization": 1}
"""Each with what must be added to its value for the multiplicity."""
_GROUPS = ("input_data", "system", "dft", "scf", "nwpw", "contrl")
_NEUTRAL_SINGLET = {"charge": 0, "mult": 1, "multiplicity": 1}


def parts_of(calculator: object) -> Iterator[Any]:
    """Yield a calculator, and those that it sums or wraps."""
    yield calculator
    inner = [*getattr(getattr(calculator, "mixer", None), "calcs", ())]
    for holder in (calculator, getattr(calculator, "launch_client", None)):
        own = getattr(holder, "__dict__", {})
        inner += [own.get(name) for name in ("calc", "calculator", "dft")]
    for part in inner:
        if part is not calculator and hasattr(part, "get_potential_energy"):
            yield from parts_of(part)


def state_attributes(calculator: object) -> dict[str, Any]:
    """Learned potentials such as AIMNet2 keep the state in attributes."""
    found = {name: getattr(calculator, name, None) for name in _NEUTRAL_SINGLET}
    return {name: value for name, value in found.items() if isinstance(value, Real)}


def calculator_parameters(calculator: object) -> dict[str, Any]:
    """Return what any part of a calculator is set to, with its state under the usual names."""
    found: dict[str, Any] = {}
    for part in parts_of(calculator):
        own = getattr(part, "parameters", None)
        own = {k: v for k, v in own.items() if v is not None} if isinstance(own, Mapping) else {}
        changed = {k: v for k, v in state_attributes(part).items() if v != _NEUTRAL_SINGLET[k]}
        found = changed | dict(_state_in(own, type(part).__name__)) | own | found
    return found


def _state_in(parameters: Mapping[str, Any], program: str) -> Iterator[tuple[str, Any]]:
    for key, value in ((str(key).lower(), value) for key, value in parameters.items()):
        whole = isinstance(value, Real) and float(value).is_integer()
        if key in _GROUPS and isinstance(value, Mapping):
            yield from _state_in(value, program)
        elif key in SPIN_NAMES and program == "NWChem":
            yield "multiplicity", SPIN_NAMES.index(key) + 1
        elif key in _CHARGES and whole and program != "Vasp":  # whose ICHARG is no charge
            yield "total_charge", value
        elif key in _SPINS and whole and (value >= 0 or key == "mult"):  # else the spin is free
            yield "multiplicity", abs(value) + _SPINS[key]
