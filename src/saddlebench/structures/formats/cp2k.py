"""CP2K's inputs and restart files. ASE reads only the cell and positions of a restart."""

import math
import re
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.units import Bohr

from saddlebench.arrays import Floats
from saddlebench.errors import InputError
from saddlebench.files.text import read_text
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.fields import Site
from saddlebench.structures.formats.frame import (
    Constraints,
    Frame,
    assemble,
    set_isotopes,
    two_ends,
)
from saddlebench.structures.formats.known import format_of
from saddlebench.structures.formats.xyz import labelled_rows

_UNITS = {"angstrom": 1.0, "bohr": Bohr, "nm": 10.0, "pm": 0.01, "deg": 1.0, "rad": math.degrees(1)}
_MAX_INCLUDES = 200
_TRUE = ("", "T", "TRUE", "YES", "Y", "ON", "1")
_PLAIN_LIST = ("LIST", "COMPONENTS_TO_FIX")


@dataclass
class Section:
    name: str = ""
    """The name is in upper case."""
    parameter: str = ""
    lines: list[str] = field(default_factory=list)
    children: list["Section"] = field(default_factory=list)

    def all(self, path: str) -> list["Section"]:
        """Return the sections at a path such as `SUBSYS/KIND`."""
        name, _, rest = path.partition("/")
        found = [child for child in self.children if child.name == name]
        return [deep for child in found for deep in child.all(rest)] if rest else found

    def one(self, path: str) -> "Section":
        """Return the first section at this path, or an empty one."""
        return next(iter(self.all(path)), Section())

    def every(self, *keywords: str) -> list[list[str]]:
        rows = (re.sub(r"^(\w+)\s*=", r"\1 ", line).split() for line in self.lines)
        return [row[1:] for row in rows if row[0].upper() in keywords]

    def get(self, *keywords: str) -> list[str]:
        """Return the cells after a keyword that has any of these spellings."""
        found = self.every(*keywords)
        if len(found) > 1:
            raise InputError(f"&{self.name} has {keywords[0]} twice.")
        return found[0] if found else []

    def word(self, *keywords: str) -> str:
        return " ".join(self.get(*keywords)).strip("\"'")

    def is_on(self, keyword: str) -> bool:
        return any("".join(cells).upper().strip(".") in _TRUE for cells in self.every(keyword))

    def quantities(self, *keywords: str, unit: float = 1.0) -> list[float]:
        """Return a keyword's numbers in Å or degrees. A unit in brackets overrides `unit`."""
        values = []
        for cell in self.get(*keywords):
            if cell.startswith("["):
                unit = _unit_named(cell.strip("[]"))
            else:
                values.append(fields.number(cell, keywords[0]) * unit)
        return values


def _unit_named(name: str) -> float:
    if name.lower() not in _UNITS:
        raise InputError(f"The unit {name!r} is not read. Use angstrom or bohr.")
    return _UNITS[name.lower()]


def _preprocessed(text: str, folder: Path) -> list[str]:
    """Return the lines without comments, after @SET, @IF and @INCLUDE."""
    variables: dict[str, str] = {}

    def value(found: re.Match[str]) -> str:
        known = variables.get((found[1] or found[3]).upper(), found[2])
        if known is None:
            raise InputError(f"The variable {found[0]} is not set.")
        return known

    waiting, lines, skipping, includes = text.split("\n")[::-1], [], False, 0
    while waiting:
        line = re.sub("[!#].*", "", waiting.pop()).strip()
        if skipping or line.upper() == "@ENDIF":
            skipping = line.upper() != "@ENDIF"
            continue
        line = re.sub(r"\$\{(\w+)(?:-([^}]*))?\}|\$(\w+)", value, line)
        word, first, rest = [*line.split(maxsplit=2), "", "", ""][:3]
        if word.upper() == "@SET":
            variables[first.upper()] = rest
        elif word.upper() == "@IF":
            left, *test = re.split(r"\s*(==|/=)\s*", f"{first} {rest}".strip("() "))
            skipping = (left == test[1]) != (test[0] == "==") if test else left in ("", "0")
        elif word.upper() == "@INCLUDE":
            if (includes := includes + 1) > _MAX_INCLUDES:
                raise InputError(f"{first} includes itself.")
            waiting += read_text(folder / f"{first} {rest}".strip("\"' ")).split("\n")[::-1]
        elif line:
            lines.append(line)
    return re.sub(r"\\\n", " ", "\n".join(lines)).split("\n")


