"""From a reactant and a product, each in any order of its atoms, to the mappings worth trying."""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from saddlebench.arrays import Floats, Ints
from saddlebench.chemistry.bonds import IN_TOUCH, are_metals, piece_labels
from saddlebench.chemistry.coordination import MOST_METALS
from saddlebench.chemistry.graph import pieces_of
from saddlebench.chemistry.mapping import (
    Labels,
    Mapping,
    isotopes_of,
    mappings,
    order_like,
    reaction_label,
    with_nearest_twins,
)
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.errors import InputError, unknown_name
from saddlebench.geometry.space import rmsd
from saddlebench.reactions.drawing import Drawing
from saddlebench.reactions.ends import ROLES, Ends
from saddlebench.structures.structure import Structure

CHOICES = ("auto", "given", "fewest")
_MOST_MAPPINGS, _ENOUGH_MAPPINGS = 6, 3  # with the fewest changes; with those that have more
_FEW_MORE = 4  # changes above the fewest, beyond which an order is no mapping
_ONE_PATH = 0.75  # Å, RMSD
_CLEARLY_NEARER = 0.8  # share of the RMSD under the fewest changes
LARGEST_MAPPED = 150  # atoms

Origin = Literal["given", "numbers", "fewest", "exchange", "guess"]
_IN_WORDS: dict[Origin, str] = {
    "given": "in the order that you gave",
    "guess": "onto your guess",
    "numbers": "by your map numbers",
    "fewest": "by the fewest bond changes",
    "exchange": "by the fewest bond changes that are not none, since both ends are the same",
}


@dataclass(frozen=True, eq=False)
class Reaction:
    mappings: tuple[Ends, ...]
    """The likeliest first. All have the reactant's order of atoms."""
    origin: Origin = "given"
    drawings: tuple[Drawing, Drawing] = (Drawing(), Drawing())

    @property
    def origin_in_words(self) -> str:
        return _IN_WORDS[self.origin]


def is_molecular(structure: Structure) -> bool:
    """Whether its bond graph describes it, as that of a slab or a cluster does not."""
    metals = int(are_metals(structure.atoms.numbers).sum())
    is_cluster = metals > MOST_METALS or metals == len(structure)
    is_free = structure.space.floating and not structure.holds
    return is_free and not is_cluster and len(structure) <= LARGEST_MAPPED


def matched(
    reactant: Structure, product: Structure, guess: Structure | None = None, *, choice: str = "auto"
) -> Reaction:
    """Raise InputError unless both are one system. With a `guess`, all three have one order."""
    if choice not in CHOICES:
        raise unknown_name("mapping", str(choice), CHOICES)
    one, other = (end.atoms.get_chemical_formula() for end in (reactant, product))
    if one != other:
        raise InputError(f"The reaction is not balanced: {one} against {other}.")
    drawings = Drawing.of(reactant.atoms), Drawing.of(product.atoms)
    if drawings[0].numbers and not is_molecular(reactant):
        raise InputError(
            "The atoms of a SMILES are not mapped for a metal cluster, or with held coordinates. "
            "Give both ends as files, with their atoms in one order."
        )
    if drawings[0].numbers and guess is not None:
        return _through(reactant, product, guess, drawings)
    if guess is not None or not (is_molecular(reactant) and product.space.floating):
        return Reaction((Ends.of(reactant, product, guess),), drawings=drawings)
    pair = _Pair(reactant, product, drawings)
    if choice == "given" and not pair.is_numbered:
        origin, found = "given", [pair.identity]
    else:
        origin, found = pair.best(keeps_given=choice == "auto", numbered=choice != "fewest")
    ends = tuple(pair.ends(order, is_free=origin == "fewest") for order in found)
    if ends[0].differ_in_bonds and ends[0].inverts_an_onlooker:
        logging.getLogger(__name__).warning(
            "The product differs from the reactant at a stereocentre or double bond whose bonds do "
            "not change. One step seldom does that, so check how they are drawn."
        )
    return Reaction(ends, origin, drawings)  # type: ignore[arg-type]


