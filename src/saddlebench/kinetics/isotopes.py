"""Kinetic isotope effects by Bigeleisen and Mayer, from the Hessians of a reactant and a saddle."""

import math
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms, units
from rdkit import Chem

from saddlebench.arrays import Floats, Ints
from saddlebench.calls import keys
from saddlebench.calls.progress import announce
from saddlebench.calls.settings import Settings
from saddlebench.calls.store import Store
from saddlebench.calls.surfaces import Surfaces
from saddlebench.chemistry.mapping import isotopes_of, mappings, with_nearest_twins
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.errors import InputError, OutOfTime, SurfaceError
from saddlebench.hessian.full import full_hessian
from saddlebench.kinetics.rates import eckart_factor, shape_of
from saddlebench.reactions.drawing import side_by_side
from saddlebench.reactions.profile import Barrier, Molecule
from saddlebench.reactions.stationary import Stationary
from saddlebench.results.profile_file import StoredProfile
from saddlebench.structures.holds import parse_atoms
from saddlebench.structures.structure import Structure

_USUAL_LABELS = {"H": 2, "Li": 6, "B": 10, "C": 13, "N": 15, "O": 18, "F": 18, "Si": 29, "S": 34}
_USUAL_LABELS |= {"Cl": 37, "Br": 81}
_SAME_SOLUTION = 2e-3  # eV

Labels = Mapping[int, int]
"""Mass numbers, by the atoms' places in the saddle."""


@dataclass(frozen=True)
class IsotopeEffect:
    """The rate of the unlabelled molecules over that of the labelled ones."""

    without_tunnelling: float
    bell: float | None
    """None below the crossover, where that formula diverges."""
    eckart: float

    def over(self, other: "IsotopeEffect") -> "IsotopeEffect":
        bell = self.bell / other.bell if self.bell and other.bell else None
        plain = self.without_tunnelling / other.without_tunnelling
        return IsotopeEffect(plain, bell, self.eckart / other.eckart)


def labels_named(text: str, atoms: Atoms) -> list[Labels]:
    """Read one molecule's labels, as in `H3 H4 O2=17`; or `all`, for each position in turn."""
    if text.strip().lower() == "all":
        own = enumerate(atoms.symbols)
        return [{at: _USUAL_LABELS[symbol]} for at, symbol in own if symbol in _USUAL_LABELS]
    labels = {}
    for word in text.replace(",", " ").split() or [""]:
        name, _, number = word.partition("=")
        if len(found := parse_atoms(name, atoms) or ()) != 1 or not (number or "0").isdecimal():
            raise InputError(f"Write an isotope as H3 or O2=17, not {word!r}.")
        symbol = atoms.symbols[found[0]]
        labels[found[0]] = mass_number = int(number or _USUAL_LABELS.get(symbol, 0))
        if mass_number > 300 or not Chem.GetPeriodicTable().GetMassForIsotope(symbol, mass_number):
            raise InputError(f"{word}: give the mass number of an isotope of {symbol} after =.")
    return [labels]


def with_full_hessian(
    molecule: Molecule, stored: StoredProfile, store: Store, threads: int
) -> tuple[Molecule, int]:
    """Return it with the calls that this took. An estimate can put an effect off by a sixth."""
    point = molecule.point
    if len(point.system) == 1 or (point.hessian and point.hessian.kind == "full"):
        return molecule, 0
    structure, spec = point.system.moved_to(point.positions), stored.surface()
    key, formula = keys.stored_point(structure, spec), structure.atoms.get_chemical_formula()
    announce(f"Full Hessian of {formula} on {spec.label}")
    with closing(Surfaces(structure, spec, Settings(threads=threads), store, key)) as surfaces:
        try:
            if point.solution:
                surfaces.engine.restore(point.solution)
            surfaces.begin()
            if abs(surfaces.target(point.positions).energy - point.energy) > _SAME_SOLUTION:
                raise SurfaceError("its energy is not the search's; search with --verify-minima")
            hessian = full_hessian(structure.space, point.positions, surfaces.target)
        except (OutOfTime, SurfaceError) as error:
            raise InputError(f"The Hessian of {formula} failed: {error or 'out of time'}") from None
    return replace(molecule, point=replace(point, hessian=hessian)), hessian.index_calls or 0


