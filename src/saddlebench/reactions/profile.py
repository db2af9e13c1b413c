"""The minima and saddles of a route with their energies, and the barrier that is quoted from them.

All of it follows from the stored Hessians, so another temperature costs no call.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from ase import Atoms, units

from saddlebench.chemistry.thermo import PRESSURE, Thermo
from saddlebench.engines.base import SinglePoint
from saddlebench.reactions.stationary import Stationary

UNITS = {"kcal/mol": units.mol / units.kcal, "kJ/mol": units.mol / units.kJ}
"""In one eV."""
STANDARD_STATES = {"1atm": "1 atm", "1M": "1 mol/L"}

Quantity = Literal["energy", "with_zero_point", "enthalpy", "free_energy", "harmonic"]
"""The free energy is Grimme's, and `harmonic` the same without his treatment of soft modes."""
Estimate = tuple[float, float | None]
"""In eV, with half its 95% interval if a Hessian is estimated."""


@dataclass(frozen=True)
class Conditions:
    temperature: float = 298.15
    standard_state: str = "1atm"
    frequency_scale: float = 1.0

    @property
    def compression(self) -> float:
        """The free energy that takes one molecule from 1 atm to the standard state, in eV."""
        litres = 1000 * units._k * units.mol * self.temperature / PRESSURE  # of a mole of gas
        return units.kB * self.temperature * math.log(litres) * (self.standard_state == "1M")


@dataclass(frozen=True, eq=False)
class Molecule:
    """Or a saddle, or a complex. Its energies are at the level of its single point, if any."""

    point: Stationary
    conditions: Conditions
    both_hands: bool | None = None
    spin_from: str = ""
    """Why its ground state is taken to be what it is."""
    single_point: SinglePoint | None = None

    @cached_property
    def atoms(self) -> Atoms:
        return self.point.to_atoms()

    @cached_property
    def lewis(self) -> Any:
        from saddlebench.chemistry.lewis import lewis_structure

        system = self.point.system
        return lewis_structure(self.atoms, system.space, system.charge, system.multiplicity)

    @property
    def name(self) -> str:
        """Its SMILES, or the formula of a solid."""
        from rdkit import Chem

        is_free = self.point.system.space.floating or len(self.atoms) == 1
        if not is_free:
            return self.atoms.get_chemical_formula()
        smiles = Chem.MolToSmiles(self.lewis)
        is_racemate = self.both_hands and smiles.replace("@@", "@").count("@") == 1
        return re.sub(r"\[C@+H?\]", "C", smiles) if is_racemate else smiles

    @property
    def energy(self) -> float:
        return self.single_point.energy if self.single_point else self.point.energy

    @cached_property
    def thermo(self) -> Thermo | None:
        own = replace(self.point, point=replace(self.point.point, energy=self.energy))
        conditions = self.conditions
        return own.thermo(conditions.temperature, self.both_hands, conditions.frequency_scale)

    def estimate(self, quantity: Quantity) -> Estimate | None:
        if quantity == "energy":
            return self.energy, None
        if (thermo := self.thermo) is None:
            return None
        state = self.conditions.compression if thermo.symmetry_number else 0.0
        return {
            "with_zero_point": (self.energy + thermo.spin_orbit + thermo.zero_point, None),
            "enthalpy": (thermo.enthalpy, None),
            "free_energy": (thermo.free_energy_grimme + state, thermo.free_energy_grimme_error),
            "harmonic": (thermo.free_energy + state, thermo.free_energy_error),
        }[quantity]


