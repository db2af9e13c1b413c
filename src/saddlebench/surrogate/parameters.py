"""The settings of DLGP."""

from dataclasses import dataclass
from typing import Any

from saddlebench.keywords import require_positive


@dataclass(frozen=True)
class DLGPParameters:
    prior: Any = "auto"
    """The low-level method: `auto`, `none`, a surface's name, or an ASE calculator."""

    scale_prior: bool = True
    """Learn a factor on the low-level method."""
    pair_terms: bool = True
    """Learn one function of distance for each pair of elements."""
    angles: bool = True
    """Let the correction depend on bond angles as well as on distances."""
    probe_modes: bool = True
    """At the start, spend a call on a weak mode whose sign the low-level method may have wrong."""
    retrace: bool = True
    """Has no effect."""
    backtrack: bool = True
    """Has no effect."""
    escape: bool = True
    """Has no effect."""

    signal: float = 4.5
    """Standard deviation of the Matérn correction of a small molecule, eV."""
    length: float = 1.5
    """Its length scale, in about the units of q = (sum of covalent radii) / distance."""
    noise: float = 1e-7
    """Variance of energies (eV²) and of gradients (eV²/Å²)."""
    trust_radius: float = 0.19
    """How far in q a walk may stray from the data at a force of 10 eV/Å; it goes as force^¼."""
    max_travel: float = 1.8
    """The same in space, Å over all components."""
    max_steps: int = 200

    def __post_init__(self) -> None:
        require_positive(self)

    def idle(self) -> list[str]:
        """Name those that were switched off to no effect."""
        return [name for name in ("retrace", "backtrack", "escape") if not getattr(self, name)]