def _parse_sections(lines: list[str]) -> Section:
    opened = [Section()]
    for line in lines:
        name, *parameter = line.removeprefix("&").upper().split() or [""]
        if not line.startswith("&"):
            opened[-1].lines.append(line)
        elif name != "END":
            opened[-1].children.append(Section(name, " ".join(parameter)))
            opened.append(opened[-1].children[-1])
        elif len(opened) > 1 and parameter[:1] in ([], [opened[-1].name]):
            opened.pop()
        else:
            raise InputError(f"{fields.quoted(line)} does not close the section that is open.")
    if len(opened) > 1:
        raise InputError(f"&{opened[-1].name} is never closed, so the file may be cut short.")
    return opened[0]


def parse_input(text: str, folder: Path) -> Section:
    return _parse_sections(_preprocessed(text, folder))


def read_cp2k(text: str, path: Path) -> list[Frame]:
    lines = _preprocessed(text, path.parent)
    if known := format_of(text, path):  # an included file may state what is refused
        known.refuse_unread("\n".join(lines))
    root = _parse_sections(lines)
    if len(root.all("FORCE_EVAL")) != 1:
        raise InputError("Expected one &FORCE_EVAL section.")
    replicas = root.all("MOTION/BAND/REPLICA")
    if len(replicas) < 2 or root.one("GLOBAL").word("RUN_TYPE").upper() not in ("", "BAND"):
        return [Frame(partial(_atoms, root, None, path))]
    given = [replicas[0], replicas[-1], *replicas[1:2] * (len(replicas) == 3)]
    return two_ends(*(Frame(partial(_atoms, root, replica, path)) for replica in given))


def _atoms(root: Section, replica: Section | None, path: Path) -> Atoms:
    system, dft = root.one("FORCE_EVAL/SUBSYS"), root.one("FORCE_EVAL/DFT")
    cell = _cell(system.one("CELL"))
    # A restart still names the files that the run began with, and &COORD wins over them.
    if system.one("COORD").lines:
        labels, positions = _listed(system.one("COORD"), cell)
    else:
        sources = [system.one("TOPOLOGY"), root.one("MOTION/BAND/REPLICA")]
        labels, positions = _from_file(sources[not sources[0].word("COORD_FILE_NAME")], path)
    if replica and (rows := replica.one("COORD").lines):  # without elements
        positions = np.array([fields.vector(row.split(), row) for row in rows])
    elif replica:
        positions = _from_file(replica, path)[1]
    if len(positions) != len(labels):
        raise InputError(f"A replica has {len(positions)} atoms, and the system {len(labels)}.")
    kinds = {kind.parameter: kind for kind in system.all("KIND")}
    own = [kinds.get(label.upper(), Section()) for label in labels]
    atoms = assemble(list(map(_site, labels, own)), positions)
    set_isotopes(atoms, [next(iter(kind.quantities("MASS")), 0.0) for kind in own])
    directions = system.one("CELL").word("PERIODIC").upper() or "XYZ"
    atoms.cell, atoms.pbc = cell, [axis in directions for axis in "XYZ"]
    for charge in dft.quantities("CHARGE"):
        atoms.info["charge"] = charge
    for multiplicity in filter(None, dft.quantities("MULTIPLICITY", "MULTIP")):  # 0 is the lowest
        atoms.info["multiplicity"] = multiplicity
    for moment in dft.one("SCF/SMEAR").quantities("FIXED_MAGNETIC_MOMENT"):
        atoms.info |= {"unpaired": moment} if moment >= 0 else {}
    return _constraints(root, len(atoms)).impose(atoms)


