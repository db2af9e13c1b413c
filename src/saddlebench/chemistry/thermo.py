"""Enthalpies, entropies and free energies from harmonic frequencies, with ASE's thermochemistry."""

from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import numpy as np
from ase import Atoms, units
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import SURE_BOND, single_bond_lengths
from saddlebench.chemistry.ground_states import electronic_levels
from saddlebench.chemistry.vibrations import (
    Hessian,
    root_mean_square,
    shape_of,
    straightened,
    vibrating,
    wavenumbers,
)
from saddlebench.geometry.space import Space
from saddlebench.geometry.symmetry import congruences

LOW_MODE = 100.0
"""cm⁻¹. Below it the harmonic entropy grows without bound, which is mended in two ways."""
PRESSURE = 101325.0  # Pa
_ROTOR_INERTIA = 1e-44  # kg m², Grimme's limit for a free rotor
_FROZEN = 50.0  # kT
_INTERVAL = 2.4  # standard deviations of a free energy, whose errors have heavy tails
_ONE_SIDED = 0.008  # eV that a free energy may be off even when every direction has been probed
_NO_FLOOR = 1.0  # cm⁻¹
_SAME_PLACE = 0.08  # Å; what a soft mode may be off at convergence
_ONE_WELL = 0.2  # Å. A structure that is so near its mirror image vibrates through it.
_SAME_LENGTH = 0.02  # Å, likewise for a bond or across an angle


@dataclass(frozen=True, eq=False)
class Thermo:
    """Of one stationary point, in eV. Imaginary modes have no part in the energies."""

    frequencies_cm: Floats
    """Ascending, with imaginary ones negative."""
    temperature: float
    """K"""
    zero_point: float
    free_energy: float
    """Gibbs's of an ideal gas at 1 atm, or Helmholtz's if the structure cannot turn."""
    free_energy_raised: float
    """The same, with every frequency raised to at least 100 cm⁻¹."""
    symmetry_number: int | None
    """None if the structure cannot turn."""
    hessian: Literal["full", "estimated"] = "full"
    free_energy_error: float | None = None
    """Half the width of a 95% interval, if the Hessian is estimated."""
    free_energy_raised_error: float | None = None
    entropy: float = 0.0
    """eV/K, of the harmonic model."""
    mirror_images: int = 1
    electronic_states: float = 1.0
    """The electronic partition function, from the lowest level."""
    spin_orbit: float = 0.0
    """By how much that level lies below the calculated energy. It is part of the free energies."""
    enthalpy: float = 0.0
    free_energy_grimme: float = 0.0
    """With the entropy of soft modes turned into a free rotor's. A solid's stays harmonic."""
    free_energy_grimme_error: float | None = None
    frequency_scale: float = 1.0
    """The factor on the frequencies in all these energies. They are themselves as calculated."""


def thermochemistry(
    atoms: Atoms,
    space: Space,
    energy: float,
    frequencies_cm: Floats,
    temperature: float,
    mirror_images: int = 1,
    scale: float = 1.0,
) -> Thermo:
    """`atoms.info` holds the charge and the multiplicity."""
    from ase.thermochemistry import HarmonicThermo, IdealGasThermo

    is_atom, heat = len(atoms) == 1, units.kB * temperature
    sigma = 1 if is_atom else symmetry_number(atoms) if space.floating else None
    states, lowering = 1.0, 0.0
    count, entropy = 1.0, 0.0
    if sigma is not None:
        levels = electronic_levels(atoms, atoms.info["charge"], atoms.info["multiplicity"])
        degeneracies, heights = np.transpose(levels) * [[1], [units.invcm]]
        weights = degeneracies * np.exp(-heights / heat)
        # Without spin-orbit coupling, a calculation gives the mean of the levels.
        states, lowering = float(weights.sum()), float(np.average(heights, weights=degeneracies))
        count, entropy = states * mirror_images, float(weights @ heights / states / temperature)

    def free_energy_and_entropy(quanta: Floats) -> tuple[float, float]:
        if sigma is None:
            solid = HarmonicThermo(quanta.tolist(), energy)
            free = solid.get_helmholtz_energy(temperature, verbose=False)
            return float(free), float(solid.get_entropy(temperature, verbose=False))
        n_modes = len(frequencies_cm) + len(space.held)
        geometry: Any = (
            "monatomic" if is_atom else "linear" if n_modes == 3 * len(atoms) - 5 else "nonlinear"
        )
        shape = Atoms(atoms.numbers, straightened(atoms.positions), masses=atoms.get_masses())
        # ASE insists on as many modes as a minimum has, so the missing ones are given as frozen.
        frozen = [_FROZEN * heat] * (n_modes - len(quanta))
        gas = IdealGasThermo(
            [*quanta, *frozen], geometry, energy - sum(frozen) / 2, shape, sigma, 0
        )
        free = gas.get_gibbs_energy(temperature, PRESSURE, verbose=False) - heat * np.log(count)
        own = gas.get_entropy(temperature, PRESSURE, verbose=False) + units.kB * np.log(count)
        return float(free - lowering), float(own + entropy)

    quanta = scale * frequencies_cm[frequencies_cm > 0] * units.invcm
    free_energy, total_entropy = free_energy_and_entropy(quanta)
    return Thermo(
        frequencies_cm,
        temperature,
        float(quanta.sum() / 2),
        free_energy,
        free_energy_and_entropy(np.maximum(quanta, LOW_MODE * units.invcm))[0],
        sigma,
        entropy=total_entropy,
        mirror_images=mirror_images,
        electronic_states=states,
        spin_orbit=-lowering + 0.0,
        enthalpy=free_energy + temperature * total_entropy,
        free_energy_grimme=free_energy
        + float(free_rotor_correction(frequencies_cm, temperature, scale) if sigma else 0.0),
        frequency_scale=scale,
    )


