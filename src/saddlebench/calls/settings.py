"""The harness's settings, which are the same for every method."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from saddlebench.errors import InputError, OutOfCalls, OutOfTime


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    fmax: float = 0.01
    """On the norm of the true gradient over all free components, eV/Å."""
    max_calls: int = 3000
    max_seconds: float = 4 * 3600.0
    max_energy_rise: float = 20.0
    """Above the first energy, eV."""
    verify: bool = False
    threads: int = 1
    temperature: float = 298.15
    """Of the free energies, K."""
    connect: bool | None = None
    """Whether the IRC is followed. None leaves it to the problem."""
    verify_minima: bool = False
    estimate: bool = False
    """Whether the index is checked, with an estimated Hessian where no full one is asked for."""
    mapping: str = "auto"
    """Of the atoms of two ends: `auto`, `given` or `fewest` bond changes."""
    strategy: str = "auto"
    """The one way to guess the saddle, such as `graph` or `neb`; or `auto`, for all that suit."""
    refine: int = 1
    """How many of the best guesses are searched. The lowest saddle that joins the ends is kept."""
    separate: bool | None = None
    """Whether barriers are also from the separated molecules. None leaves it to the problem."""
    standard_state: str = "1atm"
    """Of the free energies of separated molecules: `1atm` or `1M`."""
    frequency_scale: float = 1.0

    def __post_init__(self) -> None:
        if self.verify_minima:
            vars(self).update(verify=True, connect=True)
        if self.standard_state not in ("1atm", "1M"):
            raise InputError(f"standard_state must be 1atm or 1M, not {self.standard_state!r}.")
        for name, lowest in (("seed", 0), ("max_calls", 1), ("threads", 1), ("refine", 1)):
            value = getattr(self, name)
            if not isinstance(value, numbers.Integral) or value < lowest:
                raise InputError(f"{name} must be a whole number from {lowest} up, not {value!r}.")
        for name in ("fmax", "max_seconds", "max_energy_rise", "temperature", "frequency_scale"):
            value = getattr(self, name)
            if not isinstance(value, numbers.Real) or not float(value) > 0:
                raise InputError(f"{name} must be a number above zero, not {value!r}.")
            if math.isinf(value) and name in ("fmax", "temperature", "frequency_scale"):
                raise InputError(f"{name} must be finite.")

    def limit_reached(self, error: OutOfCalls | OutOfTime) -> str:
        is_calls = isinstance(error, OutOfCalls)
        limit = f"{self.max_calls} calls" if is_calls else f"{self.max_seconds:g} s"
        return f"the limit of {limit} was reached"


def estimates(search: Mapping[str, Any]) -> bool:
    """A config that asks for barriers gets checked ones, and one that compares methods need not."""
    return bool(search.get("estimate", search.get("connect") or search.get("verify_minima")))
