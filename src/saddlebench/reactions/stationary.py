"""The values that jobs pass on: a stationary point, a side of an IRC, and an elementary step."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from saddlebench.arrays import Floats
from saddlebench.calls.cost import Cost
from saddlebench.calls.driver import Ending
from saddlebench.chemistry import thermo
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.coordination import net_change
from saddlebench.chemistry.species import Species
from saddlebench.chemistry.vibrations import Hessian
from saddlebench.contract import Point
from saddlebench.reactions.ends import Reached
from saddlebench.structures.structure import Structure
from saddlebench.surrogate.path import PathPoint

SIDES = ("reverse", "forward")


@dataclass(frozen=True, eq=False)
class Stationary:
    """A minimum or a saddle at one level. Masses and temperature only enter what is asked of it."""

    system: Structure
    """Its atoms, charge and spin. The geometry is that of `point`."""
    point: Point
    hessian: Hessian | None = None
    spin_squared: float | None = None
    solution: bytes | None = None
    """The engine's state nearby, if it is unrestricted and so may have several."""

    @property
    def energy(self) -> float:
        return self.point.energy

    def on_solution(self, solution: bytes | None) -> "Stationary":
        return self if self.spin_squared is None else replace(self, solution=solution)

    @cached_property
    def positions(self) -> Floats:
        return self.system.space.held.onto(self.point.positions)

    def to_atoms(self) -> Atoms:
        atoms = self.system.moved_to(self.positions).to_atoms()
        atoms.calc = SinglePointCalculator(atoms, energy=self.energy, forces=-self.point.gradient)
        return atoms

    @cached_property
    def vibrations(self) -> tuple[Floats, Floats]:
        """The frequencies and the lowest mode, as `Hessian.vibrations` gives them."""
        assert self.hessian is not None
        masses = self.system.atoms.get_masses()
        return self.hessian.vibrations(self.system.space, self.point.positions, masses)

    @property
    def imaginary_cm(self) -> float | None:
        lowest = self.vibrations[0].min(initial=0.0) if self.hessian else 0.0
        return float(-lowest) if lowest < 0 else None

    @cached_property
    def hands(self) -> tuple[Species, Species]:
        """What its molecules are, and what their mirror images are."""
        own, image = (self.system.moved_to(hand * self.positions) for hand in (1, -1))
        return species_of(own), species_of(image)

    @property
    def is_achiral(self) -> bool:
        """Whether it reaches its mirror image freely, as gauche butane does."""
        return self.hands[0] == self.hands[1]

    def thermo(
        self, temperature: float, both_hands: bool | None = None, scale: float = 1.0
    ) -> thermo.Thermo | None:
        """Return None if its frequencies are not known.

        `both_hands` says whether its mirror image counts. By default it does if it is achiral.
        """
        atoms, space = self.to_atoms(), self.system.space
        if len(atoms) == 1:
            return thermo.thermochemistry(atoms, space, self.energy, np.empty(0), temperature)
        if self.hessian is None or self.hessian.kind == "lowest_modes":
            return None
        has_image = space.floating and not space.held and thermo.is_chiral(atoms)
        images = 2 if has_image and (self.is_achiral if both_hands is None else both_hands) else 1
        frequencies = self.vibrations[0]
        found = thermo.thermochemistry(
            atoms, space, self.energy, frequencies, temperature, images, scale
        )
        if self.hessian.kind == "full":
            return found
        where = space, self.point.positions, atoms.get_masses()
        plain, raised, grimme = thermo.free_energy_errors(self.hessian, *where, temperature)
        found = replace(found, hessian="estimated", free_energy_error=plain)
        return replace(found, free_energy_raised_error=raised, free_energy_grimme_error=grimme)

    def mirrored(self) -> "Stationary":
        hessian = self.hessian and replace(self.hessian, basis=-self.hessian.basis)
        return replace(self, point=_mirrored(self.point), hessian=hessian, solution=None)

    def to_arrays(self) -> dict[str, Any]:
        """For a molecule, whose charge and spin its key holds."""
        own = {f.name: getattr(self.hessian, f.name, None) for f in fields(Hessian)}
        found = self.system.atoms.arrays | vars(self.point) | own
        found["spin_squared"] = self.spin_squared
        found["solution"] = np.frombuffer(self.solution, np.uint8) if self.solution else None
        return {name: value for name, value in found.items() if value is not None}

    @classmethod
    def from_arrays(cls, saved: dict[str, Any], like: Structure) -> "Stationary":
        atoms = Atoms(saved["numbers"], saved["positions"], masses=saved.get("masses"))
        point = Point(saved["positions"], saved["energy"], saved["gradient"])
        own: dict[str, Any] = {field.name: saved.get(field.name) for field in fields(Hessian)}
        hessian = Hessian(**own) if "basis" in saved else None
        solution = saved["solution"].tobytes() if "solution" in saved else None
        return cls(
            Structure(atoms, like.state), point, hessian, saved.get("spin_squared"), solution
        )


