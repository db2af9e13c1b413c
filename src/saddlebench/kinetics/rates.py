"""Eyring's rate constants, with tunnelling through Eckart's barrier."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from ase import units
from scipy.integrate import simpson
from scipy.special import logsumexp

from saddlebench.errors import InputError
from saddlebench.reactions.profile import Barrier, Profile, Separated

PLANCK = units._hplanck * units.J  # eV s
UNBOUND = "the search found no minimum for one of the molecules by itself"
_UNITS = ("s⁻¹", "L mol⁻¹ s⁻¹", "L² mol⁻² s⁻¹", "L³ mol⁻³ s⁻¹")
_ENERGIES, _TAIL = 4001, 40  # of the integral; kT above the barrier


@dataclass(frozen=True, eq=False)
class Rate:
    barrier: Barrier
    """At its temperature, and at 1 mol/L."""
    free_energy: float
    error: float | None
    tunnelling: float

    @classmethod
    def of(cls, profile: Profile, temperature: float) -> "Rate":
        """Raise InputError if the profile lacks what a rate needs."""
        if is_unbound(profile):
            raise InputError(f"There is no rate in this direction, since {UNBOUND}.")
        at = replace(profile.conditions, temperature=temperature, standard_state="1M")
        if not ((barrier := profile.at(at).barrier) and (free := barrier.estimate())):
            raise InputError(
                "A rate needs a saddle and its minima, with their Hessians. Run the search again "
                "with --connect and without --no-estimate, which repeats no call."
            )
        return cls(barrier, *free, eckart_factor(*shape_of(barrier), temperature))

    @property
    def temperature(self) -> float:
        return self.barrier.saddle.conditions.temperature

    @property
    def log_constant(self) -> float:
        heat = units.kB * self.temperature
        return math.log(self.tunnelling * heat / PLANCK) - self.free_energy / heat

    @property
    def unit(self) -> str:
        return _UNITS[min(len(self.barrier.start.molecules), len(_UNITS)) - 1]

    @property
    def crossover(self) -> float:
        """K. Below it, tunnelling cuts corners, which no one-dimensional barrier describes."""
        return shape_of(self.barrier)[0] / (2 * math.pi * units.kB)


def is_unbound(profile: Profile) -> bool:
    """Whether its first molecules were separated in vain."""
    apart = profile.wells[0].apart if profile.wells else None
    return apart is not None and not apart.molecules


def shape_of(barrier: Barrier) -> tuple[float, float, float]:
    """Return the quantum of its imaginary mode, and its height from both sides, all in eV."""
    saddle, top = barrier.saddle, Separated((barrier.saddle,))
    quantum = (saddle.point.imaginary_cm or 0.0) * saddle.conditions.frequency_scale * units.invcm
    beyond = barrier.wells[1]
    end = beyond.quoted if beyond.quoted.molecules else beyond.as_irc_end
    there, back = (side.rise_to(top, "with_zero_point") for side in (barrier.start, end))
    assert there is not None
    return quantum, there[0], (back or there)[0]


def eckart_factor(quantum: float, there: float, back: float, temperature: float) -> float:
    """Johnston and Heicklen, J. Phys. Chem. 66, 532 (1962). It is 1 if a side has no barrier."""
    if min(quantum, there, back) <= 0:
        return 1.0
    heat, span = units.kB * temperature, (there**-0.5 + back**-0.5) * quantum / (4 * math.pi)
    lowest = min(there, back)
    roots = np.linspace(0, math.sqrt(lowest + _TAIL * heat), _ENERGIES)[1:]
    above_the_top = roots**2 - lowest
    a, b = (np.sqrt(above_the_top + height) / span for height in (there, back))
    d = np.emath.sqrt(4 * there * back * (2 * math.pi / quantum) ** 2 - math.pi**2)
    # The transmission is [cosh(a + b) − cosh(a − b)] / [cosh(a + b) + cosh d], in logarithms.
    ones = np.ones_like(a)
    below = logsumexp([a + b, -a - b, d * ones, -d * ones], axis=0).real
    above = a + b + np.log(np.expm1(-2 * a) * np.expm1(-2 * b))
    return float(simpson(np.exp(above - below - above_the_top / heat) * 2 * roots, x=roots) / heat)


def arrhenius_fit(rates: Sequence[Rate]) -> tuple[float, float] | None:
    """Return the prefactor and the activation energy in eV, if the rates are of one kind."""
    if len({rate.temperature for rate in rates}) < 2 or len({rate.unit for rate in rates}) > 1:
        return None
    coldness = [-1 / (units.kB * rate.temperature) for rate in rates]
    energy, log_prefactor = np.polyfit(coldness, [rate.log_constant for rate in rates], 1)
    return math.exp(log_prefactor), float(energy)