def free_energy_errors(
    hessian: Hessian, space: Space, positions: Floats, masses: Floats, temperature: float
) -> list[float]:
    """Return half the 95% interval that an estimate leaves: harmonic, raised, and Grimme's."""
    inertia = vibrating(space, shape_of(space, positions), hessian.basis, masses)[1]
    weighting = solve_triangular(np.linalg.cholesky(inertia), np.eye(len(inertia)), lower=True)
    matrices = np.concatenate([[hessian.matrix], hessian.alternatives])
    frequencies = wavenumbers(np.linalg.eigvalsh(weighting @ matrices @ weighting.T))
    plain, raised = (
        vibrational_free_energy(frequencies, temperature, at) for at in (_NO_FLOOR, LOW_MODE)
    )
    grimme = plain + space.floating * free_rotor_correction(frequencies, temperature)
    free = np.transpose([plain, raised, grimme])
    return np.hypot(_INTERVAL * root_mean_square(free[1:] - free[0]), _ONE_SIDED).tolist()


def vibrational_free_energy(frequencies_cm: Floats, temperature: float, floor: float) -> Floats:
    """Return what the real ones of (..., d) frequencies add, each raised to `floor` cm⁻¹, in eV.

    ASE's sum takes one set at a time, which is too slow for the draws after every probe.
    """
    quanta, heat = np.maximum(frequencies_cm, floor) * units.invcm, units.kB * temperature
    each = quanta / 2 + heat * np.log(-np.expm1(-quanta / heat))
    return np.where(frequencies_cm > 0, each, 0.0).sum(axis=-1)


def free_rotor_correction(frequencies_cm: Floats, temperature: float, scale: float = 1) -> Floats:
    """Return what Grimme's entropy (Chem. Eur. J. 18, 9955) adds to the free energy, in eV.

    As in GoodVibes, the share of the rotor goes by the frequency before it is scaled.
    """
    real = scale * np.maximum(frequencies_cm, _NO_FLOOR)
    ratio = real * units.invcm / (units.kB * temperature)
    harmonic = ratio * np.exp(-ratio) / -np.expm1(-ratio) - np.log(-np.expm1(-ratio))
    inertia = 1 / (8 * np.pi**2 * 100 * units._c * real / units._hplanck + 1 / _ROTOR_INERTIA)
    rotor = 0.5 + 0.5 * np.log(8 * np.pi**3 * inertia * units._k * temperature / units._hplanck**2)
    each = (harmonic - rotor) / (1 + (real / scale / LOW_MODE) ** 4) * units.kB * temperature
    return np.where(frequencies_cm > 0, each, 0.0).sum(axis=-1)


def symmetry_number(atoms: Atoms) -> int:
    """Count the rotations that take the molecule into itself. Isotopes are told apart."""
    positions = straightened(atoms.positions)
    positions = positions - positions.mean(axis=0)
    kinds = np.column_stack([atoms.numbers, atoms.get_masses().round(1)])
    unlike = cdist(kinds, kinds) > 0

    lengths = cdist(positions, positions)
    bonded = lengths < SURE_BOND * single_bond_lengths(atoms.numbers[:, None], atoms.numbers)
    stiff = bonded @ bonded  # bonds and angles

    def is_itself(moved: Floats) -> bool:
        gaps = cdist(moved, positions) + unlike
        images = gaps.argmin(axis=1)
        strain = np.abs(lengths[np.ix_(images, images)] - lengths)[stiff].max()
        return bool(gaps.min(axis=1).max() < _SAME_PLACE and strain < _SAME_LENGTH)

    radii = np.linalg.norm(positions, axis=1)
    first = radii.argmax()
    off_axis = np.linalg.norm(np.cross(positions, positions[first] / radii[first]), axis=1)
    if off_axis.max() < 1e-6:
        return 1 + is_itself(-positions)
    # A rotation is known by where it takes two atoms that are not in line with the centre.
    marks = [first, off_axis.argmax()]
    twins = [np.flatnonzero(~unlike[i] & (np.abs(radii - radii[i]) < _SAME_PLACE)) for i in marks]
    span, count = np.linalg.norm(np.subtract(*positions[marks])), 0
    for pair in map(list, product(*twins)):
        if abs(np.linalg.norm(np.subtract(*positions[pair])) - span) < 2 * _SAME_PLACE:
            turn = Rotation.align_vectors(positions[pair], positions[marks])[0]
            count += is_itself(turn.apply(positions))
    return count


def is_chiral(atoms: Atoms) -> bool:
    """Whether no reflection takes this geometry into itself.

    Isotopes are told apart, except within a methyl group, which turns into its own mirror image.
    """
    if len(atoms) < 4:
        return False
    positions, numbers, masses = straightened(atoms.positions), atoms.numbers, atoms.get_masses()
    bonded = cdist(positions, positions) < SURE_BOND * single_bond_lengths(
        numbers[:, None], numbers
    )
    for hydrogens in bonded[bonded.sum(axis=1) == 5] & (numbers == 1):  # the atom counts itself
        if hydrogens.sum() == 3:
            masses[hydrogens] = masses[hydrogens].mean()
    kinds = np.unique(np.column_stack([numbers, masses.round(1)]), axis=0, return_inverse=True)[1]
    operations = congruences(kinds.ravel(), positions, positions, _ONE_WELL)
    return not any(np.linalg.det(rotation) < 0 for _, rotation in operations)
