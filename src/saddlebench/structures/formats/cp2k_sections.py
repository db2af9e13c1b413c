"""The syntax of CP2K's input: its preprocessor, sections, keywords and units."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from ase.units import Bohr

from saddlebench.errors import InputError
from saddlebench.files.text import read_text
from saddlebench.structures.formats import fields

_UNITS = {"angstrom": 1.0, "bohr": Bohr, "nm": 10.0, "pm": 0.01, "deg": 1.0, "rad": math.degrees(1)}
_MAX_INCLUDES = 200


@dataclass
class Section:
    name: str = ""
    """In upper case."""
    parameter: str = ""
    lines: list[str] = field(default_factory=list)
    children: list["Section"] = field(default_factory=list)

    def all(self, path: str) -> list["Section"]:
        """Return the sections at a path such as `SUBSYS/KIND`."""
        name, _, rest = path.partition("/")
        found = [child for child in self.children if child.name == name]
        return [deep for child in found for deep in child.all(rest)] if rest else found

    def one(self, path: str) -> "Section":
        """An absent section is an empty one."""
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
        return any(is_true("".join(cells)) for cells in self.every(keyword))

    def quantities(self, *keywords: str, unit: float = 1.0) -> list[float]:
        """In Å or degrees. `unit` holds unless one stands in brackets before the numbers."""
        values = []
        for cell in self.get(*keywords):
            if cell.startswith("["):
                unit = unit_named(cell.strip("[]"))
            else:
                values.append(fields.number(cell, keywords[0]) * unit)
        return values


def is_true(word: str) -> bool:
    return word.upper().strip(".") in ("", "T", "TRUE", "YES", "Y", "ON", "1")


def unit_named(name: str) -> float:
    if name.lower() not in _UNITS:
        raise InputError(f"The unit {name!r} is not read. Use angstrom or bohr.")
    return _UNITS[name.lower()]


def preprocessed(text: str, folder: Path) -> list[str]:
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


def parse_sections(lines: list[str]) -> Section:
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
