"""A structure's charge and spin as they are stated, and by whom. `spins.py` decides the rest."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from ase import Atoms

from saddlebench.errors import InputError

Origin = Literal[
    "argument", "structure", "calculator", "moments", "assumed",
    "experiment", "ground_states", "open", "compared",
]  # fmt: skip
"""The last four are of a spin that nobody has stated. An `open` one has yet to be compared."""

_CHARGE_KEYS = dict.fromkeys(("charge", "total_charge", "chrg"), 0)
_SPIN_KEYS = {"multiplicity": 0, "mult": 0, "spin_multiplicity": 0, "uhf": 1, "unpaired": 1}
"""Each with what must be added to its value for the multiplicity."""
STATE_KEYS = (*_CHARGE_KEYS, *_SPIN_KEYS, "spin")
FREE_SPIN = "default_multiplicity"
"""In `info`: the multiplicity beside it, if it is this one, was not stated by anyone."""

SPIN_NAMES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")


class Unknown(str):
    """In place of a charge or spin that a file states in a way that cannot be read: the reason."""


@dataclass(frozen=True)
class State:
    charge: int
    multiplicity: int
    charge_from: Origin
    multiplicity_from: Origin


def resolve_state(
    atoms: Atoms, charge: int | None, multiplicity: int | None, told: Mapping[str, Any]
) -> State:
    """Resolve both, and check them against the electron count.

    Each comes from the first that has it: the argument, `atoms.info`, what the calculator is
    `told`, the sum of the initial charges or magnetic moments. The default is neutral, with the
    lowest multiplicity that is possible.
    """
    charge_from: Origin = "argument"
    if charge is None:
        charge, charge_from = _stated(atoms.info, _CHARGE_KEYS, "charge"), "structure"
    if charge is None:
        charge, charge_from = _stated(told, _CHARGE_KEYS, "charge"), "calculator"
    if charge is None:
        charge = _whole_number("charge", atoms.get_initial_charges().sum().round())
        charge_from = "structure" if charge else "assumed"
    charge = _whole_number("charge", charge)
    electrons = int(atoms.numbers.sum()) - charge
    described = f"{atoms.get_chemical_formula()} with charge {charge} has {electrons} electrons"
    if electrons < 1:
        raise InputError(f"{described}. Check the charge.")

    spin_from: Origin = "argument"
    if multiplicity is None:
        multiplicity, spin_from = _multiplicity_in(atoms.info, electrons), "structure"
        if multiplicity == atoms.info.get(FREE_SPIN):
            multiplicity = None
    if multiplicity is None:
        multiplicity, spin_from = _stated(told, _SPIN_KEYS, "multiplicity"), "calculator"
    if multiplicity is None:
        multiplicity, spin_from = multiplicity_of_moments(atoms, charge), "moments"
    if multiplicity is None:
        multiplicity, spin_from = 1 + electrons % 2, "assumed"
    multiplicity = _whole_number("multiplicity", multiplicity)
    if not fits(electrons, multiplicity):
        raise InputError(
            f"{described}, so its multiplicity (2S+1) cannot be {multiplicity}. "
            f"The lowest possible is {1 + electrons % 2}."
        )
    return State(charge, multiplicity, charge_from, spin_from)


def fits(electrons: int, multiplicity: int) -> bool:
    return 1 <= multiplicity <= electrons + 1 and (electrons + multiplicity) % 2 == 1


def multiplicity_of_moments(atoms: Atoms, charge: int) -> int | None:
    """Moments are often only a first guess, so they count only where they make a valid state."""
    moments = atoms.get_initial_magnetic_moments()
    total = abs(float(moments.sum()))
    if not (moments.any() and abs(total - round(total, 0)) < 1e-6):
        return None
    return 1 + round(total) if fits(int(atoms.numbers.sum()) - charge, 1 + round(total)) else None


def restated(info: Mapping[str, Any], state: State) -> dict[str, Any]:
    """Return `info` with each key for the charge or spin that it has set to this state's value."""
    values = dict.fromkeys(_CHARGE_KEYS, state.charge)
    values |= {key: state.multiplicity - shift for key, shift in _SPIN_KEYS.items()}
    if _spin(info) or state.multiplicity_from != "assumed" and state.multiplicity > 1:
        values["spin"] = state.multiplicity
    return {k: values.get(str(k).lower(), value) for k, value in info.items() if k != FREE_SPIN}


