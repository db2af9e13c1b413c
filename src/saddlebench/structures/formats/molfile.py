"""MOL and SDF, V2000 and V3000. ASE reads only the positions of the first V2000 record."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ase import Atoms
from ase.data import atomic_masses
from scipy.spatial.distance import pdist

from saddlebench.chemistry.graph import matrix_of, pieces_of
from saddlebench.errors import InputError
from saddlebench.structures.checks import MIN_DISTANCE
from saddlebench.structures.electrons import STATE_KEYS
from saddlebench.structures.formats import drawings, fields
from saddlebench.structures.formats.frame import Frame, Site, assemble

_COUNTS = re.compile(r"[ \d]{2}\d[ \d]{2}\d[ \d]*(v[23]000)?\s*|.*v[23]000\s*", re.IGNORECASE)
_UNPAIRED = {1: 0, 2: 1, 3: 2}  # by RAD: singlet, doublet, triplet
_ORDERS = {2: 2.0, 3: 3.0, 4: 1.5}
_ITEM = re.compile(r"(?m)^>.*?<([^>\n]+)>.*\n(.*)")


@dataclass
class _Atom:
    site: Site
    position: list[float]
    marks: dict[str, int]
    """CHG, RAD, MASS and VAL, as V3000 names them."""


def read_molfile(text: str, path: Path) -> list[Frame]:
    frames = []
    for record in filter(str.strip, re.split(r"(?m)^\$\$\$\$.*\n?", text)):
        items = {key.lower().replace(" ", "_"): cell.strip() for key, cell in _ITEM.findall(record)}
        energy = fields.parse_number(items.get("energy", ""))
        frames.append(Frame(partial(_atoms, record.split("\n"), items), energy))
    return frames


def _atoms(lines: list[str], items: dict[str, str]) -> Atoms:
    # An empty title line is easily lost, and a blank line easily gained.
    at = next((n for n in (3, 2, 4, 1, 5) if _COUNTS.fullmatch("".join(lines[n : n + 1]))), None)
    if at is None:
        raise InputError("Line 4 of a MOL record should hold the numbers of atoms and bonds.")
    if not any(line.split() == ["M", "END"] for line in lines):
        raise InputError("The record lacks `M  END`, so it may be cut short above its charges.")
    table, bonds = (_v3000 if "V3000" in lines[at].upper() else _v2000)(lines[at:])
    sites, valences, unpaired = [], [], []
    for atom in table:
        site, marks = atom.site, atom.marks
        if not site.number:
            raise InputError("The record has a dummy or query atom. Remove it.")
        if marks.get("MASS"):
            site = replace(site, mass=fields.isotope_mass(site.number, marks["MASS"]))
        sites.append(site)
        radical = marks.get("RAD", 0)
        unpaired += [_UNPAIRED[radical]] if radical in _UNPAIRED else []
        usual = drawings.usual_valence(site.number, marks.get("CHG", 0))
        usual = max(0, usual - {0: 0, 2: 1}.get(radical, 2))
        valences.append(max(0, marks["VAL"]) % 15 if marks.get("VAL") else usual)
    charges = [atom.marks["CHG"] for atom in table if atom.marks.get("CHG")]
    atoms = assemble(sites, [a.position for a in table], charge=sum(charges) if charges else None)
    stated = {key: value for key, value in items.items() if key in STATE_KEYS}
    if charges and (item := stated.pop("charge", None)):
        stated["total_charge"] = item  # so that a disagreement is seen
    if unpaired and not stated.keys() - {"charge", "total_charge"}:
        atoms.info["multiplicity"] = 1 + sum(unpaired)
    atoms.info |= stated
    drawings.refuse_drawing(atoms, bonds, marked_2d=lines[max(0, at - 2)][20:22].upper() == "2D")
    pieces, apart = pieces_of(matrix_of(bonds, len(atoms))), atoms.copy()
    if pieces.any():  # RDKit builds the molecules of one record on top of each other
        atoms.info["pieces"] = " ".join(["of", *map(str, pieces)])
        overlap = pdist(atoms.positions).min() < MIN_DISTANCE
        apart.positions[:, 0] += 100 * overlap * pieces
    drawings.refuse_missing_hydrogens(apart, bonds, valences, spare=int(1 in atoms.numbers))
    return atoms


def _v2000(lines: list[str]) -> tuple[list[_Atom], drawings.Bonds]:
    n_atoms, n_bonds = _three_numbers(lines[0])[:2]
    if not 0 <= n_atoms <= n_atoms + n_bonds < len(lines):
        raise InputError(f"The record is too short for {n_atoms} atoms and {n_bonds} bonds.")
    table = [_v2000_atom(line) for line in lines[1 : 1 + n_atoms]]
    bonds = {}
    for line in lines[1 + n_atoms : 1 + n_atoms + n_bonds]:
        first, second, order = _three_numbers(line)
        bonds[_index(first, table, line), _index(second, table, line)] = _ORDERS.get(order, 1.0)
    rest = [line for line in lines[1 + n_atoms + n_bonds :] if line.strip()]
    if rest and rest[0].split()[0] not in ("M", "A", "V", "G", "S"):
        raise InputError(f"The counts of atoms and bonds leave over {fields.quoted(rest[0])}.")
    properties = [line for line in rest if re.match(r"M\s+(CHG|RAD|ISO)", line)]
    if any("ISO" not in line for line in properties):  # they replace the whole charge column
        for atom in table:
            atom.marks |= {"CHG": 0, "RAD": 0}
    for line in properties:
        _, key, *cells = line.split()
        values = [fields.integer(cell, line) for cell in cells]
        if not values or len(values) != 1 + 2 * values[0]:
            raise InputError(f"{fields.quoted(line)} does not hold as many pairs as it says.")
        for serial, value in zip(values[1::2], values[2::2], strict=True):
            table[_index(serial, table, line)].marks["MASS" if key == "ISO" else key] = value
    return table, bonds


def _three_numbers(line: str) -> list[int]:
    """Read three columns of width 3, which touch from 100 on."""
    cells = line.split()
    if any(len(cell) > 3 for cell in cells[:2]):
        cells = [line[:3], line[3:6], line[6:9]]
    return [
        fields.integer(cell if cell.strip() else "0", line) for cell in [*cells, "", "", ""][:3]
    ]


def _v2000_atom(line: str) -> _Atom:
    cells = re.sub(r"(?<=\d)-", " -", line).split()
    position = fields.vector(cells[:3], line)
    site = fields.element("".join(cells[3:4]), line)
    shift, code, *_, valence = (fields.integer(c, line) for c in [*cells[4:], *"000000"][:6])
    marks = {"CHG": 4 - code if code else 0, "RAD": 2 * (code == 4), "VAL": valence}
    marks["MASS"] = round(atomic_masses[site.number]) + shift if shift else 0
    return _Atom(site, position, marks)


def _v3000(lines: list[str]) -> tuple[list[_Atom], drawings.Bonds]:
    text = "".join(re.findall(r"(?m)^M\s+V30 (.*\n)", "\n".join(lines)))
    text = re.sub(r"- *\n", "", text)  # a line that goes on

    def rows(name: str) -> list[str]:
        block = re.search(rf"(?s)BEGIN {name}(.*?)END {name}", text)
        return list(filter(str.strip, block[1].split("\n"))) if block else []

    table, serials, bonds = [], {}, {}
    for line in rows("ATOM"):
        cells = line.split()
        position = fields.vector(cells[2:5], line)
        marks = re.findall(r"\b(CHG|RAD|MASS|VAL)=(\S+)", line.upper())
        stated = {key: fields.integer(value, line) for key, value in marks}
        table.append(_Atom(fields.element(cells[1], line), position, stated))
        serials[cells[0]] = len(table)
    if not re.search(rf"COUNTS\s+{len(table)}\s", text):
        raise InputError(f"The record lists {len(table)} atoms, which is not what COUNTS says.")
    for line in rows("BOND"):
        _, order, *ends = [*line.split(), "", "", ""][:4]
        first, second = (_index(serials.get(end, 0), table, line) for end in ends)
        bonds[first, second] = _ORDERS.get(fields.integer(order, line), 1.0)
    return table, bonds


def _index(serial: int, table: list[_Atom], line: str) -> int:
    if not 1 <= serial <= len(table):
        raise InputError(f"{fields.quoted(line)} names an atom that is not there.")
    return serial - 1