class Isotopologues:
    """Of one barrier, whose points all have full Hessians."""

    def __init__(self, barrier: Barrier) -> None:
        self._barrier, self._saddle = barrier, barrier.saddle.point
        self._reactants = [one.point for one in barrier.start.molecules]
        own = [point.hessian.negative_modes for point in self._reactants if point.hessian]
        if any(own) or not (self._saddle.hessian and self._saddle.hessian.negative_modes == 1):
            raise InputError(
                "The full Hessians show other than one negative mode at the saddle and none at the "
                "reactant. Search again with --verify-minima."
            )
        ends = np.cumsum([len(point.system) for point in self._reactants])
        self._places = np.split(np.argsort(_order_in(barrier)), ends[:-1])
        """For each reactant, the places of its atoms in the saddle."""
        atoms, table = self._saddle.system.atoms, Chem.GetPeriodicTable()
        commonest = [table.GetMostCommonIsotopeMass(symbol) for symbol in atoms.symbols]
        self._light = np.where(isotopes_of(atoms), atoms.get_masses(), commonest)

    def effect(self, labels: Labels, temperature: float) -> IsotopeEffect:
        heavy, symbols = self._light.copy(), self._saddle.system.atoms.symbols
        for atom, mass_number in labels.items():
            heavy[atom] = Chem.GetPeriodicTable().GetMassForIsotope(symbols[atom], mass_number)
        masses, heat = np.array([self._light, heavy]), units.kB * temperature
        top = self._quanta(self._saddle, masses)
        pairs = zip(self._reactants, self._places, strict=True)
        bottom = np.hstack([self._quanta(point, masses[:, places]) for point, places in pairs])
        imaginary, top = top[:, 0], top[:, 1:]
        plain = imaginary[0] / imaginary[1] * _reduced(bottom / heat) / _reduced(top / heat)
        half = imaginary / (2 * heat)
        bell = float(plain * np.divide(*half / np.sin(half))) if half.max() < math.pi else None
        _, there, back = shape_of(self._barrier)
        raised = (0.0, np.diff(top.sum(axis=1) - bottom.sum(axis=1))[0] / 2)
        factors = [
            eckart_factor(quantum, there + more, back + more, temperature)
            for quantum, more in zip(imaginary, raised, strict=True)
        ]
        return IsotopeEffect(float(plain), bell, float(plain * factors[0] / factors[1]))

    def _quanta(self, point: Stationary, masses: Floats) -> Floats:
        """Return (2, d), in eV and ascending, with the imaginary one first."""
        if point.hessian is None:
            return np.empty((2, 0))
        where, scale = (point.system.space, point.positions), self._barrier.saddle.conditions
        found = [point.hessian.vibrations(*where, own)[0] for own in masses]
        return np.abs(found) * scale.frequency_scale * units.invcm


def _reduced(u: Floats) -> float:
    """The reduced ratio of partition functions, heavy over light, from (2, d) quanta in kT."""
    light, heavy = np.log(u) - u / 2 - np.log(-np.expm1(-u))
    return math.exp((heavy - light).sum())


def _order_in(barrier: Barrier) -> Ints:
    """Return, for each atom of the saddle, its place among the atoms of all reactants."""
    together = barrier.wells[0].together
    assert together is not None
    if barrier.start.is_irc_end:
        return np.arange(len(together.atoms))
    sides = together.atoms, side_by_side([one.atoms for one in barrier.start.molecules])
    before, after = (
        Skeleton(
            Structure(atoms, together.point.system.state).space, atoms.positions, frozenset(), True
        )
        for atoms in sides
    )
    labels = isotopes_of(sides[0]), isotopes_of(sides[1])
    return with_nearest_twins(before, after, mappings(before, after, labels, 0)[0].order, labels)
