"""How each ASE calculator is told a search's charge and spin. One that cannot be is refused."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms

from saddlebench.errors import InputError
from saddlebench.structures.calculators import (
    calculator_parameters,
    cp2k_template,
    held_by,
    kind_of,
    parts_of,
    state_attributes,
)
from saddlebench.structures.electrons import refuse_other_state
from saddlebench.structures.structure import Structure

DECLARATION = "gets_state"
"""The attribute, or a factory's surface option, by which a user vouches for a calculator."""

Settings = list[tuple[Any, dict[str, Any]]]
"""Dictionaries of a calculator, each with the entries to put in it for a call."""


@dataclass(frozen=True)
class Wish:
    atoms: Atoms
    charge: int
    multiplicity: int | None
    """None where the calculator's own choice stands."""
    stated: bool
    """Whether that multiplicity is the user's, and not assumed."""

    @classmethod
    def of(cls, structure: Structure) -> "Wish":
        """Moments are a first guess, and a solid's lowest spin is no statement unless given."""
        origin, multiplicity = structure.state.multiplicity_from, structure.multiplicity
        stated = origin in ("argument", "structure")
        if structure.unboxed().periodic:
            wanted = origin == "argument" or (stated and multiplicity > 1)
        else:
            is_a_guess = structure.periodic and origin == "moments"
            wanted = stated or (multiplicity > 1 and not is_a_guess)
        return cls(structure.atoms, structure.charge, multiplicity if wanted else None, stated)

    @property
    def unpaired(self) -> int:
        return (self.multiplicity or 1) - 1

    def under(self, charge: str, multiplicity: str = "") -> dict[str, Any]:
        entries = {charge: self.charge} if self.charge else {}
        if multiplicity and self.multiplicity:
            entries[multiplicity] = self.multiplicity
        return entries

    def fixes_spin(self, keyword: str, own: object, polarised: object) -> bool:
        """Whether to fix the spin of a program that is set to `own`, and needs `polarised`."""
        if self.unpaired and own not in (None, polarised):
            raise InputError(
                f"The calculator is set to {keyword}={own}, which cannot hold multiplicity "
                f"{self.multiplicity}. Leave {keyword} out."
            )
        return bool(self.unpaired or (self.multiplicity and own == polarised))


def _by_keys(charge: str, multiplicity: str = "") -> Callable[[Any, Wish], Settings]:
    return lambda calculator, wish: [(calculator.parameters, wish.under(charge, multiplicity))]


def _in_group(calculator: Any, group: str, entries: dict[str, Any]) -> Settings:
    own = calculator.parameters
    return [(own, {group: {**(own.get(group) or {}), **entries}} if entries else {})]


def _psi4(calculator: Any, wish: Wish) -> Settings:
    entries = wish.under("charge", "multiplicity")
    if wish.unpaired:
        entries["reference"] = calculator.parameters.get("reference") or "uhf"
    return [(calculator.parameters, entries)]


def _cp2k(calculator: Any, wish: Wish) -> Settings:
    """ASE cannot write a keyword that the template has already."""
    entries, template = wish.under("charge", "multiplicity"), cp2k_template(calculator)
    entries |= {"uks": True} if wish.unpaired else {}
    if template.get("CHARGE"):
        entries["charge"] = 0
    if template.word("MULTIPLICITY", "MULTIP").strip("0"):
        entries["multiplicity"] = None
    for keyword in ("UKS", "LSD", "UNRESTRICTED_KOHN_SHAM", "SPIN_POLARIZED"):
        if template.every(keyword) and wish.fixes_spin(keyword, template.is_on(keyword), True):
            entries["uks"] = False
    if template.is_on("ROKS") or template.is_on("RESTRICTED_OPEN_KOHN_SHAM"):
        entries.pop("uks", None)
    return [(calculator.parameters, entries)]


def _vasp(calculator: Any, wish: Wish) -> Settings:
    settings: Settings = [(calculator.input_params, wish.under("charge"))]
    electrons = calculator.parameters.get("nelect")
    if electrons and not getattr(calculator, DECLARATION, False):
        try:
            calculator.initialize(wish.atoms.copy())
        except (OSError, RuntimeError) as error:
            raise InputError(f"The calculator Vasp cannot find its potentials: {error}") from None
        if (charge := calculator.default_nelect_from_ppp() - electrons) != wish.charge:
            raise InputError(
                f"The calculator is set to nelect={electrons}, which is charge {charge:g}, but the "
                f"search has charge {wish.charge}. State that charge, or leave nelect out."
            )
    if wish.charge:  # from which ASE works out NELECT, but only if that key is there
        settings.append(
            (calculator.float_params, {"nelect": calculator.float_params.get("nelect")})
        )
    if wish.fixes_spin("ispin", calculator.int_params.get("ispin"), 2):
        settings.append((calculator.int_params, {"ispin": 2}))
        settings.append((calculator.float_params, {"nupdown": wish.unpaired}))
    return settings


