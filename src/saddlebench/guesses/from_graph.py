"""Guesses of a saddle from the bonds that change, ranked on the low-level method.

The conformers of a sketch are relaxed with those bonds held. The lowest are then taken to a saddle
of the low-level method, and followed down. That method lacks many barriers, so a held guess whose
saddle is not found stays on the list.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.contract import Point, Prior, Step
from saddlebench.guesses.conformers import Conformers, embedded, relax_for
from saddlebench.guesses.low_level_saddle import saddle_near
from saddlebench.guesses.relaxation import relaxing
from saddlebench.methods.descent import first_moves
from saddlebench.reactions.aim import direction_of
from saddlebench.reactions.sketch import Sketch
from saddlebench.structures.structure import Structure

_FIRST_DRAW, _FULL_DRAW = 3, 11
_LIKELY_MAPPING, _LIKELY_CONFORMER = 0.8, 0.15  # eV above the lowest held guess
_SADDLES, _SADDLES_IF_LARGE, _LARGE = 4, 2, 40  # searches on the low-level method; atoms
_MOST_MISSES = 2  # after which the low-level method is taken to lack the barrier
_DESCENT_CALLS = 30
_FARTHEST = 1.3  # times the held length. A saddle that is looser says little of the target level's.
_BROKEN = 1.5  # likewise for any one bond. xTB has false saddles where an ion has left.
# eV, added for the ranking
_DOUBT = {"saddle": 0.0, "held": 0.25, "again": 0.25, "uneven": 0.3, "elsewhere": 0.6}

Kind = Literal["saddle", "held", "again", "uneven", "elsewhere"]
"""A saddle of this reaction. Or held: as it is, beside its saddle, at other lengths, or near the
saddle of a stereoisomer."""


@dataclass(frozen=True, eq=False)
class Candidate:
    sketch: int
    positions: Floats
    direction: Floats
    """Towards the product."""
    kind: Kind = "held"
    barrier: float | None = None
    """On the low-level method, in eV, from the lowest minimum of the reactant that was met."""


def guess_saddles(
    structure: Structure, sketches: Sequence[Sketch], low_level: Prior | None, seed: int = 0
) -> list[Candidate]:
    """Return guesses, the likeliest first. So come the mappings of the reaction in `sketches`."""
    rng = np.random.default_rng(seed)
    pools = [Conformers(sketch, low_level, rng) for sketch in sketches] if low_level else []
    for pool in pools:
        pool.draw(_FIRST_DRAW if len(pools) > 1 else _FULL_DRAW + _FIRST_DRAW)
    if low_level is None or not any(pool.found for pool in pools):
        drawn = embedded(sketches[0], _FULL_DRAW, rng)[:_FIRST_DRAW]
        return [Candidate(0, one, _aim(structure, sketches[0], one)) for one in drawn]
    likely = sorted(pools, key=lambda pool: pool.lowest)[:3]
    likely = [pool for pool in likely if pool.lowest < likely[0].lowest + _LIKELY_MAPPING]
    for pool in likely:
        if len(pools) > 1:
            pool.draw(_FULL_DRAW if pool is likely[0] else _FIRST_DRAW)
        if pool.lowest < likely[0].lowest + _LIKELY_MAPPING / 2:
            pool.turn()
    return _Ranking(structure, sketches, low_level).of(pools)


def top_of_two_steps(
    structure: Structure, whole: Sketch, first: BondChange, low_level: Prior, seed: int = 0
) -> list[Candidate]:
    """Guess the higher saddle of a route that makes the `first` changes, and then the rest.

    Each step is built from its own end, since the intermediate has no geometry yet.
    """
    assert whole.after is not None
    rest = BondChange(whole.change.formed - first.formed, whole.change.broken - first.broken)
    ahead, back = (
        guess_saddles(structure.moved_to(end.positions), [Sketch(end, part)], low_level, seed)
        for end, part in ((whole.before, first), (whole.after, rest.reversed()))
    )
    if ahead[0].barrier is None or back[0].barrier is None:
        return [replace(ahead[0], barrier=None)]
    rise = low_level(back[0].positions).energy - low_level(ahead[0].positions).energy
    if rise < 0:
        return ahead
    offset = ahead[0].barrier + rise - back[0].barrier  # from the product to the reactant
    return [
        replace(one, direction=-one.direction, barrier=(one.barrier or 0.0) + offset)
        for one in back
    ]


class _Ranking:
    """Takes held guesses on to low-level saddles, the lowest first, while that is worthwhile."""

    def __init__(self, structure: Structure, sketches: Sequence[Sketch], surface: Prior) -> None:
        self._structure, self._sketches, self._surface = structure, sketches, surface
        self._searches = _SADDLES if len(structure) <= _LARGE else _SADDLES_IF_LARGE
        self._found: list[tuple[float, Candidate]] = []
        """With the energy by which each is ranked. Their `barrier` is still an energy."""
        self._rises: dict[int, float] = {}
        """From a mapping's held guess to its saddle."""
        start = relaxing(surface, structure.atoms.numbers, structure.positions)
        self._floors = [point.energy for point in [relax_for(start, _DESCENT_CALLS)] if point]

    def of(self, pools: list[Conformers]) -> list[Candidate]:
        held = [(index, point) for index, pool in enumerate(pools) for point in pool.found]
        held.sort(key=lambda pair: pair[1].energy)
        misses: Counter[int] = Counter()
        lowest = np.inf  # held guess that has led to a saddle
        for index, point in held:
            window = _LIKELY_MAPPING if point is pools[index].found[0] else _LIKELY_CONFORMER
            is_likely = point.energy < min(lowest + window, held[0][1].energy + _LIKELY_MAPPING)
            kind: Kind = "held"
            if self._searches and is_likely and misses[index] < _MOST_MISSES:
                self._searches -= 1
                kind = self._search(index, point.positions, point.energy)
                misses[index] += kind == "held"
                lowest = min(lowest, point.energy) if kind == "saddle" else lowest
            # The lowest stays held too, in case the low-level saddle misleads.
            if kind != "saddle" or point is held[0][1]:
                self._add(index, point, "again" if kind == "saddle" else kind, point.energy)
        self._add_uneven(*held[0])
        floor = min(self._floors, default=None)
        return [
            replace(one, barrier=None if floor is None else float((one.barrier or 0.0) - floor))
            for _, one in sorted(self._found, key=self._expected)
        ]

    def _expected(self, entry: tuple[float, Candidate]) -> float:
        energy, one = entry
        rise = 0.0 if one.kind == "saddle" else self._rises.get(one.sketch, 0.0)
        return energy + rise + _DOUBT[one.kind]

    def _add(self, index: int, point: Point, kind: Kind, ranked_as: float) -> None:
        aim = _aim(self._structure, self._sketches[index], point.positions)
        self._found.append((ranked_as, Candidate(index, point.positions, aim, kind, point.energy)))

    def _add_uneven(self, index: int, even: Point) -> None:
        """Bonds seldom change in step, a carbene cannot add so, and a ring twists as it opens."""
        for sketch in self._sketches[index].uneven():
            run = relaxing(self._surface, sketch.numbers, even.positions, sketch.limits)
            point = relax_for(run, _DESCENT_CALLS)
            if point and sketch.keeps_stereochemistry(point.positions):
                self._add(index, point, "uneven", even.energy)
                if index not in self._rises and len(point.positions) <= _LARGE:
                    self._search(index, point.positions, even.energy)

    def _search(self, index: int, guess: Floats, held_energy: float) -> Kind:
        """Keep the saddle near a guess if it joins the ends, and say what was found."""
        sketch, surface, space = self._sketches[index], self._surface, self._structure.space
        aim = _aim(self._structure, sketch, guess)
        saddle = saddle_near(space, guess, aim, surface, partial(_is_too_loose, sketch))
        if saddle is None:
            return "held"
        mode = saddle.mode * np.copysign(1, np.vdot(saddle.mode, aim))
        energy, bottoms = surface(saddle.positions).energy, []
        for side, move in enumerate(first_moves(space, mode, saddle.curvature, seed=0)):
            run = relaxing(surface, sketch.numbers, saddle.positions + move, reach=0.2)
            bottom = relax_for(run, _DESCENT_CALLS, least=8)
            if bottom is None or not sketch.has_bonds_of(side, bottom.positions):
                return "held"
            bottoms.append(bottom)
        for hand in (1, -1):
            ends = zip(sketch.ends, bottoms, strict=False)
            if not any(end.other_stereoisomer(hand * bottom.positions) for end, bottom in ends):
                break
        else:
            return "elsewhere"
        found = Candidate(index, hand * saddle.positions, hand * mode, "saddle", energy)
        known = (one for _, one in self._found if (one.sketch, one.kind) == (index, "saddle"))
        if not any(sketch.are_alike(found.positions, one.positions) for one in known):
            self._found.append((energy, found))
        self._rises.setdefault(index, energy - held_energy)
        self._floors.append(bottoms[0].energy)
        return "saddle"


def _aim(structure: Structure, sketch: Sketch, positions: Floats) -> Floats:
    return direction_of(structure.moved_to(positions), sketch.deciding)


def _is_too_loose(sketch: Sketch, step: Step) -> bool:
    first, second = np.nonzero(sketch.changing & ~sketch.coordinating)
    lengths = np.linalg.norm(step.positions[first] - step.positions[second], axis=1)
    ratios = lengths / sketch.lengths[first, second]
    return bool(ratios.min() > _FARTHEST or ratios.max() > _BROKEN)