@dataclass(frozen=True, eq=False)
class Separated:
    molecules: tuple[Molecule, ...]
    calls: int = 0
    failure: str = ""
    """Why there are no molecules."""
    is_irc_end: bool = False
    """If not, each is in its lowest conformer."""

    @property
    def energy(self) -> float:
        return sum(molecule.energy for molecule in self.molecules)

    @property
    def name(self) -> str:
        return ".".join(molecule.name for molecule in self.molecules)

    def estimate(self, quantity: Quantity = "free_energy") -> Estimate | None:
        own = [found for one in self.molecules if (found := one.estimate(quantity))]
        if not own or len(own) < len(self.molecules):
            return None
        return sum(one[0] for one in own), math.hypot(*(one[1] or 0.0 for one in own)) or None

    def rise_to(self, other: "Separated", quantity: Quantity = "free_energy") -> Estimate | None:
        if not ((low := self.estimate(quantity)) and (high := other.estimate(quantity))):
            return None
        return high[0] - low[0], math.hypot(high[1] or 0.0, low[1] or 0.0) or None


@dataclass(frozen=True, eq=False)
class Well:
    """One minimum of a route: as its IRC ends, and as separate molecules, if those are known."""

    together: Molecule | None
    apart: Separated | None = None

    @property
    def as_irc_end(self) -> Separated:
        return Separated((self.together,) if self.together else (), is_irc_end=True)

    @property
    def quoted(self) -> Separated:
        return self.apart or self.as_irc_end


@dataclass(frozen=True, eq=False)
class Barrier:
    """From some molecules up to a saddle that comes after them."""

    start: Separated
    saddle: Molecule
    steps_before: int
    """That lead to the start. With none, it is an end of the route."""
    wells: tuple[Well, Well]
    """That of the start, and the one beyond the saddle."""

    @property
    def energy(self) -> float:
        return self.saddle.energy - self.start.energy

    def estimate(self, quantity: Quantity = "free_energy") -> Estimate | None:
        return self.start.rise_to(Separated((self.saddle,)), quantity)


@dataclass(frozen=True, eq=False)
class Profile:
    """It has no wells without an IRC, and no saddle for one molecule or with no barrier."""

    wells: tuple[Well, ...]
    saddles: tuple[Molecule, ...]
    conditions: Conditions
    level: str
    high_level: str = ""

    @property
    def quoted_level(self) -> str:
        return f"{self.high_level}//{self.level}" if self.high_level else self.level

    def turned(self) -> "Profile":
        return replace(self, wells=self.wells[::-1], saddles=self.saddles[::-1])

    def forms(self) -> Iterator[tuple[int, Separated]]:
        """Yield what a barrier may start from, with the number of steps before it."""
        for count, well in enumerate(self.wells):
            yield count, well.quoted
            if well.apart and 0 < count < len(self.saddles):
                yield count, well.as_irc_end

    @property
    def molecules(self) -> list[Molecule]:
        """All whose energies are quoted."""
        return [*self.saddles, *(one for _, form in self.forms() for one in form.molecules)]

    @cached_property
    def barrier(self) -> Barrier | None:
        """The greatest climb along the route, in free energy if all of those are known."""
        climbs = [
            Barrier(start, saddle, count, (self.wells[count], self.wells[number + 1]))
            for count, start in self.forms()
            for number, saddle in enumerate(self.saddles)
            if start.molecules and number >= count
        ]
        if not (climbs and self.wells[0].quoted.molecules):
            return None
        free = [found[0] for climb in climbs if (found := climb.estimate())]
        heights = free if len(free) == len(climbs) else [climb.energy for climb in climbs]
        return climbs[heights.index(max(heights))]

    def change(self, quantity: Quantity = "free_energy") -> Estimate | None:
        """Of the whole reaction."""
        wells = self.wells
        return wells[0].quoted.rise_to(wells[-1].quoted, quantity) if wells[1:] else None

    def at(self, conditions: Conditions) -> "Profile":
        changed = self.with_each(lambda one: replace(one, conditions=conditions))
        return replace(changed, conditions=conditions)

    def with_each(self, change: Callable[[Molecule], Molecule]) -> "Profile":
        def changed(well: Well) -> Well:
            apart = well.apart and replace(
                well.apart, molecules=tuple(map(change, well.apart.molecules))
            )
            return Well(well.together and change(well.together), apart)

        wells, saddles = tuple(map(changed, self.wells)), tuple(map(change, self.saddles))
        return replace(self, wells=wells, saddles=saddles)
