"""XYZ and extended XYZ, as people really save them."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols

from saddlebench.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_COUNT = re.compile(r"\s*(\d{1,9})(\s+[^\s\d+.-].*|\s*)", re.ASCII)
_ELEMENT = re.compile(r"([a-z]{1,2})[_-]?\d*", re.IGNORECASE)
_EXTENDED_KEY = re.compile(
    r"""\b(lattice(?=\s*=\s*["'\[{])|properties(?=\s*=\s*"?\w+:[a-z]:\d))""", re.IGNORECASE
)
_STATE = re.compile(
    r"""\b(charge|total_charge|multiplicity|mult|spin_multiplicity)\s*[=:]\s*["']?"""
    r"([+-]?\d+(?:\.\d+)?)(?![\w+-]|\.\d)",
    re.IGNORECASE,
)
_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\ufeff": ""})


@dataclass(frozen=True)
class _Frame:
    comment: str
    rows: list[str]
    first_line: int
    """The line number of `rows[0]`, counted from 1."""


def parse_xyz(text: str) -> tuple[Atoms, int]:
    """Return the last frame, and how many there are."""
    frames = list(_frames(text.translate(_TYPOGRAPHY).rstrip().split("\n")))
    if not frames:
        raise InputError("The file is empty.")
    frame = frames[-1]
    extended = _EXTENDED_KEY.search(frame.comment)
    atoms = _extended_atoms(frame) if extended else _plain_atoms(frame)
    return atoms, len(frames)


def _frames(lines: list[str]) -> Iterator[_Frame]:
    at, count = 0, None
    while at < len(lines):
        if not lines[at].strip():
            at += 1
            continue
        header = _COUNT.fullmatch(lines[at])
        if header is None and count is None:
            raise InputError(
                f"Line {at + 1} should hold the number of atoms, not {lines[at].strip()[:40]!r}."
            )
        if header is None:
            raise InputError(
                f"The atom count is {count}, but line {at + 1} comes after that many atoms: "
                f"{lines[at].strip()[:40]!r}. Correct the count, or remove the line."
            )
        count = int(header[1])
        rows = lines[at + 2 : at + 2 + count]
        found = next((n for n, row in enumerate(rows) if len(row.split()) < 2), len(rows))
        if found < count:
            raise InputError(
                f"The atom count on line {at + 1} is {count}, but {found} atom lines follow the "
                "comment line. Correct the count, or add the comment line if it is missing."
            )
        yield _Frame(lines[at + 1] if count else "", rows, at + 3)
        at += 2 + count


def _plain_atoms(frame: _Frame) -> Atoms:
    numbers, positions = [], []
    for line, row in enumerate(frame.rows, frame.first_line):
        label, *cells = row.split()
        coordinates = [parse_number(cell) for cell in cells[:3]]
        if len(coordinates) < 3 or None in coordinates:
            raise InputError(
                f"Line {line} should hold an element and three coordinates, "
                f"not {row.strip()[:60]!r}."
            )
        numbers.append(_atomic_number(label, line))
        positions.append(coordinates)
    info = {key.lower(): float(value) for key, value in _STATE.findall(frame.comment)}
    return Atoms(numbers=numbers, positions=positions or None, info=info)


def _extended_atoms(frame: _Frame) -> Atoms:
    """Leave the format's keys and columns to ASE, once the spelling is the one it expects."""
    from ase.io.extxyz import read_xyz

    comment = _EXTENDED_KEY.sub(lambda key: key[0].capitalize(), frame.comment)
    comment = re.sub(r"\bpbc(?=\s*=)", "pbc", comment, flags=re.IGNORECASE)
    properties = re.search(r"Properties\s*=\s*\"?(\w+)", comment)
    species_first = properties is None or properties[1] == "species"
    rows = []
    for line, row in enumerate(frame.rows, frame.first_line):
        cells = [_standard_spelling(cell) for cell in row.split()]
        if species_first:
            cells[0] = chemical_symbols[_atomic_number(cells[0], line)]
        rows.append(" ".join(cells))
    try:
        return next(read_xyz(io.StringIO("\n".join([str(len(rows)), comment, *rows, ""])), 0))
    except Exception as error:  # ASE's parser raises many kinds
        raise InputError(
            f"The atom lines do not fit the extended XYZ keys on line {frame.first_line - 1}: "
            f"{error}"
        ) from None


def parse_number(cell: str) -> float | None:
    """Read a number, with a decimal comma or a Fortran exponent too; None if it is not one."""
    cell = _standard_spelling(cell.translate(_TYPOGRAPHY))
    return float(cell) if _NUMBER.fullmatch(cell) else None


def _standard_spelling(cell: str) -> str:
    number = cell.replace(",", ".").lower().replace("d", "e")
    return number if _NUMBER.fullmatch(number) else cell


def _atomic_number(label: str, line: int) -> int:
    """Read `C`, `cl`, `17`, or a numbered label such as `C12`."""
    if label.isdecimal() and len(label) < 4 and 0 < int(label) < len(chemical_symbols):
        return int(label)
    match = _ELEMENT.fullmatch(label)
    symbol = match[1].capitalize() if match else ""
    if symbol not in atomic_numbers:
        raise InputError(f"Line {line} starts with {label[:20]!r}, which is not an element.")
    return int(atomic_numbers[symbol])
