"""A first direction for a search: from the bonds that should change, or from a file."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import Bond, bond_names
from saddlebench.errors import InputError
from saddlebench.files.text import read_text
from saddlebench.geometry.space import across, unit
from saddlebench.structures.formats.fields import parse_number
from saddlebench.structures.frame_names import split_frame
from saddlebench.structures.holds import parse_atoms
from saddlebench.structures.reading import read_structure
from saddlebench.structures.structure import Structure


def named_bonds(structure: Structure, texts: Sequence[str]) -> list[Bond]:
    """A bond is written `0-3` or `C0-H3`, counting from 0. One text may hold several."""
    return [_parse_bond(text, structure.atoms) for text in " ".join(texts).split()]


def direction_of(structure: Structure, change: BondChange) -> Floats:
    return direction_from_bonds(structure, sorted(change.formed), sorted(change.broken))


def direction_from_bonds(
    structure: Structure, forming: Sequence[Bond], breaking: Sequence[Bond]
) -> Floats:
    """Return the smallest motion that shortens and lengthens these bonds at one rate."""
    atoms, fixed = structure.atoms, structure.space.fixed
    if both := set(forming) & set(breaking):
        raise InputError(
            f"The bond {bond_names(structure.space, both)} cannot both form and break."
        )
    wanted = dict.fromkeys(forming, -1.0) | dict.fromkeys(breaking, 1.0)
    stretches = np.zeros((len(wanted), len(atoms), 3))
    for stretch, (first, second) in zip(stretches, wanted, strict=True):
        if fixed[first] and fixed[second]:
            raise InputError(f"The bond {first}-{second} cannot change: both atoms are fixed.")
        along = atoms.get_distance(first, second, mic=True, vector=True)
        stretch[second] = along / np.linalg.norm(along)
        stretch[first] = -stretch[second]
    stretches *= structure.space.movable
    # The cut-off keeps bonds that contradict each other from asking for a huge motion.
    motion = np.linalg.lstsq(stretches.reshape(len(wanted), -1), list(wanted.values()), rcond=0.05)
    return motion[0].astype(float).reshape(-1, 3)


def checked_direction(direction: Any, structure: Structure) -> Floats:
    """Return a direction at unit length, without fixed atoms or rigid motion."""
    space, positions = structure.space, structure.positions
    try:
        vector = np.array(direction, dtype=float).reshape(positions.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"The direction needs three numbers for each of {len(positions)} atoms."
        ) from None
    if not np.isfinite(vector).all():
        raise InputError("The direction has a component that is not a finite number.")
    vector = space.masked(vector)
    if not vector.any():
        raise InputError("The direction is zero on every free atom.")
    vector = across(space.barred_basis(positions), unit(vector / np.abs(vector).max()))
    if np.linalg.norm(vector) < 1e-3:
        held = ", or changes what is held" if space.held else ""
        raise InputError(f"The direction only translates or rotates the whole structure{held}.")
    return unit(vector)


def read_direction(path: Path, n_atoms: int) -> Floats:
    """Read three numbers per atom, or the `mode` of an earlier search's saddle.xyz."""
    if split_frame(path)[0].suffix.lower() in (".xyz", ".extxyz"):
        mode = read_structure(path).atoms.arrays.get("mode")
        if mode is None:
            raise InputError(f"{path} has no `mode` columns, such as a saddle.xyz has.")
        rows = mode.tolist()
    else:
        lines = enumerate(read_text(path).split("\n"), 1)
        rows = [_row(path, number, line) for number, line in lines if _content(line)]
    if len(rows) != n_atoms:
        raise InputError(f"{path} has a direction for {len(rows)} atoms, not for {n_atoms}.")
    return np.array(rows, dtype=float)


def _content(line: str) -> str:
    return line.partition("#")[0].replace('"', "").strip().strip(",;")


def _row(path: Path, number: int, line: str) -> list[float | None]:
    # Commas are separators only where nothing else splits the line in three.
    for separator in (r"[\s;]+", r"\s*,\s*"):
        cells = [parse_number(cell) for cell in re.split(separator, _content(line))]
        if len(cells) == 3 and None not in cells:
            return cells
    raise InputError(f"{path}: line {number} should hold three numbers, not {line[:60]!r}.")


def _parse_bond(text: str, atoms: Atoms) -> Bond:
    if len(indices := parse_atoms(text, atoms) or ()) != 2:
        raise InputError(f"Write a bond as 0-3 or C0-H3, not {text!r}.")
    first, second = indices[0], indices[-1]
    if first == second:
        raise InputError(f"{text}: a bond needs two different atoms.")
    return min(first, second), max(first, second)