@dataclass(frozen=True, eq=False)
class Branch:
    """One side of an IRC."""

    path: tuple[PathPoint, ...]
    """From the saddle down. Its first and last points are calculated, and not the surrogate's."""
    end: Stationary
    cost: Cost
    stopped: Ending | None = None
    """What cut it short."""
    falls: bool = True
    hessian_failure: Ending | None = None
    reached: Reached = Reached()

    @property
    def has_minimum(self) -> bool:
        has_negative_mode = self.end.hessian and self.end.hessian.negative_modes
        return self.falls and not (self.stopped or has_negative_mode)

    @property
    def failure(self) -> str:
        """Why it has no minimum, in words. Empty if it has one."""
        if self.stopped or not self.falls:
            return self.stopped.cause if self.stopped else "the energy does not fall"
        frequency = f" of {size:.0f}i cm⁻¹" if (size := self.end.imaginary_cm) else ""
        return "" if self.has_minimum else f"its Hessian has a negative mode{frequency}"

    def mirrored(self) -> "Branch":
        path = tuple(replace(step, point=_mirrored(step.point)) for step in self.path)
        return replace(self, path=path, end=self.end.mirrored())


@dataclass(frozen=True, eq=False)
class ElementaryStep:
    """A saddle, and once its IRC is followed, the path to the minimum on each side."""

    saddle: Stationary
    mode: Floats
    """(N, 3), of unit length, towards the forward side."""
    curvature: float
    branches: tuple[Branch, ...] = ()
    """The reverse one, which with two ends is the reactant's, and the forward one."""
    is_mirrored: bool = False
    """Whether it is the mirror image of the one that was found."""

    @property
    def has_minima(self) -> bool:
        return bool(self.branches) and all(branch.has_minimum for branch in self.branches)

    @cached_property
    def mode_change(self) -> BondChange:
        space = self.saddle.system.space
        return BondChange.along(space, self.saddle.positions, self.mode, self.curvature)

    @cached_property
    def path_change(self) -> BondChange:
        """From the reverse minimum to the forward one."""
        ends = (branch.end.positions for branch in self.branches)
        return net_change(self.saddle.system.space, *ends)

    def turned(self) -> "ElementaryStep":
        """Return the same step, crossed the other way."""
        return replace(self, mode=-self.mode, branches=self.branches[::-1])

    def mirrored(self) -> "ElementaryStep":
        branches = tuple(branch.mirrored() for branch in self.branches)
        return ElementaryStep(self.saddle.mirrored(), -self.mode, self.curvature, branches, True)


def species_of(molecule: Structure) -> Species:
    return Species.of(molecule.atoms, molecule.space, molecule.charge, molecule.multiplicity)


def _mirrored(point: Point) -> Point:
    return Point(np.negative(point.positions), point.energy, np.negative(point.gradient))