def _through(
    reactant: Structure, product: Structure, guess: Structure, drawings: tuple[Drawing, Drawing]
) -> Reaction:
    """Give both ends of a SMILES the order of atoms in which their bonds fit the guess best."""
    if (formula := guess.atoms.get_chemical_formula()) != reactant.atoms.get_chemical_formula():
        raise InputError(f"The guess is {formula}, which the SMILES is not.")
    if any(drawings[0].numbers):
        raise InputError("A guess maps the atoms itself, so draw the SMILES without map numbers.")
    ends, unstated = [], []
    for end, drawing in zip((reactant, product), drawings, strict=True):
        order = order_like(
            Skeleton(guess.space, guess.positions), Skeleton(end.space, end.positions)
        )
        ends.append(replace(end, atoms=end.atoms[order]))
        unstated.append(frozenset(np.flatnonzero(np.isin(order, list(drawing.unstated))).tolist()))
    like = replace(guess, atoms=ends[0].moved_to(guess.positions).atoms)  # with their isotopes
    found = replace(
        Ends.of(ends[0], ends[1], like), unstated=(unstated[0], unstated[1]), any_order=True
    )
    return Reaction((found,), "guess", drawings)


def onward(ends: Ends, minimum: Floats, role: str) -> Reaction:
    """Return what is left of a reaction between an intermediate and one of its ends."""
    start = ends.reactant.moved_to(minimum)
    goal = ends.reactant.moved_to(ends.by_role[role].positions)
    drawings = Drawing(), Drawing(unstated=ends.unstated[ROLES.index(role)], is_built=True)
    pair = _Pair(start, goal, drawings)
    origin, found = pair.best(False, False) if ends.any_order else ("given", [pair.identity])
    if origin == "exchange":
        raise InputError("The intermediate is that end.")
    return Reaction(tuple(pair.ends(order, ends.any_order) for order in found), "fewest")


