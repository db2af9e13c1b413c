"""A reactant and a product: whether they belong together, and what lies between them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import changing_bonds
from saddlebench.chemistry.bonds import PARTIAL_BOND, bonded_pairs
from saddlebench.chemistry.partial_bonds import stretches
from saddlebench.contract import Step
from saddlebench.errors import InputError
from saddlebench.geometry.pairs import Pairs
from saddlebench.geometry.rmsd import aligned, rmsd
from saddlebench.guesses.aim import direction_from_bonds
from saddlebench.structures.structure import Structure

Bond = tuple[int, int]

_SAME_PLACE = 0.01  # Å
_SAME_STRUCTURE = 0.25  # Å, RMSD between two levels of theory
_SURELY_BONDED = 1.1  # times the sum of the covalent radii
_WHOLE_TO_BROKEN = (1.0, 1.9)  # likewise


@dataclass(frozen=True, eq=False)
class Ends:
    reactant: Structure
    product: Floats
    """Laid over the reactant."""
    guess: Floats | None = None
    """The user's own, as in a QST3 job."""

    @classmethod
    def of(cls, reactant: Structure, product: Structure, guess: Structure | None = None) -> "Ends":
        """Raise InputError, naming the first difference, unless all are one system."""
        laid = []
        for role, other in (("product", product), ("guess", guess)):
            if other is not None:
                if difference := _first_difference(reactant, other, role):
                    raise InputError(f"The reactant and the {role} differ: {difference}.")
                over = aligned(reactant.space, other.positions, reactant.positions)
                laid.append(np.where(reactant.space.movable, over, reactant.positions))
        if np.abs(laid[0] - reactant.positions).max() < _SAME_PLACE:
            raise InputError("The reactant and the product are the same structure.")
        return cls(reactant, *laid)

    @cached_property
    def bonds(self) -> tuple[set[Bond], set[Bond]]:
        space = self.reactant.space
        return bonded_pairs(space, self.reactant.positions), bonded_pairs(space, self.product)

    @property
    def formed(self) -> set[Bond]:
        return self.bonds[1] - self.bonds[0]

    @property
    def broken(self) -> set[Bond]:
        return self.bonds[0] - self.bonds[1]

    @property
    def differ_in_bonds(self) -> bool:
        """In a cell, bonds say too little: a hop between like sites changes many."""
        return not self.reactant.periodic and self.bonds[0] != self.bonds[1]

    def aim(self, positions: Floats) -> Floats:
        """Return the direction that changes the bonds towards the product's."""
        names = ([f"{i}-{j}" for i, j in sorted(bonds)] for bonds in (self.formed, self.broken))
        return direction_from_bonds(self.reactant.moved_to(positions), *names)

    def progress(self, positions: Floats) -> float:
        """From -1 with the reactant's bonds to 1 with the product's. They must differ."""
        first, second = np.array([*self.broken, *self.formed]).T
        space, signs = self.reactant.space, [1] * len(self.broken) + [-1] * len(self.formed)
        stretch = stretches(space, Pairs(first, second, np.zeros((len(first), 3))), positions)
        return float(np.mean(signs * np.interp(stretch, _WHOLE_TO_BROKEN, (-1, 1))))

    def changed_by(self, saddle: Step) -> bool:
        """Whether a mode changes bonds in which the ends differ, with the others as in both."""
        space, (before, after) = self.reactant.space, self.bonds
        positions = saddle.positions
        shorter, longer = changing_bonds(space, positions, saddle.mode, saddle.curvature)
        if space.periodic:  # a hop between like sites has every bond of both at once
            return bool((shorter | longer) & (before ^ after)) or not (shorter or longer)
        if not before & after <= bonded_pairs(space, positions, PARTIAL_BOND):
            return False
        if not bonded_pairs(space, positions, _SURELY_BONDED) <= before | after:
            return False
        return (
            bool((shorter | longer) & (before ^ after)) if before ^ after else not shorter | longer
        )

    def which_end(self, positions: Floats) -> str:
        """Name the end that a minimum is, or return nothing."""
        space = self.reactant.space
        bonds = bonded_pairs(space, positions)
        ends = zip(
            ("reactant", "product"),
            (self.reactant.positions, self.product),
            self.bonds,
            strict=True,
        )
        alike = [(rmsd(space, positions, end), role) for role, end, own in ends if own == bonds]
        if not alike:
            return ""
        distance, role = min(alike)
        return role if distance < _SAME_STRUCTURE else f"{role}, in another conformation"


def are_both_ends(names: Iterable[str]) -> bool:
    """Whether two answers of `Ends.which_end` name one end each, in whatever conformation."""
    return sorted(name.partition(",")[0] for name in names) == ["product", "reactant"]


def _first_difference(reactant: Structure, other: Structure, role: str) -> str:
    one, two = reactant.atoms, other.atoms
    if sorted(one.numbers) != sorted(two.numbers):
        return f"{one.get_chemical_formula()} against {two.get_chemical_formula()}"
    fixed = ~reactant.space.movable
    shifts = np.linalg.norm(reactant.space.shortest(two.positions - one.positions) * fixed, axis=1)
    for index in np.flatnonzero(one.numbers != two.numbers):
        return (
            f"atom {index} is {one.symbols[index]} in one and {two.symbols[index]} in the other. "
            "Both need their atoms in the same order, counted from 0"
        )
    for name in ("charge", "multiplicity"):
        if getattr(reactant, name) != getattr(other, name):
            return f"{name} {getattr(reactant, name)} against {getattr(other, name)}"
    if (one.pbc != two.pbc).any():
        return f"periodic along {one.pbc.tolist()} against {two.pbc.tolist()}"
    for axis in np.flatnonzero(one.pbc & (np.abs(one.cell - two.cell).max(axis=1) > _SAME_PLACE)):
        vectors = (cell[axis].round(3).tolist() for cell in (one.cell, two.cell))
        return f"cell vector {'abc'[axis]} is " + " against ".join(map(str, vectors))
    for index in np.flatnonzero(np.abs(one.get_masses() - two.get_masses()) > 0.1):
        return f"atom {index} has another mass"
    for index in np.flatnonzero((~other.space.movable & ~fixed).any(axis=1)):
        return f"atom {index} is fixed in the {role} only"
    for index in np.flatnonzero(shifts > _SAME_PLACE):
        return f"the fixed atom {index} is {shifts[index]:.2f} Å away in the {role}"
    return ""
