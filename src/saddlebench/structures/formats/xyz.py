"""XYZ and extended XYZ, as people really save them."""

import io
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from saddlebench.errors import InputError
from saddlebench.files.text import read_text
from saddlebench.structures.checks import count_bonded
from saddlebench.structures.electrons import STATE_KEYS, Unknown, fits
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.fields import Site, parse_number, vector
from saddlebench.structures.formats.frame import Frame, assemble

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
_PAIR = re.compile(
    r"""([\w.+-]+)\s*=\s*("(?:\\.|[^"\\])*"|'[^'=]*'|\{[^{}]*\}|\[[^=]*\]|[^\s"]+)"""
)
_FLAG = re.compile(
    r"-?[01]|\.?(t|f|true|false)\.?|fix\w*|fr[oe]+ze\w*|[$*]|m(ass)?(=.*)?|iso.*", re.I
)
_FLAG_COLUMN = re.compile(
    r"[=:\"]((?:is_?)?(?:fix|fr[oe]+z|selective|constrain|if_pos)\w*|move_mask(?=:[IR])):[LIR]:",
    re.I,
)
_IN_BOHR = re.compile(r"""\b(units?\s*[=:]?\s*["']?(bohr|a\.?u\b)|in bohr)""", re.IGNORECASE)
_STATE_IN_WORDS = re.compile(
    r"\b((di)?(an|cat)ion|triplet|quartet|quintet|[qs]\s*=\s*[+-]?[1-9](/2)?(?![\d.]))", re.I
)
_FIXED_OR_CELL = re.compile(
    r"""\b(fix|fixed|frozen|freeze)([ _]atoms)?\s*[=:]?\s*["[]?\d+(?![\d.])"""
    r"""|\b(lattice|cell|box|abc)\S*[\s=:"]+(-?[\d.]+[\s,x]+){2}-?[\d.]+""",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _Block:
    comment: str
    rows: list[str]
    first_line: int
    """The line number of `rows[0]`, counted from 1."""


def read_xyz(text: str, path: Path) -> list[Frame]:
    return [Frame(partial(_atoms, block), _energy(block.comment)) for block in _blocks(text)]


def read_named_xyz(path: Path) -> Atoms:
    """Return the one structure in a file that another program's input names."""
    return _atoms(_only_block(path))


def labelled_rows(path: Path) -> list[str]:
    """Return the label, x, y and z of each atom in such a file. A label need not be an element."""
    return [" ".join(row.split()[:4]) for row in _only_block(path).rows]


def _only_block(path: Path) -> _Block:
    blocks = list(_blocks(read_text(path)))
    if len(blocks) != 1:
        raise InputError(f"{path.name} must hold one structure, not {len(blocks)}.")
    return blocks[0]


def _atoms(frame: _Block) -> Atoms:
    if unit := _IN_BOHR.search(frame.comment):
        raise InputError(f"Its comment says {unit[0]!r}. Multiply by 0.529177 to get Å.")
    atoms = _extended_atoms(frame) if _EXTENDED_KEY.search(frame.comment) else _plain_atoms(frame)
    stated = any(str(key).lower() in STATE_KEYS for key in atoms.info)
    if not stated and (hint := _STATE_IN_WORDS.search(frame.comment)):
        name = "charge" if re.search(r"(?i)ion|q\s*=", hint[0]) else "multiplicity"
        atoms.info[name] = Unknown(f"{hint[0]!r} in the comment line is not read")
    if not (atoms.cell or atoms.constraints) and (hint := _FIXED_OR_CELL.search(frame.comment)):
        raise InputError(
            f"{hint[0]!r} in the comment line is not read. Remove it, or use Lattice= and the "
            "column move_mask of extended XYZ."
        )
    return atoms


def _energy(comment: str) -> float | None:
    match = _ENERGY.search(comment)
    return parse_number(match[1].rstrip(",;")) if match else None


def _blocks(text: str) -> Iterator[_Block]:
    lines, at, count = text.rstrip().split("\n"), 0, None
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
    sites, table = [], []
    for line, row in enumerate(frame.rows, frame.first_line):
        label, *cells = re.split("[#!]", row)[0].split() or [""]
        if len(cells) < 3 or None in map(parse_number, cells[:3]):
            raise InputError(
                f"Line {line} should hold an element and three coordinates, "
                f"not {row.strip()[:60]!r}."
            )
        sites.append(_site(label, line))
        table.append(cells)
    while _has_leading_column(sites, table):
        sites = [
            replace(s, fixed="xyz" * (row[0] == "-1")) for s, row in zip(sites, table, strict=True)
        ]
        table = [row[1:] for row in table]
    tails = {" ".join(row[3:]) for row in table}
    if len(tails) > 1 and (flagged := [t for t in sorted(tails) if t and _are_flags(t, tails)]):
        raise InputError(
            f"{flagged[0]!r} after an atom's coordinates may fix it or give its mass. Remove it, "
            "or use the columns move_mask and masses of extended XYZ."
        )
    atoms = assemble(sites, [vector(row[:3], " ".join(row)) for row in table])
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


def _are_flags(tail: str, tails: set[str]) -> bool:
    """A column of serial numbers or charges has a 0 or a 1 too, but among other numbers."""
    if tail[0] in "-01":
        return all(_FLAG.fullmatch(cell) for other in tails for cell in other.split())
    return bool(_FLAG.fullmatch(tail.split()[0])) and (len(tail) > 1 or tails <= {*"TFtf$*", ""})


def _has_leading_column(sites: list[Site], table: list[list[str]]) -> bool:
    """Whether a nuclear charge, a flag or a serial number stands between the element and x.

    The columns' spelling decides, unless the other reading makes more bonds.
    """
    longer = [row for row in table if row[3:] and parse_number(row[3]) is not None]
    if not longer:
        return False
    everywhere = len(longer) == len(table)
    values = np.array([[parse_number(cell) for cell in row[:4]] for row in longer], dtype=float)
    firsts = values[:, 0].tolist()
    decimals = {tuple(len(re.split("[.,]", f"{cell}.")[1]) for cell in row[:4]) for row in longer}
    counts = [list(range(start, start + len(table))) for start in (0, 1)]
    leading: bool | None = None
    if everywhere and firsts == [site.number for site in sites]:
        return True
    if all(len(row) == 6 for row in table):
        return False  # forces or velocities follow
    if not all(first.is_integer() for first in firsts):
        leading = False
    elif all(row[0] == row[1] == row[2] > 0 for row in decimals) and not any(firsts):
        leading = False  # a molecule in the plane x = 0
    elif everywhere and all(row[0] == 0 and all(row[1:]) for row in decimals):
        leading = True if set(firsts) <= {0, -1} or firsts in counts else None
    if leading is not None and everywhere and len(sites) > 1 and np.isfinite(values).all():
        bonded = [count_bonded(assemble(sites, list(values[:, at : at + 3]))) for at in (0, 1)]
        leading = leading if bonded[leading] >= bonded[not leading] else None
    if leading is None:
        raise InputError(
            f"In the row that has {' '.join(longer[0][:4])!r}, x may be the first number or the "
            "second. Keep only the element and x, y and z."
        )
    return leading


def _extended_atoms(frame: _Block) -> Atoms:
    """Leave the format's keys and columns to ASE, once the spelling is the one it expects."""
    from ase.io.extxyz import read_xyz as read_extended

    # To ASE, a stray quotation mark or bracket hides all the keys after it.
    pairs = [
        f"{key}={value}"
        if value[0] + value[-1] in ('""', "''", "{}", "[]")
        else f'{key}="{value.rstrip(",;")}"'
        for key, value in _PAIR.findall(frame.comment)
    ]
    comment = _EXTENDED_KEY.sub(lambda key: key[0].capitalize(), " ".join(pairs))
    if column := _FLAG_COLUMN.search(comment):
        raise InputError(
            f"The column {column[1]} is not read. Fix atoms by F in a column move_mask."
        )
    comment = re.sub(r"\bpbc(?=\s*=)", "pbc", comment, flags=re.IGNORECASE)
    comment = re.sub(r":mass(?:es)?:R:1", ":masses:R:1", comment, flags=re.IGNORECASE)
    properties = re.search(r"Properties\s*=\s*\"?(\w+)", comment)
    species_first = properties is None or properties[1] == "species"
    rows, sites = [], []
    for line, row in enumerate(frame.rows, frame.first_line):
        cells = [fields.standard_spelling(cell) for cell in row.split()]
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
    for key, value in _STATE.findall(_PAIR.sub(" ", frame.comment)):  # as in `charge: 2`
        atoms.info.setdefault(key.lower(), value)
    total = np.sum(getattr(atoms.calc, "results", {}).get("charges", 0.0))  # of a column `charge`
    if round(total) and abs(total - round(total)) < 0.05 and not {*atoms.info} & {*STATE_KEYS}:
        atoms.info["charge"] = round(total)
    if not atoms.has("masses") and any(site.mass for site in sites):
        atoms.set_masses([site.mass for site in sites])
    return atoms


def _site(label: str, line: int) -> Site:
    site = fields.find_element(label)
    if site is None:
        raise InputError(f"Line {line} starts with {label[:20]!r}, which is not an element.")
    if not site.number:
        raise InputError(f"Line {line} holds a dummy atom, not an element. Remove it.")
    return site
