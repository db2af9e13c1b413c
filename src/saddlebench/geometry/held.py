"""Bonds, angles and torsions that keep their values."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from saddlebench.arrays import Bools, Floats
from saddlebench.errors import SurfaceError

Function = Callable[[Floats], Floats]
_DIFFERENCE = 1e-3  # Å


def derivatives(function: Function, places: Floats) -> tuple[Floats, Floats]:
    """Differentiate, once and twice, a function of (..., k, 3) places that may jump by 2π."""
    moves = _DIFFERENCE / 2 * np.eye(places.size).reshape(-1, *places.shape)
    sums, gaps = moves[:, None] + moves, moves[:, None] - moves
    changes = function(places + np.array([sums, -sums, gaps, -gaps])) - function(places)
    changes = (changes + np.pi) % (2 * np.pi) - np.pi
    slope = (changes[0] - changes[1]).diagonal() / (2 * _DIFFERENCE)
    return slope, (changes[0] + changes[1] - changes[2] - changes[3]) / _DIFFERENCE**2


def arm_of(places: Floats, start: int, end: int) -> Floats:
    vector = places[..., end, :] - places[..., start, :]
    return vector / np.sqrt(np.vecdot(vector, vector))[..., None]


def distance(places: Floats) -> Floats:
    return np.linalg.norm(places[..., 1, :] - places[..., 0, :], axis=-1)


def cosine_of(places: Floats) -> Floats:
    return np.vecdot(arm_of(places, 1, 0), arm_of(places, 1, 2))


def torsion(places: Floats) -> Floats:
    first, axis, last = arm_of(places, 1, 0), arm_of(places, 1, 2), arm_of(places, 2, 3)
    along = np.vecdot(first, last) - np.vecdot(first, axis) * np.vecdot(last, axis)
    return np.arctan2(np.vecdot(np.cross(axis, first), last), along)


def angle(places: Floats) -> Floats:
    return np.arccos(np.clip(cosine_of(places), -1, 1))


_SPRING = 30.0  # eV/Å², about that of a bond
_MET = 1e-9  # Å or rad
_MOST_STEPS, _LONGEST_STEP = 60, 0.2  # Å
_FUNCTIONS = {2: distance, 3: angle, 4: torsion}


@dataclass(frozen=True)
class Hold:
    atoms: tuple[int, ...]
    value: float
    """In Å or radians."""
    shifts: Floats | float = field(default=0.0, compare=False)
    """(k, 3), from its atoms to the periodic images that are meant."""

    def places(self, positions: Floats) -> Floats:
        return positions[list(self.atoms)] + self.shifts

    @property
    def scale(self) -> float:
        """What the user reads for 1: Å, or degrees."""
        return 1.0 if len(self.atoms) == 2 else float(np.degrees(1))

    @property
    def unit(self) -> str:
        return "Å" if len(self.atoms) == 2 else "°"


def value_of(places: Floats) -> float:
    """Return the distance, angle or torsion that two, three or four places make."""
    return float(_FUNCTIONS[len(places)](places))


@dataclass(frozen=True, eq=False)
class Held:
    holds: tuple[Hold, ...] = ()
    movable: Bools = field(default_factory=lambda: np.empty((0, 3), dtype=bool))

    def __len__(self) -> int:
        return len(self.holds)

    def misses(self, positions: Floats) -> Floats:
        """Return by how much each coordinate exceeds its value."""
        misses = np.array([value_of(hold.places(positions)) - hold.value for hold in self.holds])
        turns = np.array([len(hold.atoms) == 4 for hold in self.holds])
        return np.where(turns, (misses + np.pi) % (2 * np.pi) - np.pi, misses)

    def normals(self, positions: Floats) -> Floats:
        """Return the (m, 3N) slopes of the coordinates, zero on fixed atoms."""
        normals = np.zeros((len(self), positions.size))
        if self.holds:
            columns, slopes, _ = self._linearised(positions)
            normals[:, columns] = slopes
        return normals

    def onto(self, positions: Floats) -> Floats:
        """Return the nearest geometry that has the values. Raises SurfaceError if none is found."""
        nearest = np.array(positions, dtype=float)
        for _ in range(_MOST_STEPS if self.holds else 0):
            columns, system, pull = self._equations(positions, nearest)
            wanted = np.append(pull, -self.misses(nearest))
            step = np.linalg.lstsq(system, wanted)[0][: len(columns)]
            length = float(np.linalg.norm(step))
            nearest.flat[columns] += step * min(1.0, _LONGEST_STEP / max(length, _MET))
            if length < 100 * _MET and np.abs(self.misses(nearest)).max() < _MET:
                return nearest
        if self.holds:
            raise SurfaceError("the held coordinates cannot be met near this geometry")
        return nearest

    def extended(
        self, positions: Floats, nearest: Floats, energy: float, gradient: Floats
    ) -> tuple[float, Floats]:
        """From the energy and gradient at the `nearest` geometry, return those at `positions`."""
        columns, system, _ = self._equations(positions, nearest)
        gradient, away = gradient.copy(), positions - nearest
        wanted = np.append(gradient.flat[columns], np.zeros(len(self)))
        gradient.flat[columns] = np.linalg.lstsq(system, wanted)[0][: len(columns)]
        return energy + _SPRING / 2 * float(np.vdot(away, away)), gradient + _SPRING * away

    def forces(self, positions: Floats, gradient: Floats) -> Floats:
        """Return −dE/dq in eV/Å or eV/rad, which is positive where a coordinate would grow."""
        return -np.linalg.lstsq(self.normals(positions).T, gradient.ravel())[0]

    def _linearised(self, positions: Floats) -> tuple[np.ndarray, Floats, Floats]:
        """Return the n free columns of their atoms, and (m, n) and (m, n, n) derivatives there."""
        atoms = sorted({atom for hold in self.holds for atom in hold.atoms})
        size = 3 * len(atoms)
        slopes, bends = np.zeros((len(self), size)), np.zeros((len(self), size, size))
        for row, hold in enumerate(self.holds):
            own = (3 * np.searchsorted(atoms, hold.atoms)[:, None] + np.arange(3)).ravel()
            slopes[row, own], bends[row][np.ix_(own, own)] = derivatives(
                _FUNCTIONS[len(hold.atoms)], hold.places(positions)
            )
        free = self.movable[atoms].ravel()
        columns = (3 * np.array(atoms)[:, None] + np.arange(3)).ravel()
        return columns[free], slopes[:, free], bends[:, free][:, :, free]

    def _equations(self, positions: Floats, nearest: Floats) -> tuple[np.ndarray, Floats, Floats]:
        """Return the columns, Newton's matrix for the nearest point, and the way to `positions`."""
        columns, slopes, bends = self._linearised(nearest)
        pull = (positions - nearest).ravel()[columns]
        stiffness = np.eye(len(columns)) + np.tensordot(
            np.linalg.lstsq(slopes.T, pull)[0], bends, 1
        )
        system = np.block([[stiffness, slopes.T], [slopes, np.zeros((len(self),) * 2)]])
        return columns, system, pull