def _espresso(calculator: Any, wish: Wish) -> Settings:
    own = calculator.parameters
    data = {key.lower(): value for key, value in (own.get("input_data") or {}).items()}
    system, entries = dict(data.get("system", {})), wish.under("tot_charge")
    if wish.fixes_spin("nspin", (system | data | own).get("nspin"), 2):
        entries |= {"tot_magnetization": wish.unpaired, "nspin": 2}
    return [(own, {"input_data": data | {"system": system | entries}} if entries else {})]


def _aims(calculator: Any, wish: Wish) -> Settings:
    entries = wish.under("charge")
    if wish.fixes_spin("spin", calculator.parameters.get("spin"), "collinear"):
        entries |= {"spin": "collinear", "fixed_spin_moment": wish.unpaired}
    return [(calculator.parameters, entries)]


def _siesta(calculator: Any, wish: Wish) -> Settings:
    own, entries = calculator.parameters, wish.under("NetCharge")
    arguments = {key.lower(): value for key, value in (own["fdf_arguments"] or {}).items()}
    spin = arguments.get("spin", None if own["spin"] == "non-polarized" else own["spin"])
    if not wish.fixes_spin("spin", "collinear" if spin == "polarized" else spin, "collinear"):
        return _in_group(calculator, "fdf_arguments", entries)
    entries |= {"Spin.Fix": True, "Spin.Total": wish.unpaired}
    return [(own, {"spin": "collinear"}), *_in_group(calculator, "fdf_arguments", entries)]


def _dftb(calculator: Any, wish: Wish) -> Settings:
    own, entries = calculator.parameters, wish.under("Hamiltonian_Charge")
    if wish.unpaired and "multiplicity" not in calculator_parameters(calculator):
        if str(own.get("Hamiltonian_SpinPolarisation_")).strip().lower() != "colinear":
            raise InputError(
                f"The calculator Dftb cannot have multiplicity {wish.multiplicity} without "
                'Hamiltonian_SpinPolarisation_="Colinear" and its spin constants.'
            )
        entries["Hamiltonian_SpinPolarisation_UnpairedElectrons"] = wish.unpaired
    return [(own, entries)]


def _openmx(calculator: Any, wish: Wish) -> Settings:
    own = calculator.parameters
    for keyword in ("spinpol", "scf_spinpolarization"):
        spin = own.get(keyword)
        wish.fixes_spin(keyword, True if str(spin).lower() == "on" else spin, True)
    if wish.unpaired > 1 and not getattr(calculator, DECLARATION, False):
        raise InputError(
            f"The calculator OpenMX takes multiplicity {wish.multiplicity} only as a first guess. "
            f"If its SCF keeps that spin, set calculator.{DECLARATION} = True."
        )
    return [(own, wish.under("scf_system_charge"))]


_PROGRAMS: Mapping[str, Callable[[Any, Wish], Settings]] = {
    "Gaussian": _by_keys("charge", "mult"),
    "ORCA": _by_keys("charge", "mult"),
    "QChem": _by_keys("charge", "multiplicity"),
    "NWChem": _by_keys("charge"),
    "MOPAC": _by_keys("charge"),
    "GAMESSUS": lambda calculator, wish: _in_group(calculator, "contrl", wish.under("icharg")),
    "Psi4": _psi4,
    "CP2K": _cp2k,
    "Vasp": _vasp,
    "Espresso": _espresso,
    "Aims": _aims,
    "Siesta": _siesta,
    "Dftb": _dftb,
    "OpenMX": _openmx,
}
SUM_THE_MOMENTS = ("NWChem", "MOPAC", "GAMESSUS", "Gaussian", "QChem", "TBLite", "XTB")
"""They take the sum of the initial moments for the number of unpaired electrons."""
_START_FROM_MOMENTS = ("Aims", "Siesta", "OpenMX")
_LEARNED = ("FAIRChemCalculator", "MACECalculator", "AIMNet2ASE")
_WITHOUT_ELECTRONS = (
    *("EMT", "EAM", "LennardJones", "MorsePotential", "Tersoff", "LAMMPS", "LAMMPSlib"),
    *("SevenNetCalculator", "CHGNetCalculator", "PESCalculator", "MatterSimCalculator"),
    *("PureDFTD3", "DFTD3", "DFTD4", "TorchDFTD3Calculator", "D3Calculator"),
)


