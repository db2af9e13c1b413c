"""A reactant and a product: whether they belong together, and whether a minimum is one of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saddlebench.arrays import Floats, Ints
from saddlebench.chemistry import coordination
from saddlebench.chemistry.bond_changes import LEAST_RATE, BondChange
from saddlebench.chemistry.bonds import (
    BOND,
    BREAKING,
    FULL_BOND,
    PARTIAL_BOND,
    Bond,
    Bonds,
    among_nonmetals,
    bond_lengths,
    bond_names,
    bonded_pairs,
    laid_over,
)
from saddlebench.chemistry.mapping import isotopes_of, renumberings
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.contract import Step
from saddlebench.errors import InputError
from saddlebench.geometry.space import Space, aligned, longest_move, rmsd, unit
from saddlebench.reactions.aim import direction_of
from saddlebench.reactions.sketch import Sketch
from saddlebench.structures.holds import in_words
from saddlebench.structures.structure import Structure

_NEAR = 0.75  # Å that an atom may be off, between two levels of theory
_SHARE_OF_THE_WAY = 0.4
_LONGEST_AT_A_SADDLE = 2.0  # times the length of the whole bond

ROLES = ("reactant", "product")
_SAME_PLACE = 0.01  # Å
_NEARLY_HELD = 0.1  # Å or rad


class Reached(NamedTuple):
    """Which of the two ends a minimum is. The role is empty if it is neither."""

    role: str = ""
    is_other_conformer: bool = False
    is_on_a_surface: bool = False
    contacts: str = ""
    """The bonds to a metal that it has and that end lacks."""

    def __str__(self) -> str:
        if self.contacts:
            return f"{self.role}, as a complex with {self.contacts}"
        otherwise = ", on another site" if self.is_on_a_surface else ", in another conformation"
        return self.role + otherwise * self.is_other_conformer


class End:
    """One end of a reaction. Bonds and stereochemistry always count.

    Where those are the same at the `other` end, so does whatever first tells the two apart: the
    conformation, the order of like atoms, or where the atoms are. For `unstated`, see `Skeleton`.
    """

    def __init__(
        self, space: Space, positions: Floats, other: Floats, unstated: frozenset[int] = frozenset()
    ) -> None:
        self._space, self.positions, self._other = space, positions, other
        self._unstated = unstated
        self._reaction = BondChange.between(space, positions, other)
        self._is_mediated = coordination.is_mediated(space.numbers, self._reaction)

    def other_bonds(self, positions: Floats) -> BondChange:
        """Return those that a structure has beyond this end's as formed, and the rest as broken."""
        if self._is_mediated:
            return coordination.other_bonds(self._space, self.positions, positions, self._reaction)
        return BondChange.between(self._space, self.positions, positions)

    def reached_by(self, role: str, positions: Floats) -> Reached:
        """Describe a structure that is this end."""
        space, is_other = self._space, self.is_other_conformer(positions)
        if self._is_mediated and coordination.is_a_surface(space):
            return Reached(role, self._is_elsewhere(positions), is_on_a_surface=True)
        added = BondChange.between(space, self.positions, positions).formed
        return Reached(role, is_other, contacts=bond_names(space, added) * self._is_mediated)

    def difference(self, positions: Floats) -> str:
        """Name what keeps a structure from being this end, or return nothing."""
        if self._space.periodic and not self._is_elsewhere(positions):
            return ""  # in a metal, a small shift makes or breaks a contact
        return next((name for name, differs in self._tests if differs(positions)), "")

    def renumbered(self, positions: Floats, isotopes: Ints) -> Iterator[Floats]:
        """Yield a structure in each order of its atoms in which it has this end's bonds."""
        own, other = (
            Skeleton(self._space, one, self._unstated, self._is_mediated)
            for one in (self.positions, positions)
        )
        for order in renumberings(own, other, isotopes):
            yield positions[order]

    def is_other_conformer(self, positions: Floats) -> bool:
        if self._space.periodic:
            return self._is_elsewhere(positions)
        return self.skeleton.other_conformer(positions)

    @cached_property
    def skeleton(self) -> Skeleton:
        return Skeleton(self._space, self.positions, self._unstated)

    @cached_property
    def _tests(self) -> list[tuple[str, Callable[[Floats], bool]]]:
        tests: list[tuple[str, Callable[[Floats], bool]]] = [("bonds", self._has_other_bonds)]
        finer: Iterator[Callable[[Floats], bool]] = iter([self._is_elsewhere])
        if not self._space.periodic:
            skeleton = self.skeleton
            tests.append(("stereochemistry", skeleton.other_stereoisomer))
            finer = iter([skeleton.other_conformer, skeleton.other_arrangement, *finer])
        while not any(differs(self._other) for _, differs in tests):
            tests.append(("positions" if self._space.periodic else "conformation", next(finer)))
        return tests

    def _has_other_bonds(self, positions: Floats) -> bool:
        return bool(self.other_bonds(positions).changed)

    def _is_elsewhere(self, positions: Floats) -> bool:
        allowed = min(_NEAR, _SHARE_OF_THE_WAY * self._distance(self._other))
        return self._distance(positions) >= allowed

    def _distance(self, positions: Floats) -> float:
        moves = aligned(self._space, positions, self.positions) - self.positions
        if self._space.periodic and not self._space.anchored:
            moves -= np.median(moves, axis=0)  # a whole crystal may drift
        return longest_move(moves)


