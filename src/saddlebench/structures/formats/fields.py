"""The numbers, elements and isotopes in a line of a structure file."""

import re

from ase.data import atomic_numbers, chemical_symbols

from saddlebench.errors import InputError
from saddlebench.structures.formats.frame import Site

TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\ufeff": ""})
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII)
_ELEMENT = re.compile(r"([a-z]{1,2})[_-]?\d*", re.IGNORECASE)
_TWO_READINGS = re.compile("h.|c[^l]|n.|o.|p[abd]|sg")
"""Symbols that are also the names or types of atoms of their first letter."""
_HEAVY_HYDROGEN = {"D": 2, "T": 3}
# amu, by atomic number and mass number. Other isotopes are within 0.3 % of their mass number.
_ISOTOPES = {
    (1, 1): 1.007825,
    (1, 2): 2.014102,
    (1, 3): 3.016049,
    (2, 3): 3.016029,
    (6, 13): 13.003355,
    (6, 14): 14.003242,
    (7, 14): 14.003074,
    (7, 15): 15.000109,
    (8, 16): 15.994915,
    (8, 17): 16.999132,
    (8, 18): 17.999160,
    (17, 35): 34.968853,
    (17, 37): 36.965903,
}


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


def atom_range(cell: str, line: str, count: int, first: int) -> set[int]:
    """Read `3`, `3-5`, `3:5` or `*` as indices from 0. The file counts from `first`."""
    if cell == "*":
        return set(range(count))
    ends = [integer(end, line) - first for end in re.split("[-:]", cell, maxsplit=1)]
    if not 0 <= ends[0] <= ends[-1] < count:
        raise InputError(f"{quoted(line)} names an atom that is not among the {count} there are.")
    return set(range(ends[0], ends[-1] + 1))


def isotope_mass(element: int, mass: float) -> float:
    """A whole number is a mass number, and anything else the mass itself."""
    return _ISOTOPES.get((element, int(mass)), mass) if float(mass).is_integer() else mass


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


def element_or_first_letter(label: str, nearest: float) -> Site | None:
    """Force fields and PDB names spell hydrogen `HO` and carbon `CA`, so the bond length decides.

    nearest: in Å, as `drawings.bond_lengths` gives it.
    """
    letters = re.sub("[^a-z]", "", label.lower())
    both = find_element(letters[:2]) if letters[1:] else None
    longest = 1.9 if letters[:1] in "ps" else 1.65  # a metal's bonds are longer
    bonded = nearest < longest and _TWO_READINGS.fullmatch(letters[:2])
    return both if both and not bonded else find_element(letters[:1])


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