def _cell(section: Section) -> Floats:
    if lengths := section.quantities("ABC"):
        angles = section.quantities("ALPHA_BETA_GAMMA", "ANGLES") or [90.0] * 3
        return Cell.fromcellpar(lengths + angles).array
    vectors = [section.quantities(name) for name in "ABC"]
    if any(len(vector) != 3 for vector in vectors):
        raise InputError("&CELL needs ABC, or the vectors A, B and C.")
    return np.array(vectors)


def _listed(section: Section, cell: Floats) -> tuple[list[str], Floats]:
    rows = [row for row in section.lines if not re.match(r"(?i)(unit|scaled)\b", row)]
    labels, positions = _labels_and_positions(rows)
    unit = _unit_named(section.word("UNIT").strip("[]") or "angstrom")
    return labels, (positions @ cell if section.is_on("SCALED") else positions * unit)


def _labels_and_positions(rows: list[str]) -> tuple[list[str], Floats]:
    positions = [fields.vector(row.split()[1:4], row) for row in rows]
    return [row.split()[0] for row in rows], np.array(positions)


def _from_file(section: Section, path: Path) -> tuple[list[str], Floats]:
    name = section.word("COORD_FILE_NAME")
    kind = section.word("COORD_FILE_FORMAT", "COORDINATE").upper() or "XYZ"
    if not name or kind != "XYZ":
        raise InputError("The atoms must be in &COORD, or in an XYZ file that &TOPOLOGY names.")
    return _labels_and_positions(labelled_rows(path.parent / name))


def _site(label: str, kind: Section) -> Site:
    if kind.is_on("GHOST") or kind.is_on("FLOATING_BASIS_CENTER"):
        raise fields.ghost_error(label)
    site = fields.leading_element(kind.word("ELEMENT", "ELEMENT_SYMBOL") or label)
    return replace(site, mass=None) if kind.word("MASS") else site


def _constraints(root: Section, count: int) -> Constraints:
    found = Constraints(count)
    for section in root.one("MOTION/CONSTRAINT").children:
        title = f"&{section.name}"
        if section.children:  # a restraint
            found.others.append(f"&{section.children[0].name} in {title}")
        elif section.name == "FIXED_ATOMS":
            found.others += [x for x in section.lines if not x.upper().startswith(_PLAIN_LIST)]
            axes = section.word("COMPONENTS_TO_FIX").lower() or "xyz"
            for cells in section.every("LIST"):
                listed = re.sub(r"\s*\.\.\s*", "-", " ".join(cells)).replace(",", " ")
                found.fix(listed.split(), f"LIST {' '.join(cells)}", axes)
        elif section.name == "COLLECTIVE" and section.is_on("INTERMOLECULAR"):
            _hold(found, section, root.all("FORCE_EVAL/SUBSYS/COLVAR"))
        elif section.name not in ("CONSTRAINT_INFO", "LAGRANGE_MULTIPLIERS"):
            found.others.append(title)
    return found


def _hold(found: Constraints, section: Section, variables: list[Section]) -> None:
    variable = variables[fields.integer(section.word("COLVAR"), "COLVAR") - 1].children[0]
    plain = not (variable.children or variable.word("AXIS").upper().replace("XYZ", ""))
    growing = any(map(fields.parse_number, section.get("TARGET_GROWTH")))
    if variable.name not in ("DISTANCE", "ANGLE", "TORSION") or growing or not plain:
        found.others.append(f"&COLLECTIVE of &{variable.name}")
        return
    unit = Bohr if variable.name == "DISTANCE" else math.degrees(1)
    target = map(repr, section.quantities("TARGET", unit=unit))
    found.hold(variable.get("ATOMS", "POINTS"), "&COLLECTIVE", *target)
