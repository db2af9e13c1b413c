"""One side of a reaction as its separate molecules, which is what a barrier is quoted from."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from ase import Atoms, units

from saddlebench.chemistry.thermo import PRESSURE, Thermo

STANDARD_STATES = {"1atm": "1 atm", "1M": "1 mol/L"}
_MOST_MOLECULES = 6

State = tuple[int, int]
"""A charge and a multiplicity."""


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


def likely_states(nuclei: Sequence[int], total: State) -> list[tuple[State, ...]]:
    """List the ways to share out a charge and a spin that no other beats in both ions and radicals.

    `nuclei` holds each molecule's sum of atomic numbers.
    """
    ways = list(_states(nuclei, total)) if len(nuclei) <= _MOST_MOLECULES else []
    costs = [(sum(q * q for q, _ in way), sum(m for _, m in way)) for way in ways]
    return [
        way
        for way, own in zip(ways, costs, strict=True)
        if not any(other != own and other[0] <= own[0] and other[1] <= own[1] for other in costs)
    ]


def _states(nuclei: Sequence[int], total: State) -> Iterator[tuple[State, ...]]:
    charge, unpaired = total[0], total[1] - 1
    for charges in product(range(min(charge, -1), max(charge, 1) + 1), repeat=len(nuclei)):
        electrons = [count - own for count, own in zip(nuclei, charges, strict=True)]
        if sum(charges) != charge or min(electrons) < 1:
            continue
        odd = [count % 2 for count in electrons]
        missing = max(0, unpaired - sum(odd))
        for host in range(len(nuclei) if missing else 1):
            spins = [own + missing * (index == host) for index, own in enumerate(odd)]
            if spins[host] <= electrons[host]:
                yield tuple(zip(charges, (spin + 1 for spin in spins), strict=True))
