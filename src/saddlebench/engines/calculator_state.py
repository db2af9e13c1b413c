"""How each ASE calculator is told a search's charge and spin. One that cannot be is refused."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms

from saddlebench.errors import InputError
from saddlebench.structures.electrons import (
    STATE_KEYS,
    calculator_parameters,
    parts_of,
    state_attributes,
)
from saddlebench.structures.structure import Structure

Settings = list[tuple[Any, dict[str, Any]]]
"""Dictionaries of a calculator, each with the entries to put in it for a call."""


@dataclass(frozen=True)
class _Wish:
    charge: int
    multiplicity: int | None
    """None where the calculator's own choice stands."""
    stated: bool
    """Whether that multiplicity is the user's, and not assumed."""

    def under(self, charge: str, multiplicity: str = "", shift: int = 0) -> dict[str, Any]:
        entries = {charge: self.charge} if self.charge else {}
        if multiplicity and self.multiplicity:
            entries[multiplicity] = self.multiplicity + shift
        return entries


def _by_keys(charge: str, multiplicity: str = "") -> Callable[[Any, _Wish], Settings]:
    return lambda calculator, wish: [(calculator.parameters, wish.under(charge, multiplicity))]


def _cp2k(calculator: Any, wish: _Wish) -> Settings:
    unrestricted = {"uks": True} if (wish.multiplicity or 1) > 1 else {}
    return [(calculator.parameters, wish.under("charge", "multiplicity") | unrestricted)]


def _is_polarised(wish: _Wish, spins: int | None, keyword: str) -> bool:
    """Whether a plane-wave program is to be given the spin. `spins` is its own setting."""
    open_shell = (wish.multiplicity or 1) > 1
    if open_shell and wish.stated and spins not in (None, 2):
        raise InputError(
            f"The calculator is set to {keyword}={spins}, which cannot hold multiplicity "
            f"{wish.multiplicity}. Leave {keyword} out."
        )
    return spins in (None, 2) if open_shell else bool(wish.multiplicity and spins == 2)


def _vasp(calculator: Any, wish: _Wish) -> Settings:
    settings: Settings = [(calculator.input_params, wish.under("charge"))]
    if wish.charge:  # from which ASE works out NELECT, but only if that key is there
        settings.append(
            (calculator.float_params, {"nelect": calculator.float_params.get("nelect")})
        )
    if _is_polarised(wish, calculator.int_params.get("ispin"), "ispin"):
        settings.append((calculator.int_params, {"ispin": 2}))
        settings.append((calculator.float_params, {"nupdown": (wish.multiplicity or 1) - 1}))
    return settings


def _espresso(calculator: Any, wish: _Wish) -> Settings:
    given = calculator.parameters.get("input_data") or {}
    data = {key.lower(): value for key, value in given.items()}
    system = dict(data.get("system", {}))
    entries = wish.under("tot_charge")
    if _is_polarised(wish, (system | data | calculator.parameters).get("nspin"), "nspin"):
        entries = wish.under("tot_charge", "tot_magnetization", -1) | {"nspin": 2}
    return [
        (
            calculator.parameters,
            {"input_data": data | {"system": system | entries}} if entries else {},
        )
    ]


_PROGRAMS: Mapping[str, Callable[[Any, _Wish], Settings]] = {
    "Gaussian": _by_keys("charge", "mult"),
    "ORCA": _by_keys("charge", "mult"),
    "Psi4": _by_keys("charge", "multiplicity"),
    "QChem": _by_keys("charge", "multiplicity"),
    "NWChem": _by_keys("charge"),
    "MOPAC": _by_keys("charge"),
    "CP2K": _cp2k,
    "Vasp": _vasp,
    "Espresso": _espresso,
}
_SPIN_BY_MOMENTS = ("NWChem", "MOPAC")
_READ_THE_ATOMS = ("TBLite", "XTB", "FAIRChemCalculator", "MACECalculator")
_WITHOUT_ELECTRONS = (
    *("EMT", "EAM", "LennardJones", "MorsePotential", "Tersoff", "LAMMPS", "LAMMPSlib"),
    *("SevenNetCalculator", "CHGNetCalculator", "PESCalculator", "MatterSimCalculator"),
)
TOLD_BY_SETTINGS = re.compile("|".join([*_PROGRAMS, "AIMNet", "FAIRChem"]))
"""The first releases left these at their own charge and spin."""


def _kind(calculator: object, kinds: Any) -> str:
    return next((cls.__name__ for cls in type(calculator).__mro__ if cls.__name__ in kinds), "")


def _wish(structure: Structure) -> _Wish:
    """Moments are a first guess, and a solid's lowest spin is no statement unless it is given."""
    origin, multiplicity = structure.state.multiplicity_from, structure.multiplicity
    stated = origin in ("argument", "structure")
    if structure.unboxed().periodic:
        wanted = origin == "argument" or (stated and multiplicity > 1)
    else:
        wanted = stated or (multiplicity > 1 and not (structure.periodic and origin == "moments"))
    return _Wish(structure.charge, multiplicity if wanted else None, stated)