class _Pair:
    def __init__(
        self, reactant: Structure, product: Structure, drawings: tuple[Drawing, Drawing]
    ) -> None:
        self._structures, self._drawings = (reactant, product), drawings
        self._before, self._after = (
            Skeleton(end.space, end.positions, drawing.unstated)
            for end, drawing in zip(self._structures, drawings, strict=True)
        )
        self.identity = np.arange(len(reactant))
        self._shared = set(drawings[0].numbers) & set(drawings[1].numbers) - {0}
        self.is_numbered = bool(self._shared)

    def ends(self, order: Ints, is_free: bool) -> Ends:
        reactant, product = self._structures
        if order is not self.identity:
            product = replace(product, atoms=product.atoms[order])
        left_open = np.flatnonzero(np.isin(order, list(self._drawings[1].unstated))).tolist()
        unstated = self._drawings[0].unstated, frozenset(left_open)
        return replace(Ends.of(reactant, product), unstated=unstated, any_order=is_free)

    def is_near(self, order: Ints, within: float) -> bool:
        if any(drawing.is_built for drawing in self._drawings):
            return False
        apart = any(piece_labels(e.space, e.positions, IN_TOUCH).any() for e in self._structures)
        return not apart and self._distance(order) < within

    def best(self, keeps_given: bool, numbered: bool) -> tuple[Origin, list[Ints]]:
        labels = self._labels(numbered)
        found = mappings(self._before, self._after, labels)
        given = self._given(labels) if keeps_given else None
        origin: Origin = "numbers" if numbered and self.is_numbered else "fewest"
        if given and self._is_meant(given, found, labels):
            return "given", [self.identity]
        if any(not one.changes for one in found):
            if conformational := self._between_conformers(found, labels):
                return origin, conformational
            found = [m for m in mappings(self._before, self._after, labels, _FEW_MORE) if m.changes]
            if not found:
                raise InputError("The reactant and the product are the same structure.")
            origin = "exchange" if origin == "fewest" else origin
        return origin, self._shortlist(found, given, labels)

    def _shortlist(self, found: list[Mapping], given: Mapping | None, labels: Labels) -> list[Ints]:
        best = found[0]
        found = [one for one in found if one.conflicts <= best.conflicts and one.changes]
        count = sum(one.changes <= best.changes or one.is_relay for one in found)
        kept = found[: max(min(count, _MOST_MAPPINGS), _ENOUGH_MAPPINGS)]
        if given and 0 < given.changes <= best.changes + 2 and not given.conflicts:
            ends = self._before, self._after
            known = {reaction_label(*ends, one.order) for one in kept}
            kept += [given] * (reaction_label(*ends, given.order) not in known)
        return [self._tidied(one.order, labels) for one in kept]

    def _between_conformers(self, found: list[Mapping], labels: Labels) -> list[Ints]:
        """Where no bond need change: the order that moves least, unless the ends are the same."""
        best = min((one for one in found if not one.changes), key=lambda one: one.conflicts)
        order = self._tidied(best.order, labels)
        is_drawn = any(drawing.is_built for drawing in self._drawings)
        is_single = not pieces_of(self._before.bonded).any()
        is_turned = self._before.other_conformer(self._after.positions[order])
        if best.conflicts:
            return [order] if is_single else []
        return [order] if is_turned and not is_drawn else []

    def _given(self, labels: Labels) -> Mapping | None:
        """Return the order as it is, if it can be a mapping at all."""
        is_from_smiles = any(drawing.numbers for drawing in self._drawings)
        alike = np.array_equal(self._before.numbers, self._after.numbers)
        if is_from_smiles or not (alike and np.array_equal(*labels)):
            return None
        return Mapping.of(self._before, self._after, self.identity)

    def _is_meant(self, given: Mapping, found: list[Mapping], labels: Labels) -> bool:
        """Two molecules that were built apart may have the same order of elements by chance."""
        fewest = min(one.changes for one in found)
        if given.changes <= fewest + 2 * _FEW_MORE and self.is_near(self.identity, _ONE_PATH / 2):
            return True
        if given.changes > fewest + _FEW_MORE or (given.changes and given.conflicts):
            return False
        is_drawn = any(drawing.is_built for drawing in self._drawings)
        if fewest == 0:
            return given.changes > 0 or not is_drawn
        if is_drawn or (_is_as_built(self._before) and _is_as_built(self._after)):
            return False
        nearest = self._distance(self._tidied(found[0].order, labels))
        return given.changes == fewest or self.is_near(self.identity, _CLEARLY_NEARER * nearest)

    def _distance(self, order: Ints) -> float:
        return rmsd(self._structures[0].space, self._after.positions[order], self._before.positions)

    def _tidied(self, order: Ints, labels: Labels) -> Ints:
        return with_nearest_twins(self._before, self._after, order, labels)

    def _labels(self, numbered: bool) -> Labels:
        """Tell atoms apart by their map numbers, and by their isotopes."""
        marks = []
        for end, drawing in zip(self._structures, self._drawings, strict=True):
            numbers, isotopes = end.atoms.numbers, isotopes_of(end.atoms)
            mapped = np.array(drawing.numbers if numbered and drawing.numbers else 0 * numbers)
            mapped = mapped * np.isin(mapped, list(self._shared))
            marks.append(list(zip(end.atoms.symbols, mapped, isotopes, strict=True)))
        for symbol, number, isotope in Counter(marks[0]) - Counter(marks[1]):
            if number:
                raise InputError(f"The map number {number} is {symbol} on one side only.")
            if isotope or not self.is_numbered:
                raise InputError(
                    f"The reactant and the product differ in the isotopes of {symbol}."
                )
        known = sorted({mark[1:] for mark in marks[0]} | {(0, 0)})
        one, other = (np.array([known.index(mark[1:]) for mark in own]) for own in marks)
        return one, other


def _is_as_built(end: Skeleton) -> bool:
    """Whether its atoms are numbered as from a SMILES: along the bonds, and hydrogens in turn."""
    heavy, pieces = np.flatnonzero(end.numbers > 1), pieces_of(end.bonded)
    hydrogens = np.flatnonzero(end.numbers == 1)
    parents = [end.neighbours[h][0] for h in hydrogens if set(end.neighbours[h]) & set(heavy)]
    is_last = len(parents) == 0 or (np.diff(pieces) >= 0).all() or hydrogens.min() > heavy.max()
    chains = np.tril(end.bonded[np.ix_(heavy, heavy)]).any(axis=1)
    starts = np.append(True, np.diff(pieces[heavy]) > 0)[: len(heavy)]
    return bool(is_last and parents == sorted(parents) and (chains | starts).all())
