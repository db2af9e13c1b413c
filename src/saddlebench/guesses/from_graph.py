"""Guesses of a saddle from the bonds that change, ranked on the low-level method.

The conformers of a sketch are relaxed with those bonds held. The lowest are then taken to a saddle
of the low-level method, and followed down. That method lacks many barriers, so a held guess whose
saddle is not found stays on the list.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.contract import Point, Prior, Start, Step
from saddlebench.errors import Declined, MethodError, SurfaceError
from saddlebench.guesses.aim import direction_from_bonds
from saddlebench.guesses.conformers import Conformers, advanced
from saddlebench.guesses.embedding import embedded
from saddlebench.guesses.relaxation import relaxing
from saddlebench.guesses.sketch import Sketch
from saddlebench.methods.descent import first_moves
from saddlebench.methods.dlgp import DLGP
from saddlebench.structures.structure import Structure

_FIRST_DRAW, _FULL_DRAW = 3, 8
_LIKELY_MAPPING, _LIKELY_CONFORMER = 0.8, 0.15  # eV above the lowest held guess
_SADDLES, _SADDLES_IF_LARGE, _LARGE = 4, 2, 40  # searches on the low-level method; atoms
_MOST_MISSES = 2  # after which the low-level method is taken to lack the barrier
_MOST_STEPS, _AT_REST, _DESCENT_CALLS = 10, 0.05, 30  # eV/Å
_FARTHEST = 1.3  # times the held length. A saddle that is looser says little of the target level's.
_DOUBT = {"saddle": 0.0, "held": 0.25, "elsewhere": 0.6}  # eV, added for the ranking

Kind = Literal["saddle", "held", "elsewhere"]
"""A saddle of this reaction; held, where none was found; held, where that of a stereoisomer was."""


@dataclass(frozen=True, eq=False)
class Candidate:
    sketch: int
    positions: Floats
    direction: Floats
    """Towards the product."""
    kind: Kind = "held"
    barrier: float | None = None
    """On the low-level method, in eV, from the lowest minimum of the reactant that was met."""


def guess_saddle(
    structure: Structure, change: BondChange, low_level: Prior | None, seed: int = 0
) -> list[Candidate]:
    """Return guesses for the saddle of one bond change of a molecule, the likeliest first."""
    sketch = Sketch(Skeleton(structure.space, structure.positions), change)
    return guess_saddles(structure, [sketch], low_level, seed)


def guess_saddles(
    structure: Structure, sketches: Sequence[Sketch], low_level: Prior | None, seed: int = 0
) -> list[Candidate]:
    """The same, for several mappings of one reaction. The likelier come first in `sketches`."""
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
    return _ranked(structure, pools, low_level)


def _ranked(structure: Structure, pools: list[Conformers], surface: Prior) -> list[Candidate]:
    held = [(index, point) for index, pool in enumerate(pools) for point in pool.found]
    held.sort(key=lambda pair: pair[1].energy)
    searches = _SADDLES if len(structure) <= _LARGE else _SADDLES_IF_LARGE
    found: list[Candidate] = []  # with their energies, until the reactant's is known
    start = relaxing(surface, structure.atoms.numbers, structure.positions)
    reactant = advanced(start, _DESCENT_CALLS)
    floors = [reactant.energy] if reactant else []
    misses: Counter[int] = Counter()
    rises: dict[int, float] = {}  # from a mapping's held guess to its saddle
    lowest = np.inf  # held guess that has led to a saddle
    for index, point in held:
        sketch = pools[index].sketch
        aim = _aim(structure, sketch, point.positions)
        window = _LIKELY_MAPPING if point is pools[index].found[0] else _LIKELY_CONFORMER
        kind: Kind = "held"
        is_likely = point.energy < min(lowest + window, held[0][1].energy + _LIKELY_MAPPING)
        if searches and is_likely and misses[index] < _MOST_MISSES:
            searches -= 1
            kind, saddle, floor = _searched(structure, sketch, point.positions, aim, surface)
            misses[index] += kind == "held"
            if saddle:
                energy, lowest = surface(saddle.positions).energy, min(lowest, point.energy)
                floors.append(floor)
                rises.setdefault(index, energy - point.energy)
                own = [one for one in found if one.sketch == index and one.kind == "saddle"]
                if not any(sketch.are_alike(saddle.positions, one.positions) for one in own):
                    found.append(Candidate(index, saddle.positions, saddle.mode, kind, energy))
                if own or len(rises) > 1:
                    continue
                kind = "held"  # The first stays too, in case the low-level saddle misleads.
        found.append(Candidate(index, point.positions, aim, kind, point.energy))

    def expected(one: Candidate) -> float:
        rise = 0.0 if one.kind == "saddle" else rises.get(one.sketch, 0.0)
        return (one.barrier or 0.0) + rise + _DOUBT[one.kind]

    return [
        replace(one, barrier=float((one.barrier or 0.0) - min(floors)) if floors else None)
        for one in sorted(found, key=expected)
    ]


def _aim(structure: Structure, sketch: Sketch, positions: Floats) -> Floats:
    formed, broken = sketch.change.names(structure.space)
    return direction_from_bonds(structure.moved_to(positions), [formed], [broken])


def _searched(
    structure: Structure, sketch: Sketch, positions: Floats, aim: Floats, surface: Prior
) -> tuple[Kind, Step | None, float]:
    """Return the saddle near a held guess if it joins the ends, and its reactant's energy."""
    saddle = _saddle_near(structure, sketch, positions, aim, surface)
    if saddle is None:
        return "held", None, np.inf
    mode = saddle.mode * np.copysign(1, np.vdot(saddle.mode, aim))
    bottoms = []
    for side, move in enumerate(first_moves(structure.space, mode, saddle.curvature, seed=0)):
        run = relaxing(surface, sketch.numbers, saddle.positions + move, reach=0.2)
        bottom = advanced(run, _DESCENT_CALLS, least=8)
        if bottom is None or not sketch.has_bonds_of(side, bottom.positions):
            return "held", None, np.inf
        bottoms.append(bottom)
    for hand in (1, -1):
        ends = zip(sketch.ends, bottoms, strict=False)
        if not any(end.other_stereoisomer(hand * bottom.positions) for end, bottom in ends):
            found = Step(hand * saddle.positions, hand * mode, saddle.curvature)
            return "saddle", found, bottoms[0].energy
    return "elsewhere", None, np.inf