def refuse_other_state(told: Mapping[str, Any], state: State) -> None:
    """A calculator's own parameters win inside it, so they must agree with the search."""
    multiplicity = _stated(told, _SPIN_KEYS, "multiplicity")
    # As a parameter, `spin` is 2S in some calculators and 2S+1 in others.
    if type(spin := told.get("spin")) is int and state.multiplicity - spin not in (0, 1):
        raise _disagreement(f"spin={spin}", "multiplicity", state.multiplicity)
    if (charge := _stated(told, _CHARGE_KEYS, "charge")) not in (None, state.charge):
        raise _disagreement(f"charge {charge}", "charge", state.charge)
    if multiplicity not in (None, state.multiplicity):
        raise _disagreement(f"multiplicity {multiplicity}", "multiplicity", state.multiplicity)


def warn_of_a_lost_charge(atoms: Atoms, state: State, name: str) -> None:
    unstated = state.charge_from == state.multiplicity_from == "assumed"
    if unstated and state.multiplicity == 2 and not atoms.pbc.any():
        logging.getLogger(__name__).warning(
            "%s states no charge or multiplicity, and has an odd number of electrons. It is taken "
            "as a neutral doublet; if it is an ion, give its charge.",
            name,
        )


def _disagreement(theirs: str, name: str, ours: int) -> InputError:
    return InputError(
        f"The calculator is set to {theirs}, but the search has {name} {ours}. "
        f"State the same {name} for both, or leave it out of the calculator."
    )


def _stated(source: Mapping[str, Any], keys: Mapping[str, int], name: str) -> int | None:
    found = {
        f"{key}={value}": _whole_number(name, value) + keys[str(key).lower()]
        for key, value in source.items()
        if str(key).lower() in keys and value is not None and not isinstance(value, bool)
    }
    if len(set(found.values())) > 1:
        raise InputError(f"{' and '.join(found)} disagree on the {name}.")
    return next(iter(found.values()), None)


def _spin(info: Mapping[str, Any]) -> str:
    """Data sets write spin=0 where they state no spin, and that comes back empty."""
    text = next((str(v).lower() for key, v in info.items() if str(key).lower() == "spin"), "")
    return text if text in SPIN_NAMES or re.fullmatch(r"(?=.*[1-9])[\d./]+", text) else ""


def _multiplicity_in(info: Mapping[str, Any], electrons: int) -> int | None:
    """`spin` is 2S+1, as machine-learned potentials read it, but S or 2S to other programs."""
    stated, spin = _stated(info, _SPIN_KEYS, "multiplicity"), _spin(info)
    if not spin:
        return stated
    value = _number(spin)
    if stated is not None:
        if value not in (stated, stated - 1, (stated - 1) / 2):
            raise InputError(f"spin={spin} and multiplicity {stated} disagree.")
        return stated
    if not (value.is_integer() and fits(electrons, int(value))):
        raise InputError(
            f"spin={spin} is read as a multiplicity (2S+1), which {electrons} electrons cannot "
            "have. Check the charge, and state the multiplicity."
        )
    return int(value)


def _number(value: object) -> float:
    text = str(value).replace("\N{MINUS SIGN}", "-").lower()
    if text in SPIN_NAMES:
        return 1.0 + SPIN_NAMES.index(text)
    try:
        return float(re.sub(r"^(\d)([+-])$", r"\2\1", text))  # as in 2+
    except ValueError:
        return float("nan")


def _whole_number(name: str, value: object) -> int:
    if isinstance(value, Unknown):
        raise InputError(f"{value}. Give the {name} yourself, as with --{name}.")
    number = _number(value)
    if not number.is_integer():
        raise InputError(f"The {name} must be a whole number, not {str(value)!r}.")
    return int(number)
