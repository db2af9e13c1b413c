"""Which atom of a reactant becomes which atom of its product: by the fewest bond changes.

A beam search maps the frame, which is every atom but the unlabelled hydrogens. Those are then
dealt out: each stays where it can, and the rest are tried in every free place.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, permutations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import breadth_first_order, shortest_path
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from saddlebench.arrays import Ints
from saddlebench.chemistry.graph import kinds_of, pieces_of
from saddlebench.chemistry.stereo import Skeleton

_BEAM = 2000  # partial mappings. For up to seven like atoms, hardly any is lost.
_MOST_FRAMES, _MOST_DEALS = 300, 120
_UNLIKE = 0.01  # of a bond change, for each shell of neighbours that differs. It breaks ties.
_RELAYS = (7, 8, 9, 15, 16, 17, 35, 53)  # whose hydrogen is a proton that can be handed on

Labels = tuple[Ints, Ints]
"""For the atoms of each end. Only atoms with one label are mapped to each other; 0 is none."""


@dataclass(frozen=True, eq=False)
class Mapping:
    order: Ints
    """The product's atoms, in the reactant's order."""
    changes: int
    """Bonds that form or break."""
    conflicts: int
    """Stereocentres and double bonds that would have to invert with no change of their bonds."""
    is_relay: bool = False
    """Whether a molecule that is otherwise idle hands on a proton."""

    @classmethod
    def of(cls, before: Skeleton, after: Skeleton, order: Ints, relay: bool = False) -> "Mapping":
        changes = int(_changing(before, after, order).sum()) // 2
        return cls(order, changes, before.conflicts(after, order), relay)


def mappings(
    before: Skeleton, after: Skeleton, labels: Labels | None = None, slack: int = 2
) -> list[Mapping]:
    """List different reactions, best first, with up to `slack` changes more than the fewest."""
    orders = list(_orders(before, after, labels, slack))
    counts = [int(_changing(before, after, order).sum()) // 2 for order in orders]
    found = [
        Mapping.of(before, after, order)
        for order, count in zip(orders, counts, strict=True)
        if count <= min(counts) + slack
    ]
    found.sort(key=lambda one: _rank(before, after, one))
    if found and not (labels and labels[0][before.numbers == 1].any()):
        found[1:1] = _relays(before, after, found[0].order)
    distinct: dict[tuple[int, ...], Mapping] = {}
    for mapping in found:
        distinct.setdefault(reaction_label(before, after, mapping.order), mapping)
    return sorted(distinct.values(), key=lambda one: _rank(before, after, one))


def renumberings(before: Skeleton, after: Skeleton) -> Iterator[Ints]:
    """Yield the orders in which `after` has the bonds of `before`."""
    if sorted(before.kinds) == sorted(after.kinds):
        orders = _orders(before, after, None, 0)
        yield from (order for order in orders if not _changing(before, after, order).any())


def reaction_label(before: Skeleton, after: Skeleton, order: Ints) -> tuple[int, ...]:
    """Mappings with one label are one reaction, or its mirror image."""
    edges = before.bonded + 2 * after.bonded[np.ix_(order, order)]
    marks = np.column_stack([before.descriptors, after.descriptors[order]])
    labels = []
    for mirror in (1, -1) if marks[:, ::2].any() else (1,):
        colours = np.column_stack([before.numbers, 1 + marks * [mirror, 1, mirror, 1]])
        labels.append(tuple(sorted(kinds_of(list(map(tuple, colours.tolist())), edges))))
    return min(labels)


def with_nearest_twins(before: Skeleton, after: Skeleton, order: Ints, labels: Labels) -> Ints:
    """Exchange like terminal atoms of one neighbour, so that they move least. No bond changes."""
    order = order.copy()
    steps = shortest_path(before.bonded | after.bonded[np.ix_(order, order)], unweighted=True)
    for side in (0, 1):
        bonded = after.bonded[np.ix_(order, order)] if side else before.bonded
        terminal = (bonded.sum(axis=0) == 1) & (labels[0] == 0)
        for parent, number in np.ndindex(len(order), 2):
            twins = np.flatnonzero(bonded[parent] & terminal & (before.numbers == (1, 9)[number]))
            if len(twins) < 2:
                continue
            one, other = before.positions, after.positions[order]
            one, other = one - one[parent], other - other[parent]
            weights = np.exp(-2 * steps[parent]) * np.where(terminal, 0.01, 1.0) + 1e-9
            left, _, right = np.linalg.svd(other.T * weights @ one)
            left[:, -1] *= np.sign(np.linalg.det(left @ right))
            turned = Rotation.from_matrix(left @ right).inv().apply(other[twins])
            nearest = linear_sum_assignment(cdist(one[twins], turned, "sqeuclidean"))[1]
            order[twins] = order[twins[nearest]]
    return order


def _changing(before: Skeleton, after: Skeleton, order: Ints) -> Ints:
    return before.bonded != after.bonded[np.ix_(order, order)]


def _rank(before: Skeleton, after: Skeleton, mapping: Mapping) -> tuple[float, int]:
    """Of equally many changes, those among fewer atoms are likelier to be concerted."""
    touched = int(_changing(before, after, mapping.order).any(axis=0).sum())
    return mapping.changes + 2.5 * mapping.conflicts - 1.5 * mapping.is_relay, touched


def _relays(before: Skeleton, after: Skeleton, order: Ints) -> list[Mapping]:
    touched, pieces = _changing(before, after, order).any(axis=0), pieces_of(before.bonded)
    hydrogens = before.numbers == 1
    acidic = before.bonded[np.isin(before.numbers, _RELAYS)].any(axis=0)
    found = []
    for idle in np.flatnonzero(hydrogens & acidic & ~np.isin(pieces, pieces[touched])):
        for moving in np.flatnonzero(hydrogens & touched):
            relayed = order.copy()
            relayed[[idle, moving]] = order[[moving, idle]]
            found.append(Mapping.of(before, after, relayed, relay=True))
    return found


class _Frame:
    """One end without its unlabelled hydrogens, which are `held` by one atom each or `loose`."""

    def __init__(self, end: Skeleton, labels: Ints) -> None:
        pooled = (end.numbers == 1) & (labels == 0)
        self.atoms = np.flatnonzero(~pooled)
        plain = pooled & (end.bonded.sum(axis=0) == 1) & end.bonded[self.atoms].any(axis=0)
        self.held = [np.flatnonzero(end.bonded[atom] & plain).tolist() for atom in self.atoms]
        self.loose = np.flatnonzero(pooled & ~plain).tolist()
        self.hydrogens = np.array([len(own) for own in self.held], dtype=int)
        self.bonded = end.bonded[np.ix_(self.atoms, self.atoms)].astype(np.int8)
        self.colours = (end.numbers + 1000 * labels)[self.atoms]
        shells = [self.colours * 7 + self.hydrogens]
        for _ in range(3):
            shells.append((31 * shells[-1] + self.bonded @ (shells[-1] ** 2 % 1009)) % 100003)
        self.shells = np.array(shells[1:])

    def sequence(self) -> list[int]:
        """Order the atoms along bonds, from the rarest on, so that a wrong start shows soon."""
        rarity = (self.colours[:, None] == self.colours).sum(axis=0)
        found: list[int] = []
        for first in np.argsort(rarity, kind="stable").tolist():
            if first not in found:
                found += breadth_first_order(self.bonded, first, False, False).tolist()
        return found

    def are_twins(self, one: int, other: int) -> bool:
        """Whether they differ in nothing, and have at most one neighbour, which they share."""
        alike = all(own[one] == own[other] for own in (self.colours, self.hydrogens))
        same_place = (self.bonded[one] == self.bonded[other]).all()
        return bool(alike and same_place and self.bonded[one].sum() <= 1)


def _orders(before: Skeleton, after: Skeleton, labels: Labels | None, slack: int) -> Iterator[Ints]:
    none = np.zeros_like(before.numbers)
    one, other = map(_Frame, (before, after), labels or (none, none))
    for images in _frame_maps(one, other, slack):
        order = none.copy()
        order[one.atoms] = other.atoms[images]
        movers, places = list(one.loose), list(other.loose)
        for own, image in zip(one.held, images, strict=True):
            kept = min(len(own), len(theirs := other.held[image]))
            order[own[:kept]] = theirs[:kept]
            movers += own[kept:]
            places += theirs[kept:]
        for deal in islice(permutations(places), _MOST_DEALS if len(places) < 6 else 6):
            order[movers] = deal
            yield order.copy()


def _frame_maps(one: _Frame, other: _Frame, slack: int) -> Ints:
    """Return (K, n) images of the frame's atoms, by rising count of changed bonds."""
    sequence, size = one.sequence(), len(one.atoms)
    maps, costs = np.zeros((1, 0), dtype=int), np.zeros(1)
    for count, atom in enumerate(sequence):
        done, links = sequence[:count], other.bonded[maps]
        free = np.ones((len(maps), size), dtype=np.int8)
        np.put_along_axis(free, maps, 0, axis=1)
        allowed = (free > 0) & (other.colours == one.colours[atom])
        for place, earlier in enumerate(done):
            if one.are_twins(atom, earlier):
                allowed &= np.arange(size) > maps[:, place, None]
        added = np.abs(links - one.bonded[done, atom, None]).sum(axis=1)
        unlike = (other.shells != one.shells[:, atom, None]).sum(axis=0)
        total = costs[:, None] + added + np.abs(other.hydrogens - one.hydrogens[atom])
        total = total + _UNLIKE * unlike / size
        # A mapped atom with another number of unmapped neighbours has that many changes to come.
        ahead = one.bonded[:, sequence[count + 1 :]].sum(axis=1, dtype=np.int8)
        theirs = free @ other.bonded
        left = np.take_along_axis(theirs, maps, axis=1)[:, :, None] - links
        bound = np.abs(left - ahead[done, None]).sum(axis=1) + np.abs(theirs - ahead[atom])
        rows, images = np.nonzero(allowed)
        best = np.argsort((total + bound)[rows, images], kind="stable")[:_BEAM]
        rows, images = rows[best], images[best]
        maps, costs = np.column_stack([maps[rows], images]), total[rows, images]
    near = costs < costs.min(initial=np.inf) + slack + 0.5
    return maps[near][:_MOST_FRAMES, np.argsort(sequence)]
