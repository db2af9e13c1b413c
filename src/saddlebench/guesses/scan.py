"""A relaxed scan along one bond, angle or torsion."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Point, Prior
from saddlebench.errors import InputError
from saddlebench.geometry.held import Held, Hold
from saddlebench.methods.descent import bottom_near
from saddlebench.structures.holds import checked_hold, in_words, name_of, parse_coordinate
from saddlebench.structures.structure import Structure

_EXAMPLE = "C0-H3=2.2, or 0-1-2-3=180:60:13 for 13 points from 180° to 60°"
_SPACING = {2: 0.1, 3: 5.0, 4: 10.0}  # Å or degrees, by the number of atoms
_FEWEST_POINTS, _MOST_POINTS = 3, 200
_RELAXED, _MOST_STEPS = 0.05, 60  # eV/Å
_SHAKE = 0.005  # Å, out of any plane of symmetry
_LEAST_TOP = 1e-3  # eV


@dataclass(frozen=True, eq=False)
class Scan:
    now: Hold
    """The coordinate, at its value in the start."""
    values: Floats
    """In Å or degrees."""

    @classmethod
    def of(cls, text: str, structure: Structure) -> "Scan":
        atoms, space = structure.atoms, structure.space
        indices, numbers = parse_coordinate("".join(text.split()), atoms, _EXAMPLE)
        if not 1 <= len(numbers) <= 3:
            raise InputError(f"Write a scan as in {_EXAMPLE}, not {text!r}.")
        now = checked_hold((indices, None), atoms, space)
        if len(numbers) == 1:
            numbers = [_nearest_turn(now, numbers[0]), *numbers]
        first, last = (checked_hold((indices, end), atoms, space) for end in numbers[:2])
        span = abs(numbers[1] - numbers[0]) / _SPACING[len(indices)]
        count = numbers[2] if numbers[2:] else max(2 * _FEWEST_POINTS, round(span) + 1)
        if span < 0.1 or count % 1 or not _FEWEST_POINTS <= count <= _MOST_POINTS:
            raise InputError(
                f"A scan needs two different ends, and {_FEWEST_POINTS} to {_MOST_POINTS} points. "
                f"This has {count:g}, from {in_words(first, atoms)} to {in_words(last, atoms)}."
            )
        scan = cls(now, np.linspace(numbers[0], numbers[1], int(count)))
        normals = scan.held_at(numbers[0], structure).normals(structure.positions)
        if np.linalg.matrix_rank(normals, tol=1e-4) < len(normals):
            raise InputError(f"{name_of(now, atoms)} is fixed or held, so it cannot be scanned.")
        return scan

    def held_at(self, value: float, structure: Structure) -> Held:
        """Return the structure's own holds, followed by the scanned coordinate at this value."""
        hold = replace(self.now, value=value / self.now.scale)
        return structure.space.holding([*structure.holds, hold]).held

    def relaxed(self, structure: Structure, surface: Prior, seed: int) -> Iterator[Point]:
        """Yield a point for each value. Raises SurfaceError."""
        noise = np.random.default_rng(seed).normal(0, _SHAKE, structure.positions.shape)
        positions: Floats = structure.positions + structure.space.masked(noise)
        begin = _nearest_turn(self.now, self.values[0])
        strides = int(abs(self.values[0] - begin) / _SPACING[len(self.now.atoms)])
        approach = np.linspace(begin, self.values[0], strides + 2)[1:-1]
        for index, value in enumerate([*approach, *self.values]):
            point = _minimum(structure, self.held_at(value, structure), positions, surface)
            positions = point.positions
            if index >= len(approach):
                yield point


def top_of(energies: Floats) -> int | None:
    """Return the highest point that has a lower one on each side of it."""
    before, after = np.minimum.accumulate(energies), np.minimum.accumulate(energies[::-1])[::-1]
    tops = [
        index
        for index in range(1, len(energies) - 1)
        if energies[index] == energies[index - 1 : index + 2].max()
        and energies[index] > max(before[index], after[index]) + _LEAST_TOP
    ]
    return max(tops, key=energies.__getitem__, default=None)


def _nearest_turn(now: Hold, other: float) -> float:
    """Return the start's value in Å or degrees. A torsion takes the short way round to `other`."""
    value = now.value * now.scale
    return value + 360 * round((other - value) / 360) * (len(now.atoms) == 4)


def _minimum(structure: Structure, held: Held, positions: Floats, surface: Prior) -> Point:
    def extended(anywhere: Floats) -> Point:
        point = surface(nearest := held.onto(anywhere))
        return Point(anywhere, *held.extended(anywhere, nearest, point.energy, point.gradient))

    positions = bottom_near(structure, held.onto(positions), extended, _RELAXED, _MOST_STEPS)
    return surface(held.onto(positions))
