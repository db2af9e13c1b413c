"""A structure's charge and spin."""

from collections.abc import Mapping

from ase import Atoms

from saddlebench.errors import InputError

_CHARGE_KEYS = ("charge", "total_charge")
_SPIN_KEYS = ("multiplicity", "mult", "spin_multiplicity")


def charge_and_multiplicity(
    atoms: Atoms, charge: int | None = None, multiplicity: int | None = None
) -> tuple[int, int]:
    """Resolve both, and check them against the electron count.

    Each comes from the first that has it: the argument, `atoms.info`, the parameters of
    `atoms.calc`, the sum of the initial charges or magnetic moments. The default is neutral, with
    the lowest multiplicity that is possible.
    """
    info = {str(key).lower(): value for key, value in atoms.info.items()}
    told = getattr(atoms.calc, "parameters", None)
    told = told if isinstance(told, Mapping) else {}
    stated_charge = _first(charge, *map(info.get, _CHARGE_KEYS), *map(told.get, _CHARGE_KEYS))
    if stated_charge is None:
        stated_charge = round(float(atoms.get_initial_charges().sum()))
    charge = _whole_number("charge", stated_charge)
    electrons = int(atoms.numbers.sum()) - charge
    described = f"{atoms.get_chemical_formula()} with charge {charge} has {electrons} electrons"
    if electrons < 1:
        raise InputError(f"{described}. Check the charge.")

    stated = _first(multiplicity, *map(info.get, _SPIN_KEYS), *map(told.get, _SPIN_KEYS))
    if stated is None:
        # Moments are often only a first guess, so they count only where they make a valid state.
        moment = abs(float(atoms.get_initial_magnetic_moments().sum()))
        valid = abs(moment - round(moment)) < 1e-6 and (electrons - round(moment)) % 2 == 0
        stated = 1 + (round(moment) if valid and moment <= electrons else electrons % 2)
    multiplicity = _whole_number("multiplicity", stated)
    unpaired = multiplicity - 1
    if not 0 <= unpaired <= electrons or (electrons - unpaired) % 2:
        raise InputError(
            f"{described}, so its multiplicity (2S+1) cannot be {multiplicity}. "
            f"The lowest possible is {1 + electrons % 2}."
        )
    return charge, multiplicity


def _first(*values: object) -> object:
    return next((value for value in values if value is not None), None)


def _whole_number(name: str, value: object) -> int:
    try:
        number = float(str(value).replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = float("nan")
    if not number.is_integer():
        raise InputError(f"The {name} must be a whole number, not {str(value)!r}.")
    return int(number)
