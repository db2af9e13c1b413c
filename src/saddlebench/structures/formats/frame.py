"""What every reader returns, and how it builds that from rows of atoms and constraints."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms
from ase.data import atomic_masses, atomic_masses_common
from numpy.typing import ArrayLike

from saddlebench.errors import InputError
from saddlebench.structures.checks import constraints_for
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.fields import Site, quoted

SOURCES = "stated_in"
"""The key in `atoms.info` for `Structure.sources`."""


@dataclass(frozen=True)
class Frame:
    """One structure of a file."""

    build: Callable[[], Atoms]
    """It runs only if the frame is used, so a long file is quick and one bad record harmless."""
    energy: float | None = None
    """It is in any unit that the file's frames share."""
    role: str = ""
    """In a two-ended job it is reactant, product or guess."""


def two_ends(*frames: Frame) -> list[Frame]:
    """Mark the frames as a reactant, a product and perhaps a guess."""
    roles = ("reactant", "product", "guess")
    return [replace(frame, role=role) for frame, role in zip(frames, roles, strict=False)]


def later_job(before: Frame, state: Sequence[str], is_constrained: bool) -> list[Frame]:
    """A job that starts from an earlier one's result adds nothing, or a frame that is refused."""

    def refuse() -> Atoms:
        raise InputError(
            "A job starts from an earlier one's result, with a charge, spin or constraints of its "
            "own. Give that result with them, or name the earlier job, as in FILE@0."
        )

    earlier = [*map(before.build().info.get, ("charge", "multiplicity"))]
    is_same = [*map(fields.parse_number, state)] in ([], earlier)
    return [] if is_same and not is_constrained else [Frame(refuse)]


def assemble(sites: Sequence[Site], positions: Iterable, **stated: float | None) -> Atoms:
    """Make atoms without the dummies, with positions in Å and `stated` in their `info`."""
    real = [site for site in sites if site.number]
    atoms = Atoms(
        numbers=[site.number for site in real],
        positions=[at for site, at in zip(sites, positions, strict=True) if site.number] or None,
        info={key: value for key, value in stated.items() if value is not None},
    )
    if any(site.mass is not None for site in real):
        atoms.set_masses([atomic_masses[s.number] if s.mass is None else s.mass for s in real])
    atoms.set_constraint(constraints_for(np.array([[a in s.fixed for a in "xyz"] for s in real])))
    return atoms


def set_isotopes(atoms: Atoms, masses: ArrayLike, commonest: bool = False) -> Atoms:
    """Keep the masses of isotopes, and pass over stand-ins such as 63.5 or 1.0 for Cu.

    commonest: whether the program's default is the commonest isotope, and not the mean.
    """
    usual = (atomic_masses_common if commonest else atomic_masses)[atoms.numbers]
    shifts = np.asarray(masses) - usual
    isotopes = (
        (abs(shifts) > 0.6) & (shifts > np.where(atoms.numbers < 3, -1.001, -3.1)) & (shifts < 3.1)
    )
    if isotopes.any():
        atoms.set_masses(np.where(isotopes, masses, usual if commonest else atoms.get_masses()))
    return atoms