@dataclass(frozen=True, eq=False)
class Ends:
    reactant: Structure
    product: Floats
    """Laid over the reactant."""
    guess: Floats | None = None
    """The user's own, as in a QST3 job."""
    unstated: tuple[frozenset[int], frozenset[int]] = (frozenset(), frozenset())
    """The atoms of each end whose stereochemistry is left open."""
    any_order: bool = False
    """Whether the mapping is only ours, so that a saddle may join the same molecules by another."""

    @classmethod
    def of(cls, reactant: Structure, product: Structure, guess: Structure | None = None) -> "Ends":
        """Raise InputError, naming the first difference, unless all are one system."""
        laid = []
        for role, other in (("product", product), ("guess", guess)):
            if other is not None:
                if difference := _first_difference(reactant, other, role):
                    raise InputError(f"The reactant and the {role} differ: {difference}.")
                over = laid_over(reactant.space, other.positions, reactant.positions)
                laid.append(np.where(reactant.space.movable, over, reactant.positions))
        if np.abs(laid[0] - reactant.positions).max() < _SAME_PLACE:
            raise InputError("The reactant and the product are the same structure.")
        return cls(reactant, laid[0], None if guess is None else laid[1])

    @cached_property
    def bonds(self) -> tuple[Bonds, Bonds]:
        return self.bonds_at(self.reactant.positions), self.bonds_at(self.product)

    def bonds_at(self, positions: Floats, reach: float = BOND) -> Bonds:
        """Return the bonds by which the reaction is judged."""
        space = self.reactant.space
        found = bonded_pairs(space, positions, reach)
        return among_nonmetals(space.numbers, found) if self.is_mediated else found

    @cached_property
    def is_mediated(self) -> bool:
        return coordination.is_mediated(self.reactant.space.numbers, self.change)

    @cached_property
    def deciding(self) -> BondChange:
        return self.change.deciding(self.reactant.space.numbers)

    @cached_property
    def change(self) -> BondChange:
        return coordination.net_change(self.reactant.space, self.reactant.positions, self.product)

    @cached_property
    def by_role(self) -> dict[str, End]:
        space, one, other = self.reactant.space, self.reactant.positions, self.product
        return {
            "reactant": End(space, one, other, self.unstated[0]),
            "product": End(space, other, one, self.unstated[1]),
        }

    @cached_property
    def sketch(self) -> Sketch:
        before, after = (end.skeleton for end in self.by_role.values())
        if self.inverts_an_onlooker:  # no geometry has the stereochemistry of both
            after = Skeleton(self.reactant.space, self.product, frozenset(range(len(self.product))))
        return Sketch(before, self.change, after)

    @cached_property
    def inverts_an_onlooker(self) -> bool:
        """Whether the ends differ at a stereocentre or double bond that no change touches."""
        before, after = (end.skeleton for end in self.by_role.values())
        return bool(before.conflicts(after, np.arange(len(self.product))))

    @property
    def differ_in_bonds(self) -> bool:
        """In a cell, a metal's bonds say too little: a hop between like sites changes many."""
        return self.is_mediated if self.reactant.periodic else bool(self.change.changed)

    @property
    def changes_the_molecule(self) -> bool:
        """Whether the ends differ in their bonds or their stereochemistry."""
        return (
            self.differ_in_bonds or self.difference("reactant", self.product) == "stereochemistry"
        )

    def aim(self, positions: Floats) -> Floats:
        """Return the direction that changes the bonds towards the product's."""
        return direction_of(self.reactant.moved_to(positions), self.deciding)

    def progress(self, positions: Floats) -> float:
        """From -1 with the reactant's bonds to 1 with the product's. They must differ."""
        before, after = self.bonds
        broken = [bond for bond in before - after if bond in self.change.broken]
        formed = [bond for bond in after - before if bond in self.change.formed]
        first, second = np.array([*broken, *formed]).T
        space, signs = self.reactant.space, [1] * len(broken) + [-1] * len(formed)
        lengths = np.linalg.norm(space.shortest(positions[first] - positions[second]), axis=1)
        stretch = lengths / bond_lengths(space.numbers, first, second)
        return float(np.mean(signs * np.interp(stretch, (1.0, BREAKING), (-1, 1))))

    def changed_by(self, saddle: Step) -> bool:
        """Whether a mode changes bonds in which the ends differ, with the others as in both."""
        space, (before, after) = self.reactant.space, self.bonds
        positions, wanted = saddle.positions, self.deciding.changed
        changing = BondChange.along(space, positions, saddle.mode, saddle.curvature).changed
        if self.is_mediated:  # where a bond is often longer at its saddle than any other
            changing = {bond for bond in wanted if self._is_changing(bond, saddle)}
        elif space.periodic:  # a hop between like sites has every bond of both at once
            return bool(changing & wanted) or not changing
        if not before & after <= self.bonds_at(positions, PARTIAL_BOND):
            return False
        if not self.bonds_at(positions, FULL_BOND) <= before | after:
            return False
        return bool(changing & wanted) if wanted else not changing

    def _is_changing(self, bond: Bond, saddle: Step) -> bool:
        first, second = bond
        here, *ends = (
            self.reactant.space.shortest(positions[first] - positions[second])
            for positions in (saddle.positions, self.reactant.positions, self.product)
        )
        rate = unit(here) @ np.subtract(*unit(saddle.mode)[[first, second]])
        longest = _LONGEST_AT_A_SADDLE * min(map(np.linalg.norm, ends))
        return bool(abs(rate) > LEAST_RATE and np.linalg.norm(here) < longest)

    def which_end(self, positions: Floats) -> Reached:
        alike = [
            (rmsd(self.reactant.space, same, end.positions), end.reached_by(role, same))
            for role, end in self.by_role.items()
            for same in self._orders(end, positions)
            if not end.difference(same)
        ]
        if not alike:
            return Reached()
        role = min(alike)[1].role
        return min(one for _, one in alike if one.role == role)

    def difference(self, role: str, positions: Floats) -> str:
        """Name the least that keeps a minimum from being this end."""
        end = self.by_role[role]
        found = [end.difference(same) for same in self._orders(end, positions)]
        return min(found, key=lambda name: name == "bonds")

    def _orders(self, end: End, positions: Floats) -> list[Floats]:
        isotopes = isotopes_of(self.reactant.atoms)
        is_free = self.any_order and self.differ_in_bonds and end.difference(positions)
        return [positions, *end.renumbered(positions, isotopes)] if is_free else [positions]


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
    if {hold.atoms for hold in other.holds} - {hold.atoms for hold in reactant.holds}:
        return f"a coordinate is held in the {role} only"
    unwrapped = one.positions + reactant.space.shortest(two.positions - one.positions)
    for hold, miss in zip(reactant.holds, reactant.space.held.misses(unwrapped), strict=True):
        if abs(miss) > _NEARLY_HELD:
            return f"the {role} does not have {in_words(hold, one)}"
    for index in np.flatnonzero(shifts > _SAME_PLACE):
        return f"the fixed atom {index} is {shifts[index]:.2f} Å away in the {role}"
    return ""