def _is_blind(part: Any) -> bool:
    """Whether its energy does not depend on the charge and spin."""
    if _kind(part, ("FAIRChemCalculator",)):
        return str(getattr(part, "task_name", "omol")).lower().rpartition(".")[2] != "omol"
    if _kind(part, ("MACECalculator",)):  # only these of its models take the state as an input
        return all(
            type(model).__name__ in ("MACE", "ScaleShiftMACE")
            and not hasattr(model, "embedding_specs")
            for model in getattr(part, "models", [None])
        )
    return bool(_kind(part, _WITHOUT_ELECTRONS))


def refuse_unreachable_state(calculator: object, structure: Structure) -> None:
    """Raise InputError if an ion or a high spin would be computed as something else."""
    wish = _wish(structure)
    wanted = {"charg": f"charge {wish.charge}"} if wish.charge else {}
    if wish.stated and (wish.multiplicity or 1) > 2:
        wanted["mult|spin|unpaired|uhf|mag"] = f"multiplicity {wish.multiplicity}"
    parts, what = list(parts_of(calculator)), " and ".join(wanted.values())
    if not wanted or calculator_parameters(calculator).keys() & {*STATE_KEYS} and not wish.charge:
        return
    takers = (*_PROGRAMS, *_READ_THE_ATOMS)
    if any((_kind(p, takers) or state_attributes(p)) and not _is_blind(p) for p in parts):
        return
    name = type(parts[-1]).__name__
    if any(map(_is_blind, parts)):
        raise InputError(f"The calculator {name} has no electrons, so it cannot have {what}.")
    own = " ".join(str(getattr(part, "parameters", "")) for part in parts).lower()
    if all(re.search(keyword, own) for keyword in wanted):
        return
    if type(parts[-1]).__module__.startswith("ase.") and name != "SocketIOCalculator":
        raise InputError(
            f"The calculator {name} cannot be told {what}. Set that in its parameters."
        )
    logging.getLogger(__name__).warning(
        "The calculator %s finds %s in atoms.info. Make sure that it reads it there.", name, what
    )


def atoms_for(calculator: object, structure: Structure) -> Atoms:
    """Return atoms that show the state wherever calculators look for it.

    The lowest multiplicity is mostly left unsaid: moments would make a metal spin-polarised.
    """
    atoms, charge, multiplicity = structure.to_atoms(), structure.charge, structure.multiplicity
    parts = list(parts_of(calculator))
    atoms.set_constraint()
    atoms.info.setdefault("spin", multiplicity)  # the name that learned potentials read
    if any(_kind(part, ("FAIRChemCalculator",)) and _is_blind(part) for part in parts):
        atoms.info["spin"] = 0  # as UMA's tasks for materials were trained
    heaviest = np.arange(len(atoms)) == atoms.numbers.argmax()
    if round(atoms.get_initial_charges().sum()) != charge:
        atoms.set_initial_charges(heaviest * float(charge))
    moments = atoms.get_initial_magnetic_moments()
    if _wish(structure).multiplicity and any(_kind(part, _SPIN_BY_MOMENTS) for part in parts):
        replaced = moments.sum() != multiplicity - 1
    elif moments.any():
        replaced = structure.overruled and abs(abs(moments.sum()) + 1 - multiplicity) > 0.5
    else:
        replaced = multiplicity > 2
    if replaced:
        atoms.set_initial_magnetic_moments(None)  # they may be vectors
        atoms.set_initial_magnetic_moments(heaviest * (multiplicity - 1.0))
    return atoms


def settings_for(calculator: object, structure: Structure) -> Settings:
    """Return the entries that a calculator lacks for this state."""
    wish, settings = _wish(structure), []
    for part in parts_of(calculator):
        if program := _kind(part, _PROGRAMS):
            settings += _PROGRAMS[program](part, wish)
        elif names := state_attributes(part):
            values = {
                n: structure.charge if n == "charge" else structure.multiplicity for n in names
            }
            # AIMNet2 keeps a tensor of each, which it makes anew if it is None.
            cached = {f"_t_{name}": None for name in names if hasattr(part, f"_t_{name}")}
            settings += [(vars(part), values | cached)] * (values != names)
    return [
        (own, new) for own, new in settings if any(k not in own or own[k] != new[k] for k in new)
    ]


@contextmanager
def set_for_a_call(settings: Settings) -> Iterator[None]:
    """Apply the settings, and undo them after: the user may take the calculator elsewhere."""
    with ExitStack() as undo:
        for own, entries in settings:
            for key in entries:
                if key in own:
                    undo.callback(own.__setitem__, key, own[key])
                else:
                    undo.callback(own.pop, key, None)
            own.update(entries)
        yield