class AtomRows:
    """A list of atoms whose rows are Cartesian, those of a Z-matrix, or both."""

    def __init__(self, variables: dict[str, float] | None = None, degrees: float = 1.0) -> None:
        """`degrees` are those in the file's unit of angle."""
        self._variables, self._degrees = variables or {}, degrees
        self.sites: list[Site] = []
        self._labels: list[str] = []
        self._lines: list[str] = []
        self._cartesian: dict[int, list[float]] = {}
        self._zmatrix: list[str] = []

    def add(self, site: Site, cells: list[str], line: str, label: str = "") -> None:
        """Add an atom, given the cells after its label. Later rows may refer to the label."""
        if len(cells) == 3 or not (cells or self.sites):
            position = [self._value(cell, line) for cell in cells] or [0.0, 0.0, 0.0]
            self._cartesian[len(self.sites)] = position
            self._zmatrix.append("X 0 {} {} {}".format(*position))
        else:
            self._zmatrix.append(self._internal(cells, line))
        self.sites.append(site)
        self._labels.append(label)
        self._lines.append(line)

    def atoms(self, unit: float, **stated: float | None) -> Atoms:
        """Return the atoms, given the Å per unit of length."""
        positions = np.array(list(self._cartesian.values()))
        if len(positions) < len(self.sites):
            from ase.io.zmatrix import parse_zmatrix

            with np.errstate(all="ignore"):
                positions = parse_zmatrix(self._zmatrix).positions
            for line in np.array(self._lines)[~np.isfinite(positions).all(axis=1)]:
                raise InputError(f"{quoted(line)} gives no position: its atoms are in one line.")
        return assemble(self.sites, positions * unit, **stated)

    def _value(self, cell: str, line: str) -> float:
        if (value := self._variables.get(cell.lstrip("+-"))) is None:
            return fields.number(cell, line)
        return -value if cell.startswith("-") else value

    def _internal(self, cells: list[str], line: str) -> str:
        """Check a row of a Z-matrix, and return it in ASE's spelling."""
        if len(cells) == 7 and cells.pop() != "0":
            raise InputError(f"{quoted(line)} places an atom by two angles. Use a dihedral.")
        if len(cells) not in (2, 4, 6):
            raise InputError(f"Expected x, y and z or a row of a Z-matrix, not {quoted(line)}.")
        references = [
            self._labels.index(cell) + 1
            if self._labels.count(cell) == 1 and not cell.isdigit()
            else fields.integer(cell, line)
            for cell in cells[::2]
        ]
        distance, *angles = (self._value(cell, line) for cell in cells[1::2])
        above = len(self.sites)
        if not len({r for r in references if 0 < r <= above}) == len(references) == min(above, 3):
            raise InputError(f"{quoted(line)} must refer to {min(above, 3)} atoms above it.")
        if distance <= 0:
            raise InputError(f"{quoted(line)} has a distance that is not positive.")
        # ASE takes the first atom to be at the origin, and the second on the x axis.
        if above < 3 and (any(self._cartesian[0]) or 1 in self._cartesian):
            raise InputError(
                f"{quoted(line)} is internal, below Cartesian atoms. Give the first three atoms "
                "in one way."
            )
        values = [distance, *(angle * self._degrees for angle in angles)]
        return " ".join(["X", *(f"{r} {v}" for r, v in zip(references, values, strict=True))])


def read_rows(
    lines: list[str], unit: float, element: Callable[[str, str], Site] = fields.element
) -> tuple[Atoms, "Constraints"]:
    """Read atoms among definitions such as `r = 1.1`, and return empty constraints for them.

    A label may end in a tag and a mass, as in `H_a@2.014`. `element` takes the rest, and the line.
    """
    definitions = [line.partition("=") for line in lines if "=" in line]
    rows = AtomRows({n.strip(): fields.number(cell, f"{n}={cell}") for n, _, cell in definitions})
    for line in (line for line in lines if "=" not in line):
        label, *cells = line.replace(",", " ").split()
        if label.startswith(("@", "gh", "bq")):
            raise fields.ghost_error(line)
        name, _, mass = label.partition("@")
        site = fields.with_mass(element(name.partition("_")[0], line), mass, line)
        rows.add(site, cells, line, name)
    return rows.atoms(unit), Constraints(len(rows.sites))


class Constraints:
    """The fixed atoms and held coordinates that a job states, before they reach the atoms."""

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
        """Read cells such as `3`, `3-5`, `3:5` or `*` as indices from 0."""
        count, indices = len(self.fixed), list[int]()
        for cell in cells:
            given = [] if cell == "*" else re.split("[-:]", cell, maxsplit=1)
            ends = [fields.integer(end, line) - self._first for end in given] or [0, count - 1]
            if not 0 <= ends[0] <= ends[-1] < count:
                raise InputError(
                    f"{quoted(line)} names an atom that is not among the {count} there are."
                )
            indices += range(ends[0], ends[-1] + 1)
        return indices

    def fix(self, cells: Iterable[str], line: str, axes: str = "xyz", fixed: bool = True) -> None:
        if not axes or set(axes) - set("xyz"):
            raise InputError(f"Expected axes such as xyz, not {axes!r}, in {quoted(line)}.")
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
        """Constrain the atoms of an input, which asks for every constraint to be kept."""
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
        """Constrain the atoms of an output. What it held or scanned is set free for the search."""
        if released := [*(line for _, line in self.held.values()), *self.others]:
            logging.getLogger(__name__).warning(
                "The job held or scanned %s. The search leaves that coordinate free.",
                quoted(released[0]),
            )
        self.held, self.others = {}, []
        return self.impose(atoms)
