"""Held coordinates as people give them: as text such as `C0-H3=1.4`, or as ASE's constraints."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from ase import Atoms

from saddlebench.arrays import Floats
from saddlebench.errors import InputError, SurfaceError
from saddlebench.geometry.held import Hold, value_of
from saddlebench.geometry.space import Space

_ATOM = re.compile(r"([a-z]*)(\d{1,9})", re.IGNORECASE | re.ASCII)
_STRAIGHT = np.radians(2)  # from 0° or 180°, where an angle has no slope
_AGREE = 1e-4  # Å or rad
_FARTHEST_MOVE = 0.5  # Å, of an atom onto the values

Stated = tuple[tuple[int, ...], float | None]
"""The atoms, and the value in Å or degrees. None stands for that of the start."""


def parse_atoms(text: str, atoms: Atoms) -> tuple[int, ...] | None:
    """Read `0-3` or `C0-H3-O1`. Return None if it is written otherwise."""
    found = [_ATOM.fullmatch(part) for part in re.split("[-–,:]", text)]
    if None in found:
        return None
    named = [(match[1], int(match[2])) for match in found if match]
    for symbol, index in named:
        if index >= len(atoms):
            raise InputError(f"{text}: atoms count from 0, so the last is {len(atoms) - 1}.")
        if symbol and symbol.capitalize() != atoms.symbols[index]:
            raise InputError(
                f"{text}: atom {index} is {atoms.symbols[index]}, not {symbol}. Atoms count from 0."
            )
    return tuple(index for _, index in named)


def parse_coordinate(text: str, atoms: Atoms, example: str) -> tuple[tuple[int, ...], list[float]]:
    """Read the atoms, and the numbers after `=`, which have colons between them."""
    name, equals, values = text.partition("=")
    try:
        numbers = [float(value.replace("−", "-")) for value in values.split(":")] if equals else []
    except ValueError:
        numbers = [np.nan]
    indices = parse_atoms(name, atoms)
    if not (indices and 2 <= len(indices) <= 4 and np.isfinite(numbers).all()):
        raise InputError(f"Write a bond, an angle or a torsion as in {example}, not {text!r}.")
    return indices, numbers


def stated_in(text: str, atoms: Atoms) -> Iterator[Stated]:
    example = "0-3, C0-H3=1.4 or 2-0-1=104.5"
    for word in re.sub(r"\s*=\s*", "=", text).replace(";", " ").split():
        indices, numbers = parse_coordinate(word, atoms, example)
        if len(numbers) > 1:
            raise InputError(f"A held coordinate has one value, as in {example}, not {word!r}.")
        yield indices, numbers[0] if numbers else None


def stated_by(atoms: Atoms) -> list[Stated]:
    """Return the holds in ASE's constraints, and in `info["hold"]`, where a search saves them."""
    stated = list(stated_in(str(atoms.info.get("hold", "")), atoms))
    for constraint in atoms.constraints:
        if type(constraint).__name__ == "FixBondLengths":
            lengths = constraint.bondlengths
            lengths = [None] * len(constraint.pairs) if lengths is None else lengths
            stated += zip(map(tuple, constraint.pairs.tolist()), lengths, strict=True)
        elif type(constraint).__name__ == "FixInternals":
            if constraint.bondcombos:
                raise InputError("A sum of bond lengths (`bondcombos`) cannot be held.")
            each = (*constraint.bonds, *constraint.angles, *constraint.dihedrals)
            stated += [(tuple(map(int, indices)), value) for value, indices in each]
    return stated


def name_of(hold: Hold, atoms: Atoms) -> str:
    return "-".join(f"{atoms.symbols[index]}{index}" for index in hold.atoms)


def as_text(holds: Sequence[Hold], atoms: Atoms) -> str:
    return " ".join(f"{name_of(hold, atoms)}={hold.value * hold.scale:.10g}" for hold in holds)


def in_words(hold: Hold, atoms: Atoms) -> str:
    value = f"{hold.value:.4f} Å" if hold.unit == "Å" else f"{hold.value * hold.scale:z.2f}°"
    return f"{name_of(hold, atoms)} at {value}"


def checked_hold(stated: Stated, atoms: Atoms, space: Space) -> Hold:
    indices, given = stated
    if not all(0 <= index < len(atoms) for index in indices):
        raise InputError(f"A held coordinate names an atom beyond the {len(atoms)} there are.")
    hold = Hold(indices, 0.0, space.images(atoms.positions, indices))
    if len(set(indices)) < len(indices):
        raise InputError(f"{name_of(hold, atoms)} names an atom twice.")
    places = hold.places(atoms.positions)
    hold = replace(hold, value=value_of(places) if given is None else given / hold.scale)
    if len(indices) == 2 and hold.value <= 0:
        raise InputError(f"{in_words(hold, atoms)}: a length must be above zero.")
    angles = [value_of(places[at : at + 3]) for at in range(len(indices) - 2)]
    if any(
        not _STRAIGHT < one < np.pi - _STRAIGHT
        for one in angles + [hold.value] * (len(indices) == 3)
    ):
        raise InputError(
            f"{in_words(hold, atoms)}: its angles must lie between 2° and 178°, "
            "since a straight one bends in no single direction."
        )
    return hold


def checked_holds(
    stated: Sequence[Stated], atoms: Atoms, space: Space
) -> tuple[tuple[Hold, ...], Floats]:
    """Return the independent holds, and the nearest positions that have their values."""
    holds: list[Hold] = []
    start = positions = atoms.get_positions()
    for hold in (checked_hold(one, atoms, space) for one in stated):
        held = space.holding([*holds, hold]).held
        *earlier, normal = held.normals(positions)
        shares = np.linalg.lstsq(np.reshape(earlier, (-1, start.size)).T, normal)[0]
        if np.linalg.norm(normal - shares @ np.reshape(earlier, (-1, start.size))) < _AGREE:
            if abs(held.misses(positions)[-1]) < _AGREE:
                continue
            rivals = [one for one, share in zip(holds, shares, strict=True) if abs(share) > _AGREE]
            raise _contradiction(hold, rivals, atoms)
        try:
            positions = held.onto(start)
        except SurfaceError:
            if rivals := [one for one in holds if set(one.atoms) & set(hold.atoms)]:
                raise _contradiction(hold, rivals, atoms) from None
            positions = start + np.inf
        if np.linalg.norm(positions - start, axis=1).max() > _FARTHEST_MOVE:
            now = replace(hold, value=hold.value + float(held.misses(start)[-1]))
            raise InputError(
                f"The start has {in_words(now, atoms)}, too far from {in_words(hold, atoms)}. "
                "Build it nearer to that value."
            )
        holds.append(hold)
    if holds and len(holds) >= space.internal_basis(positions).shape[1]:
        raise InputError("Every coordinate is held, so there is nothing to search.")
    return tuple(holds), positions


def _contradiction(hold: Hold, rivals: Sequence[Hold], atoms: Atoms) -> InputError:
    others = " and ".join(in_words(one, atoms) for one in rivals) or "the fixed atoms"
    return InputError(f"Holding {in_words(hold, atoms)} contradicts {others}.")
