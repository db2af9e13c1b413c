"""Looking into an ASE calculator: what it is made of, and which charge and spin it is set to."""

import re
from collections.abc import Collection, Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from saddlebench.errors import InputError
from saddlebench.structures.electrons import SPIN_NAMES
from saddlebench.structures.formats.cp2k import Section, parse_input
from saddlebench.structures.formats.fields import parse_number

# Keywords are in lower case and without punctuation.
_CHARGE = re.compile(r"(total|tot|net|cell|excess|hamiltonian|scfsystem)?charge|chrg|icharg")
_MULTIPLICITY = re.compile(r"(spin)?mult(ip|iplicity)?")
_UNPAIRED = re.compile(
    r"uhf|nopen|nupdown|totmagnetization|fixedspinmoment|spintotal|totalspin"
    r"|unpaired|.*unpairedelectrons"
)
_FREE = (("nupdown", -1), ("totmagnetization", -1), ("totmagnetization", -10000))
_GROUPS = re.compile("inputdata|system|dft|scf|nwpw|set|contrl|fdfarguments|keywords|custom")
_NEUTRAL_SINGLET = {"charge": 0, "mult": 1, "multiplicity": 1}
_OF_REGIONS = ("ase.calculators.qmmm", "ase.calculators.combine_mm")
"""Their calculators each see some of the atoms, whose state is not that of the whole."""


def kind_of(calculator: object, kinds: Collection[str]) -> str:
    """Return which of these classes it is or derives from, by name, or else an empty string."""
    return next((cls.__name__ for cls in type(calculator).__mro__ if cls.__name__ in kinds), "")


def held_by(calculator: object, names: Collection[str] | None = None) -> list[Any]:
    """Return the calculators that one sums or wraps, in any attribute or in those of `names`."""
    if any(cls.__module__ in _OF_REGIONS for cls in type(calculator).__mro__):
        return []
    found: list[Any] = []
    for holder in (calculator, *(getattr(calculator, n, None) for n in ("mixer", "launch_client"))):
        for name, value in getattr(holder, "__dict__", {}).items():
            if names is None or name in names:
                value = list(value.values()) if isinstance(value, dict) else value
                found += value if isinstance(value, list | tuple) else [value]
    calculators = (one for one in found if hasattr(type(one), "get_potential_energy"))
    return [one for one in calculators if not isinstance(one, Atoms | SinglePointCalculator)]


def parts_of(calculator: object, names: Collection[str] | None = None) -> list[Any]:
    """Return a calculator, and all that it holds at any depth."""
    parts = [calculator]
    for part in parts:
        parts += [one for one in held_by(part, names) if not any(one is seen for seen in parts)]
    return parts


def state_attributes(calculator: object) -> dict[str, Any]:
    """Learned potentials such as AIMNet2 keep the state in attributes."""
    found = {name: getattr(calculator, name, None) for name in _NEUTRAL_SINGLET}
    return {name: value for name, value in found.items() if isinstance(value, Real)}


def cp2k_template(calculator: Any) -> Section:
    return parse_input(calculator.parameters.get("inp") or "", Path()).one("FORCE_EVAL/DFT")


def calculator_parameters(calculator: object) -> dict[str, Any]:
    """Return the `charge`, `multiplicity` and `spin` that any part of a calculator is set to."""
    found: dict[str, Any] = {}
    for part in parts_of(calculator):
        for name, value in _state_in(_settings_of(part), part):
            if found.setdefault(name, value) != value:
                raise InputError(
                    f"The calculator is set to both {name} {found[name]} and {name} {value}."
                )
    return found


def _settings_of(part: Any) -> Iterator[tuple[str, Any]]:
    """Yield its keywords with their values. A neutral singlet by default is no statement."""
    yield from (item for item in state_attributes(part).items() if not _is_neutral(*item))
    own, defaults = getattr(part, "parameters", None), getattr(part, "default_parameters", None)
    for key, value in own.items() if isinstance(own, Mapping) else ():
        if not (_is_neutral(key, value) and (defaults or {}).get(key) == value):
            yield key, value
        if isinstance(value, str) and kind_of(part, ("MOPAC", "Dftb")):  # which take free text
            yield from re.findall(r"(\w+)(?:\s*=\s*([-+.\d]+))?", value)
    if kind_of(part, ("CP2K",)):
        template = cp2k_template(part)
        for keyword in ("CHARGE", "MULTIPLICITY", "MULTIP"):
            yield keyword, template.word(keyword)


def _is_neutral(key: str, value: object) -> bool:
    return isinstance(value, Real) and _NEUTRAL_SINGLET.get(key) == value


def _state_in(settings: Any, part: object) -> Iterator[tuple[str, Any]]:
    for keyword, value in settings:
        key = re.sub(r".*:|[\W_]", "", str(keyword).lower())
        if _GROUPS.fullmatch(key) and isinstance(value, Mapping):
            yield from _state_in(value.items(), part)
        elif key in SPIN_NAMES and kind_of(part, ("NWChem", "MOPAC")):
            yield "multiplicity", SPIN_NAMES.index(key) + 1
        elif (number := _number(value)) is None or (key, number) in _FREE:
            continue
        elif _CHARGE.fullmatch(key) and (
            key != "icharg" or getattr(part, "name", "") == "gamess_us"
        ):
            yield "charge", number  # VASP's ICHARG is none
        elif _MULTIPLICITY.fullmatch(key) and number:
            yield "multiplicity", abs(number)
        elif _UNPAIRED.fullmatch(key) and isinstance(number, int):  # a solid may have a fraction
            yield "multiplicity", abs(number) + 1
        elif key == "spin":
            yield key, number


def _number(value: object) -> float | None:
    number = parse_number(str(value).strip()) if isinstance(value, Real | str) else None
    return int(number) if number is not None and number.is_integer() else number
