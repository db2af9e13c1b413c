"""One side of a reaction as its separate molecules, which is what a barrier is quoted from."""

import math
from dataclasses import dataclass

from ase import Atoms, units

from saddlebench.chemistry.thermo import PRESSURE, Thermo

STANDARD_STATES = {"1atm": "1 atm", "1M": "1 mol/L"}


@dataclass(frozen=True, eq=False)
class Molecule:
    atoms: Atoms
    """Its lowest conformer, with its charge and multiplicity in `info`."""
    energy: float
    thermo: Thermo | None = None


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

    def free_energy_barrier(
        self, top: Thermo | None, *, raised: bool = False
    ) -> tuple[float, float | None] | None:
        """Return it with its error, in eV. `raised` is of the low modes, as in `Thermo`."""
        own = [molecule.thermo for molecule in self.molecules if molecule.thermo]
        if top is None or not own or len(own) < len(self.molecules):
            return None
        name = "free_energy_raised" if raised else "free_energy"
        barrier = getattr(top, name) - sum(getattr(thermo, name) for thermo in own)
        if self.standard_state == "1M":
            litres = 1000 * units._k * units.mol * top.temperature / PRESSURE  # of a mole of gas
            barrier -= (len(own) - 1) * units.kB * top.temperature * math.log(litres)
        errors = (getattr(thermo, f"{name}_error") or 0.0 for thermo in (top, *own))
        return barrier, math.hypot(*errors) or None