def is_known(part: object) -> bool:
    return bool(kind_of(part, (*_PROGRAMS, *SUM_THE_MOMENTS, *_LEARNED, *_WITHOUT_ELECTRONS)))


def _is_blind(part: Any) -> bool:
    """Whether its energy does not depend on the charge and spin."""
    if kind_of(part, ("FAIRChemCalculator",)):
        return str(getattr(part, "task_name", "omol")).lower().rpartition(".")[2] != "omol"
    if kind_of(part, ("MACECalculator",)):  # only these of its models take the state as an input
        return all(
            type(model).__name__ in ("MACE", "ScaleShiftMACE")
            and not hasattr(model, "embedding_specs")
            for model in getattr(part, "models", [None])
        )
    return bool(kind_of(part, _WITHOUT_ELECTRONS))


def _vouched_for(calculator: object) -> list[Any]:
    """Return the parts that we do not know, and for which we have the user's word."""
    declared = (part for part in parts_of(calculator) if getattr(part, DECLARATION, False))
    return [part for one in declared for part in parts_of(one) if not is_known(part)]


def _refuse_unreachable_state(calculator: object, wish: Wish) -> None:
    """A calculator that wraps others is judged by those."""
    wanted = [f"charge {wish.charge}"] * bool(wish.charge)
    wanted += [f"multiplicity {wish.multiplicity}"] * bool(wish.unpaired)
    what, vouched = " and ".join(wanted), _vouched_for(calculator)
    working = [part for part in parts_of(calculator) if is_known(part) or not held_by(part)]
    for part in working if wanted else ():
        if not (is_known(part) or any(part is one for one in vouched)):
            raise InputError(
                f"The calculator {type(part).__name__} is not known to get {what}. If it is set "
                "to that, or reads it from the atoms, say so with "
                f"calculator.{DECLARATION} = True, or for a factory with the surface option "
                f"{DECLARATION}=true."
            )
    needs_electrons = wish.charge or (wish.stated and wish.unpaired > 1)
    if needs_electrons and not vouched and all(map(_is_blind, working)):
        name = type((working or [calculator])[0]).__name__
        raise InputError(f"The calculator {name} has no electrons, so it cannot have {what}.")


def atoms_for(calculator: object, structure: Structure) -> Atoms:
    """Return atoms that show the state wherever calculators look for it.

    A solid's lowest multiplicity is left unsaid: moments would make a metal spin-polarised.
    """
    atoms, charge, multiplicity = structure.to_atoms(), structure.charge, structure.multiplicity
    parts, wish = parts_of(calculator), Wish.of(structure)

    def has(*kinds: str) -> bool:
        return any(kind_of(part, kinds) for part in parts)

    atoms.set_constraint()
    atoms.info.setdefault("spin", multiplicity)  # the name that learned potentials read
    if any(kind_of(part, ("FAIRChemCalculator",)) and _is_blind(part) for part in parts):
        atoms.info["spin"] = 0  # as UMA's tasks for materials were trained
    heaviest = np.arange(len(atoms)) == atoms.numbers.argmax()
    if round(atoms.get_initial_charges().sum()) != charge:
        atoms.set_initial_charges(heaviest * float(charge))
    moments, is_vouched_for = atoms.get_initial_magnetic_moments(), bool(_vouched_for(calculator))
    if has(*SUM_THE_MOMENTS) or (is_vouched_for and wish.multiplicity):
        replaced = (wish.multiplicity or moments.any()) and moments.sum() != multiplicity - 1
    elif moments.any():
        replaced = structure.overruled and abs(abs(moments.sum()) + 1 - multiplicity) > 0.5
    else:
        replaced = multiplicity > 2 or (wish.unpaired and has(*_START_FROM_MOMENTS))
    if has("Psi4"):  # ASE erases its multiplicity if any atom has a moment
        atoms.set_initial_magnetic_moments(None)
    elif replaced:
        atoms.set_initial_magnetic_moments(None)  # they may be vectors
        atoms.set_initial_magnetic_moments(heaviest * (multiplicity - 1.0))
    return atoms


def check(calculator: object, structure: Structure) -> None:
    """Raise InputError unless the calculator can be brought to this state."""
    refuse_other_state(calculator_parameters(calculator), structure.state)
    _refuse_unreachable_state(calculator, Wish.of(structure))
    settings_for(calculator, structure)


def settings_for(calculator: object, structure: Structure) -> Settings:
    """Return the entries that a calculator lacks for this state."""
    wish, settings = Wish.of(structure), []
    for part in parts_of(calculator):
        if program := kind_of(part, _PROGRAMS):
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
