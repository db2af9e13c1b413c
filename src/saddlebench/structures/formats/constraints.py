"""The fixed atoms and held coordinates that a job states, collected before they reach the atoms."""

import logging
from collections.abc import Iterable, Sequence

import numpy as np
from ase import Atoms

from saddlebench.errors import InputError
from saddlebench.structures.checks import constraints_for
from saddlebench.structures.formats import fields


class Constraints:
    def __init__(self, count: int, first: int = 1) -> None:
        """The file numbers its `count` atoms from `first`."""
        self._first = first
        self.fixed = np.zeros((count, 3), dtype=bool)
        self.held: dict[tuple[int, ...], tuple[float | None, str]] = {}
        """By their two, three or four atoms: the value in Å or degrees, if stated, and the line."""
        self.others: list[str] = []
        """The lines that scan, or constrain in any other way."""

    def __bool__(self) -> bool:
        return bool(self.fixed.any() or self.held)

    def named(self, cells: Iterable[str], line: str) -> list[int]:
        ranges = (fields.atom_range(cell, line, len(self.fixed), self._first) for cell in cells)
        return [index for indices in ranges for index in sorted(indices)]

    def fix(self, cells: Iterable[str], line: str, axes: str = "xyz", fixed: bool = True) -> None:
        if not axes or set(axes) - set("xyz"):
            raise InputError(f"Expected axes such as xyz, not {axes!r}, in {fields.quoted(line)}.")
        for axis in axes:
            self.fixed[self.named(cells, line), "xyz".index(axis)] = fixed

    def hold(self, cells: Sequence[str], line: str, value: str | None = None) -> None:
        """Without a value, the bond, angle or torsion is held as it is in the structure."""
        if not (2 <= len(set(cells)) == len(cells) <= 4 and all(map(str.isdecimal, cells))):
            self.others.append(line)  # as with a wildcard
        else:
            self.held[self._key(cells, line)] = fields.number(value, line) if value else None, line

    def release(self, cells: Sequence[str], line: str) -> None:
        if all(map(str.isdecimal, cells)):
            self.held.pop(self._key(cells, line), None)
        elif self.held:
            self.others.append(line)

    def _key(self, cells: Sequence[str], line: str) -> tuple[int, ...]:
        indices = tuple(self.named(cells, line))
        return indices[::-1] if indices[::-1] in self.held else indices

    def impose(self, atoms: Atoms) -> Atoms:
        """For an input, which asks for all of them."""
        if self.others:
            raise fields.constraint_error(self.others[0])
        if self and len(atoms) != len(self.fixed):
            raise InputError("Dummy atoms make the numbers of the constrained atoms ambiguous.")
        atoms.constraints.extend(constraints_for(self.fixed))
        if self.held:
            from ase.constraints import FixInternals  # takes half a second to import

            bonds, angles, torsions = (
                [[value, list(key)] for key, (value, _) in self.held.items() if len(key) == size]
                for size in (2, 3, 4)
            )
            mic = bool(atoms.pbc.any())
            held = FixInternals(bonds, angles_deg=angles, dihedrals_deg=torsions, mic=mic)
            atoms.constraints.append(held)
        return atoms

    def impose_fixed_atoms(self, atoms: Atoms) -> Atoms:
        """For an output: a finished scan or constrained optimisation is the usual start."""
        if released := [*(line for _, line in self.held.values()), *self.others]:
            logging.getLogger(__name__).warning(
                "The job held or scanned %s. The search leaves that coordinate free.",
                fields.quoted(released[0]),
            )
        self.held, self.others = {}, []
        return self.impose(atoms)
