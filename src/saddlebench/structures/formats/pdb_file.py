"""PDB. ASE reads the atoms; the charges, models, alternate places and cell are settled here."""

import io
import re
from functools import partial
from pathlib import Path

from ase import Atoms
from ase.data import chemical_symbols

from saddlebench.errors import InputError
from saddlebench.structures.formats import drawings, fields
from saddlebench.structures.formats.frame import Frame, Site

_CHARGE = re.compile(r"([+-]?)(\d?)([+-]?)")


def read_pdb(text: str, path: Path) -> list[Frame]:
    frames = []
    cell = ""  # written once, it holds for every model
    for model in re.split(r"(?m)^(?:END|MODEL).*", text):
        lines = model.split("\n")
        cell = next((line for line in lines if line.startswith("CRYST1")), cell)
        if rows := [line.ljust(80) for line in lines if line.startswith(("ATOM", "HETATM"))]:
            frames.append(Frame(partial(_atoms, rows, cell)))
    return frames


def _atoms(rows: list[str], cell: str) -> Atoms:
    from ase.io.proteindatabank import read_proteindatabank

    if len(places := sorted({row[16] for row in rows} - {" "})) > 1:
        raise InputError(
            f"Some atoms have alternate locations ({', '.join(places)}), so it holds more than "
            "one structure. Keep one location."
        )
    for row in rows:
        if row[34] + row[42] + row[50] != "...":
            raise InputError(f"x, y and z are not in columns 31 to 54 of {fields.quoted(row)}.")
    positions = [fields.vector([row[30:38], row[38:46], row[46:54]], row) for row in rows]
    sites = list(map(_site, rows, drawings.bond_lengths(positions, [row[12:16] for row in rows])))
    # Files without a cell carry one of 1 Å, or of nothing.
    periodic = cell and any(fields.number(edge, cell) > 1 for edge in cell[6:33].split())
    if periodic and cell[55:66].replace(" ", "") not in ("", "P1"):
        raise InputError(
            f"The space group {cell[55:66].strip()} implies atoms that are not listed. Remove the "
            "CRYST1 line for the molecule alone, or expand the cell to P 1."
        )
    clean = [f"{r[:76]}{chemical_symbols[s.number]:>2}" for r, s in zip(rows, sites, strict=True)]
    atoms = read_proteindatabank(io.StringIO("\n".join([cell if periodic else "", *clean])))
    if any(site.mass for site in sites):
        atoms.set_masses([site.mass for site in sites])
    if any(charges := [_charge(row) for row in rows]):
        atoms.info["charge"] = sum(charges)
    if not periodic and 1 not in atoms.numbers:  # as crystal structures come
        valences = list(map(drawings.usual_valence, atoms.numbers, charges))
        drawings.refuse_missing_hydrogens(atoms, {}, valences, spare=2)
    return atoms


def _site(row: str, nearest: float) -> Site:
    if symbol := row[76:78].strip():
        return fields.element(symbol, row)
    # In a name the element ends in column 14: ` CA ` is a carbon, and `CA  ` may be calcium.
    name = row[12:16]
    letters = re.sub(r"[^A-Za-z]", "", name)
    two = name[0].isalpha() or letters[1:2].islower() or letters.upper() in ("CL", "BR")
    crowded = name[0] == "H" and name[3] != " "  # as in HG21
    site = fields.element_or_first_letter(letters, nearest) if two and not crowded else None
    return site or fields.element(letters[:1], row)


def _charge(row: str) -> int:
    match = _CHARGE.fullmatch(row[78:80].strip())
    if match is None:
        raise InputError(f"{row[78:80]!r} in columns 79 and 80 is not a charge such as 1-.")
    sign = match[1] or match[3]
    return int(sign + (match[2] or "1")) if sign else int(match[2] or 0)
