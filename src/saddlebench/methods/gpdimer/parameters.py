"""The parameters of GPDimer, and those in which OTGPD differs."""

from dataclasses import dataclass

from saddlebench.keywords import require_positive
from saddlebench.methods.displacement import Displacement


@dataclass(frozen=True)
class GPDimerParameters:
    displacement: Displacement = "least_coordinated"
    prior: str = "none"
    """The low-level method for `softest_mode`."""

    emd_trust: bool = False
    """Measure trust by the earth mover's distance, in place of the log ratio of distances."""
    adaptive_trust: bool = False
    """Let the EMD radius grow with the data. Without this it stays at its ceiling."""
    farthest_subset: bool = False
    """Fit the hyperparameters on a farthest-point subset."""
    oscillation_detection: bool = False
    """Widen that subset when the hyperparameters swing back and forth."""
    variance_barrier: bool = False
    """Keep the signal variance under 2 eV²."""
    rigid_projection: bool = False
    """Remove overall translation and rotation from the steps."""
    authors_rules: bool = False
    """Drop three of our departures: the dimer may follow a rigid motion, it turns only after its
    test of convergence, and a point visited again counts again in the fit."""

    separation: float = 0.01
    """From midpoint to image, Å."""
    initial_rotation_tolerance: float = 0.0873
    """rad (5°)"""
    initial_rotation_rounds: int = 6
    rotation_tolerance: float = 0.01
    """While relaxing, rad."""
    max_rotations: int = 10
    """Per translation."""
    max_iterations: int = 200
    """Per relaxation."""
    max_relaxations: int = 300
    max_step: float = 0.05
    """Length of a step at negative curvature, at most, Å."""
    convex_step: float = 0.1
    """Length of a step at positive curvature, Å."""
    noise: float = 1e-5
    """Variance of energies (eV²) and of gradients (eV²/Å²)."""
    fit_tolerance: float = 1e-4
    """On the change of the log posterior."""
    subset_size: int = 10
    max_distance_ratio: float = 1.5
    """The bound of the log-ratio trust."""
    max_periodic_distance_ratio: float = 1.15
    """The same in a periodic cell, where 1.5 would let an atom reach the next site."""
    trust_minimum: float = 0.15
    """Å"""
    trust_growth: float = 0.35
    """Å"""
    trust_half_points: float = 50
    """Training points that earn half of the growth."""
    trust_floor: float = 0.25
    """The lowest that the ceiling gets, Å."""
    trust_size_scale: float = 1.3
    """The ceiling is this over the square root of the number of atoms, Å."""

    def __post_init__(self) -> None:
        require_positive(self)

    def emd_radius(self, n_points: int, n_atoms: int) -> float:
        """Return a radius (Å) that grows with the data, up to a ceiling that falls with size."""
        share = 1 - 2 ** (-n_points / self.trust_half_points) if self.adaptive_trust else 1.0
        ceiling = max(self.trust_floor, self.trust_size_scale / n_atoms**0.5)
        return min(self.trust_minimum + self.trust_growth * share, ceiling)


@dataclass(frozen=True)
class OTGPDParameters(GPDimerParameters):
    displacement: Displacement = "softest_mode"
    prior: str = "auto"
    emd_trust: bool = True
    adaptive_trust: bool = True
    farthest_subset: bool = True
    oscillation_detection: bool = True
    variance_barrier: bool = True
    rigid_projection: bool = True
    rotation_tolerance: float = 0.1
    fit_tolerance: float = 1e-2
