"""One side of a reaction as its separate molecules, which is what a barrier is quoted from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ase import Atoms, units

from saddlebench.chemistry.thermo import PRESSURE, Thermo

STANDARD_STATES = {"1atm": "1 atm", "1M": "1 mol/L"}


@dataclass(frozen=True, eq=False)
class Molecule:
    atoms: Atoms
    """Its lowest conformer, with its charge and multiplicity in `info`."""
    energy: float
    thermo: Thermo | None = None
    spin_from: str = ""
    """Why its ground state is taken to be what it is."""


@dataclass(frozen=True, eq=False)
class Separated:
    molecules: tuple[Molecule, ...]
    calls: int
    standard_state: str = "1atm"
    failure: str = ""
    """Why there are no molecules."""

    @property
    def energy(self) -> float:
        return sum(molecule.energy for molecule in self.molecules)

    def free_energy(self, *, raised: bool = False) -> tuple[float, float | None] | None:
        """Return it with its error, in eV. `raised` is of the low modes, as in `Thermo`."""
        own = [molecule.thermo for molecule in self.molecules if molecule.thermo]
        if not own or len(own) < len(self.molecules):
            return None
        name = "free_energy_raised" if raised else "free_energy"
        total, temperature = sum(getattr(thermo, name) for thermo in own), own[0].temperature
        if self.standard_state == "1M":
            litres = 1000 * units._k * units.mol * temperature / PRESSURE  # of a mole of gas
            total += len(own) * units.kB * temperature * math.log(litres)
        return total, math.hypot(
            *(getattr(thermo, f"{name}_error") or 0.0 for thermo in own)
        ) or None

    def free_energy_barrier(
        self, top: Thermo | None, *, raised: bool = False
    ) -> tuple[float, float | None] | None:
        saddle = replace(self, molecules=(Molecule(Atoms(), 0.0, top),))
        if not (
            (high := saddle.free_energy(raised=raised)) and (low := self.free_energy(raised=raised))
        ):
            return None
        return high[0] - low[0], math.hypot(high[1] or 0.0, low[1] or 0.0) or None


@dataclass(frozen=True, eq=False)
class Barrier:
    """From some molecules up to a saddle that comes after them."""

    start: Separated
    saddle: Molecule
    steps_before: int = 0
    """That lead to the start. With none, it is an end of the route."""

    @property
    def energy(self) -> float:
        return self.saddle.energy - self.start.energy

    def free_energy(self, *, raised: bool = False) -> tuple[float, float | None] | None:
        return self.start.free_energy_barrier(self.saddle.thermo, raised=raised)


def rate_setting(
    minima: Sequence[Sequence[Separated]], saddles: Sequence[Molecule]
) -> Barrier | None:
    """Return the greatest climb along a route, in free energy if all of those are known.

    Each saddle has the forms of the minimum before it: apart, and perhaps as a complex.
    """
    climbs = [
        Barrier(start, saddle, count)
        for count, forms in enumerate(minima)
        for start in forms
        for saddle in saddles[count:]
        if start.molecules
    ]
    heights = [climb.free_energy() for climb in climbs]
    known = (
        [height[0] for height in heights if height] if all(heights) else [c.energy for c in climbs]
    )
    return climbs[known.index(max(known))] if climbs and minima[0][0].molecules else None
