"""Reading the numbers, units, elements and isotopes in the lines of a structure file."""

import re
from dataclasses import dataclass, replace

from ase.data import atomic_numbers, chemical_symbols
from ase.units import Bohr

from saddlebench.errors import InputError

TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\ufeff": ""})
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII)
_ELEMENT = re.compile(r"([a-z]{1,2})[_-]?\d*", re.IGNORECASE)
_HEAVY_HYDROGEN = {"D": 2, "T": 3}
LENGTH_UNITS = {
    r"au|a\.u\.?|atomic|bohrs?": Bohr,
    "nm|nanometers?": 10.0,
    "pm|picometers?": 0.01,
    r"an|ang\w*": 1.0,
}
"""The length of each unit in Å, by a pattern for its names."""


@dataclass(frozen=True)
class Site:
    """An atom, apart from its position."""

    number: int
    """It is 0 for a dummy atom, which only helps to place the others."""
    mass: float | None = None
    """It is in amu, where the file states one."""
    fixed: str = ""
    """The axes along which the atom is fixed, such as `xyz`."""


def nonblank_lines(text: str) -> list[str]:
    return list(filter(None, map(str.strip, text.split("\n"))))


def parse_number(cell: str) -> float | None:
    """Read a number, with a decimal comma or a Fortran exponent too; None if it is not one."""
    cell = standard_spelling(cell.translate(TYPOGRAPHY))
    return float(cell) if _NUMBER.fullmatch(cell) else None


def standard_spelling(cell: str) -> str:
    spelt = cell.replace(",", ".").lower().replace("d", "e")
    return spelt if _NUMBER.fullmatch(spelt) else cell


def quoted(line: str) -> str:
    return repr(" ".join(line.split())[:60])


def number(cell: str, line: str) -> float:
    value = parse_number(cell.strip())
    if value is None:
        raise InputError(f"Expected a number, not {quoted(cell)}, in the line {quoted(line)}.")
    return value


def integer(cell: str, line: str) -> int:
    value = number(cell, line)
    if not (value.is_integer() and abs(value) < 1e9):
        raise InputError(f"Expected a whole number, not {quoted(cell)}, in {quoted(line)}.")
    return int(value)


def vector(cells: list[str], line: str, unit: float = 1.0) -> list[float]:
    if len(cells) != 3:
        raise InputError(f"Expected three coordinates in the line {quoted(line)}.")
    return [number(cell, line) * unit for cell in cells]


def length_unit(options: str, default: float = 1.0) -> float:
    """Return the length in Å of the unit that one of these words names, or else the default."""
    words = re.findall(r'"[^"]*"|[\w.-]+', options.lower())  # a quoted name is no unit
    units = LENGTH_UNITS.items()
    return next((unit for rule, unit in units for w in words if re.fullmatch(rule, w)), default)


def isotope_mass(element: int, mass: float) -> float:
    """Return the mass in amu. A whole number is a mass number, and any other the mass itself."""
    from rdkit.Chem import GetPeriodicTable

    if not float(mass).is_integer() or mass < 1:
        return mass
    return round(GetPeriodicTable().GetMassForIsotope(element, int(mass)), 6) or mass


def find_element(label: str) -> Site | None:
    """Read `C`, `cl`, `17`, `D`, or a numbered label such as `C12`. `X` is a dummy."""
    if label.isdecimal() and len(label) < 4 and 0 < int(label) < len(chemical_symbols):
        return Site(int(label))
    match = _ELEMENT.fullmatch(label)
    symbol = match[1].capitalize() if match else ""
    if symbol in _HEAVY_HYDROGEN:
        return Site(1, isotope_mass(1, _HEAVY_HYDROGEN[symbol]))
    return Site(atomic_numbers[symbol]) if symbol in atomic_numbers else None


def element(label: str, line: str) -> Site:
    site = find_element(label)
    if site is None:
        raise InputError(f"{quoted(label)} is not an element, in the line {quoted(line)}.")
    return site


def leading_element(label: str) -> Site:
    """Read a species' name that starts with its element: `Fe_up`, `O2`, `Hw`, `Na_pv/6a2f`."""
    letters = re.match("[A-Za-z]{0,2}", label)
    start = letters[0] if letters else ""
    site = find_element(start) or (None if start[:1] in "dDtT" else find_element(start[:1]))
    return site or element(label, label)


def with_mass(site: Site, cell: str | None, line: str) -> Site:
    """Give the atom the mass in this cell, if there is one."""
    return replace(site, mass=number(cell, line)) if cell else site


def constraint_error(line: str) -> InputError:
    return InputError(
        f"{quoted(line)} freezes or scans a coordinate in a way that a search cannot follow. "
        "Remove it to search with that coordinate free."
    )


def ghost_error(line: str) -> InputError:
    return InputError(
        f"{quoted(line)} is a ghost atom, a point charge or an altered nucleus, which no surface "
        "here computes. Remove it."
    )
