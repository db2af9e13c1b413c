"""XYZ and extended XYZ, as people really save them."""

import io
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ase import Atoms
from ase.data import chemical_symbols

from saddlebench.errors import InputError
from saddlebench.structures.electrons import STATE_KEYS, fits
from saddlebench.structures.formats.fields import find_element, parse_number, standard_spelling
from saddlebench.structures.formats.frame import Frame, Site, assemble

_COUNT = re.compile(r"\s*(\d{1,9})(\s+[^\s\d+.-].*|\s*)", re.ASCII)
_EXTENDED_KEY = re.compile(
    r"""\b(lattice(?=\s*=\s*["'\[{])|properties(?=\s*=\s*"?\w+:[a-z]:\d))""", re.IGNORECASE
)
_STATE = re.compile(
    rf"""\b({"|".join(STATE_KEYS)})(?:\s*[=:]\s*["']?|\s+(?=[+-]?\d+(?![.\d])))"""
    r"([+-]?\d+(?:[./]\d+)?|\d[+-]|[a-z]+(?:let|tet))(?![\w+-]|\.\d)",
    re.IGNORECASE,
)
_BARE_STATE = re.compile(r"\s*([+-]?\d)[\s,]+([1-9])\s*", re.ASCII)
_ENERGY = re.compile(r"(?:\b(?:energy|e)(?:\s*[=:]\s*|\s+)|^\s*(?=\S+\s*$))(-?\d+\.\d+\S*)", re.I)


@dataclass(frozen=True)
class _Block:
    comment: str
    rows: list[str]
    first_line: int
    """The line number of `rows[0]`, counted from 1."""


def read_xyz(text: str, path: Path) -> list[Frame]:
    blocks = _frames(text.rstrip().split("\n"))
    return [Frame(partial(_atoms, block), _energy(block.comment)) for block in blocks]


def _atoms(frame: _Block) -> Atoms:
    extended = _EXTENDED_KEY.search(frame.comment)
    return _extended_atoms(frame) if extended else _plain_atoms(frame)


def _energy(comment: str) -> float | None:
    match = _ENERGY.search(comment)
    return parse_number(match[1].rstrip(",;")) if match else None


def _frames(lines: list[str]) -> Iterator[_Block]:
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
        yield _Block(lines[at + 1] if count else "", rows, at + 3)
        at += 2 + count


def _plain_atoms(frame: _Block) -> Atoms:
    sites, positions = [], []
    for line, row in enumerate(frame.rows, frame.first_line):
        label, *cells = row.split()
        coordinates = [parse_number(cell) for cell in cells[:3]]
        if len(coordinates) < 3 or None in coordinates:
            raise InputError(
                f"Line {line} should hold an element and three coordinates, "
                f"not {row.strip()[:60]!r}."
            )
        sites.append(_site(label, line))
        positions.append(coordinates)
    atoms = assemble(sites, positions)
    atoms.info = {key.lower(): value for key, value in _STATE.findall(frame.comment)}
    if bare := _BARE_STATE.fullmatch(frame.comment):
        charge, multiplicity = int(bare[1]), int(bare[2])
        fitting = fits(int(atoms.numbers.sum()) - charge, multiplicity)
        if fitting:
            atoms.info = {"charge": charge, "multiplicity": multiplicity}
        logging.getLogger(__name__).warning(
            "The comment line %r is %s as a charge and a multiplicity.",
            frame.comment.strip(),
            "read" if fitting else "at odds with the electron count, so it is not read",
        )
    return atoms


def _extended_atoms(frame: _Block) -> Atoms:
    """Leave the format's keys and columns to ASE, once the spelling is the one it expects."""
    from ase.io.extxyz import read_xyz as read_extended

    comment = _EXTENDED_KEY.sub(lambda key: key[0].capitalize(), frame.comment)
    comment = re.sub(r"\bpbc(?=\s*=)", "pbc", comment, flags=re.IGNORECASE)
    comment = re.sub(r":mass(?:es)?:R:1", ":masses:R:1", comment, flags=re.IGNORECASE)
    properties = re.search(r"Properties\s*=\s*\"?(\w+)", comment)
    species_first = properties is None or properties[1] == "species"
    rows, sites = [], []
    for line, row in enumerate(frame.rows, frame.first_line):
        cells = [standard_spelling(cell) for cell in row.split()]
        if species_first:
            sites.append(_site(cells[0], line))
            cells[0] = chemical_symbols[sites[-1].number]
        rows.append(" ".join(cells))
    try:
        atoms = next(read_extended(io.StringIO("\n".join([str(len(rows)), comment, *rows, ""])), 0))
    except Exception as error:  # ASE's parser raises many kinds
        raise InputError(
            f"The atom lines do not fit the extended XYZ keys on line {frame.first_line - 1}: "
            f"{error}"
        ) from None
    if not atoms.has("masses") and any(site.mass for site in sites):
        atoms.set_masses([site.mass for site in sites])
    return atoms


def _site(label: str, line: int) -> Site:
    site = find_element(label)
    if site is None:
        raise InputError(f"Line {line} starts with {label[:20]!r}, which is not an element.")
    if not site.number:
        raise InputError(f"Line {line} holds a dummy atom, not an element. Remove it.")
    return site
