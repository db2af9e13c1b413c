"""The settings of DLGP."""

from dataclasses import dataclass
from typing import Any

from saddlebench.methods.parameters import require_positive


@dataclass(frozen=True)
class DLGPParameters:
    prior: Any = "auto"
    """The cheap surface: `auto`, `none`, a surface's name, or an ASE calculator."""

    scale_prior: bool = True
    """Learn a factor on the cheap surface."""
    pair_terms: bool = True
    """Learn one function of distance for each pair of elements."""
    probe_modes: bool = True
    """Spend up to two calls on the first mode when a second one is nearly as steep."""
    stop_at_mode_change: bool = True
    """End a walk where its mode flattens or turns, and ask the true surface."""
    backtrack: bool = True
    """Go back one point, with a shorter reach, when a true call shows that the ridge was lost."""

    signal: float = 3.3
    """Standard deviation of the Matérn correction, eV."""
    length: float = 1.0
    """Its length scale, in q = (sum of covalent radii) / distance."""
    noise: float = 1e-7
    """Variance of energies (eV²) and of gradients (eV²/Å²)."""
    trust_radius: float = 0.2
    """How far in q, with long distances weighted down, a walk may stray from the data."""
    max_travel: float = 1.2
    """From one true call to the next, Å over all components."""
    max_steps: int = 200

    def __post_init__(self) -> None:
        require_positive(self)