def _saddle_near(
    structure: Structure, sketch: Sketch, positions: Floats, aim: Floats, surface: Prior
) -> Step | None:
    start = Start(positions, structure.space, aim / np.linalg.norm(aim), np.random.default_rng(0))
    first, second = np.nonzero(sketch.changing)
    with (
        suppress(SurfaceError, MethodError, Declined, np.linalg.LinAlgError),
        closing(DLGP().search(start, _Itself(surface))) as steps,  # type: ignore[type-var]
    ):
        for step in islice(steps, _MOST_STEPS):
            lengths = np.linalg.norm(step.positions[first] - step.positions[second], axis=1)
            if (lengths > _FARTHEST * sketch.lengths[first, second]).all():
                return None
            if step.curvature < 0 and surface(step.positions).force_norm < _AT_REST:
                return step
    return None


class _Itself:
    """The low-level method as a method's `Surface`, and as its own prior."""

    def __init__(self, surface: Prior) -> None:
        self._surface = surface
        self.prior: Prior | None = surface

    def __call__(self, positions: Floats) -> Point:
        return self._surface(positions)

    def advance(self, origin: Floats, target: Floats) -> Point:
        return self._surface(target)

    def warn(self, text: str) -> None:
        """Nobody reads the remarks on a guess."""

    def check_time(self) -> None:
        """Each call does."""
