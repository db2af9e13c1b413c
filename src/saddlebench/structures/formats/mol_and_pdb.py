"""MOL, SDF, MOL2 and PDB, which editors and databases save.

Such a file may hold a 2D drawing, or a molecule without its hydrogens, and is then refused.
"""

import io
import logging
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols, covalent_radii
from rdkit import Chem, rdBase
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from saddlebench.chemistry.graph import matrix_of, pieces_of
from saddlebench.errors import InputError
from saddlebench.structures.checks import MIN_DISTANCE, check_geometry
from saddlebench.structures.electrons import STATE_KEYS
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.fields import Site
from saddlebench.structures.formats.frame import Frame, assemble

_COUNTS = re.compile(r"[ \d]{2}\d[ \d]{2}\d[ \d]*(v[23]000)?\s*|.*v[23]000\s*", re.IGNORECASE)
_ITEM = re.compile(r"(?m)^>.*?<([^>\n]+)>.*\n(.*)")

_MOL2_ORDERS = {"2": 2.0, "3": 3.0, "ar": 1.5}
_TYPE_CHARGES = {"n.4": 1.0, "o.co2": -0.5}
_ROUNDING = 0.05  # e, of a sum of partial charges

_PDB_CHARGE = re.compile(r"([+-]?)(\d?)([+-]?)")

Bonds = Mapping[tuple[int, int], float]
"""Orders, by atom indices."""

_TWO_READINGS = re.compile("h.|c[^l]|n.|o.|p[abd]|sg")
"""Symbols that are also the names or types of atoms of their first letter."""
_VALENCES = {5: 3, 6: 4, 7: 3, 8: 2, 14: 4, 15: 3, 16: 2}
_PAULING = 0.3  # Å by which a bond shortens as its order grows e-fold
# As multiples of two covalent radii: a half-made bond, and one across an angle.
_CONTACT, _ACROSS_AN_ANGLE = 1.75, 1.3


def read_molfile(text: str, path: Path) -> list[Frame]:
    frames = []
    for record in filter(str.strip, re.split(r"(?m)^\$\$\$\$.*\n?", text)):
        items = {key.lower().replace(" ", "_"): cell.strip() for key, cell in _ITEM.findall(record)}
        energy = fields.parse_number(items.get("energy", ""))
        frames.append(Frame(partial(_molfile_atoms, record, items), energy))
    return frames


def _molfile_atoms(record: str, items: dict[str, str]) -> Atoms:
    lines = [line.rstrip() for line in record.split("\n")]
    # An empty title line is easily lost, and a blank line easily gained.
    at = next((n for n in (3, 2, 4, 1, 5) if _COUNTS.fullmatch("".join(lines[n : n + 1]))), None)
    if at is None:
        raise InputError("Line 4 of a MOL record should hold the numbers of atoms and bonds.")
    if "M  END" not in lines:
        raise InputError("The record lacks `M  END`, so it may be cut short above its charges.")
    # Programs differ in where they put the version, and RDKit wants it in its columns.
    lines[at] = f"{lines[at][:6]:34}V{3000 if '3000' in lines[at] else 2000}"
    table = "\n".join(lines[at : lines.index("M  END") + 1]).replace("-\nM  V30 ", "")
    molecule, positions = _connection_table(table)
    charges = [atom.GetFormalCharge() for atom in molecule.GetAtoms() if atom.GetFormalCharge()]
    sites, valences, radicals = [], [], 0
    for atom in molecule.GetAtoms():
        number, isotope = atom.GetAtomicNum(), atom.GetIsotope()
        if not number:
            raise InputError("The record has a dummy or query atom. Remove it.")
        sites.append(Site(number, fields.isotope_mass(number, isotope) if isotope else None))
        usual = _usual_valence(number, atom.GetFormalCharge()) - atom.GetNumRadicalElectrons()
        has_own = atom.GetNoImplicit() and not atom.HasQuery()
        valences.append(atom.GetTotalValence() if has_own else max(0, usual))
        radicals += atom.GetNumRadicalElectrons()
    bonds = {
        (bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()): bond.GetBondTypeAsDouble() or 1.0
        for bond in molecule.GetBonds()
    }
    atoms = assemble(sites, positions, charge=sum(charges) if charges else None)
    stated = {key: value for key, value in items.items() if key in STATE_KEYS}
    if charges and (item := stated.pop("charge", None)):
        stated["total_charge"] = item  # so that a disagreement is seen
    if radicals and not stated.keys() - {"charge", "total_charge"}:
        # RDKit reads a singlet centre, which has the code 1, as it does a triplet.
        codes = [code for line in lines if line.startswith("M  RAD") for code in line.split()[4::2]]
        singlets = [*codes, *re.findall(r"\bRAD=(\d)", table.upper())].count("1")
        atoms.info["multiplicity"] = 1 + radicals - 2 * singlets
    atoms.info |= stated
    _refuse_drawing(atoms, bonds, marked_2d=lines[max(0, at - 2)][20:22].upper() == "2D")
    pieces, apart = pieces_of(matrix_of(bonds, len(atoms))), atoms.copy()
    if pieces.any():  # RDKit builds the molecules of one record on top of each other
        atoms.info["pieces"] = " ".join(["of", *map(str, pieces)])
        overlap = pdist(atoms.positions).min() < MIN_DISTANCE
        apart.positions[:, 0] += 100 * overlap * pieces
    _refuse_missing_hydrogens(apart, bonds, valences, spare=int(1 in atoms.numbers))
    return atoms


def _connection_table(table: str) -> tuple[Chem.Mol, list[list[float]]]:
    """Return RDKit's molecule and the positions, with a check on what RDKit misreads in silence."""
    supplier = Chem.SDMolSupplier()
    with rdBase.BlockLogs(), rdBase.CaptureErrorLog() as log:
        supplier.SetData(f"\n\n\n{table}\n", sanitize=False, removeHs=False)
        molecule = next(supplier, None)
    if molecule is None:
        cause = [*re.findall(r"(?:ERROR: |\] (?=Unexpected))(.*)", log.messages), ""][0]
        raise InputError(f"The record breaks the format, whose columns are fixed. {cause}")
    molecule.UpdatePropertyCache(strict=False)
    for line in re.findall(r"(?m)^\s*M\s+(?:CHG|RAD|ISO).*", table):
        pairs = len(line.split()[3::2])
        if not re.fullmatch(rf"M  [A-Z]+{pairs:3}( [ \d-]{{3}}){{{2 * pairs}}}", line):
            raise InputError(f"{line!r} does not hold as many pairs as it says, in its columns.")
    # RDKit would read the coordinate `0,8`, or one outside its columns, as 0.
    if block := re.search(r"(?s)BEGIN ATOM\n(.*?)M  V30 END ATOM", table):
        return molecule, [fields.vector(row.split()[4:7], row) for row in block[1].splitlines()]
    rows = table.split("\n")[1 : 1 + molecule.GetNumAtoms()]
    for atom, row in zip(molecule.GetAtoms(), rows, strict=True):
        if not re.fullmatch(r".{30} .{1,3}([ -]\d(  \d.*)?)?", row):
            raise InputError(f"The element and charge are not in their columns in {row!r}.")
        if row[36:39] == "  4" and not re.search("M  (CHG|RAD)", table):  # a radical, the old way
            atom.SetNumRadicalElectrons(1)
    return molecule, [fields.vector([row[:10], row[10:20], row[20:30]], row) for row in rows]


def read_mol2(text: str, path: Path) -> list[Frame]:
    records = re.split(r"(?i)@<tripos>molecule.*\n", re.sub(r"(?m)^[ \t]*#.*\n", "", text))
    return [Frame(partial(_mol2_atoms, record)) for record in records[1:]]


def _mol2_atoms(record: str) -> Atoms:
    header, *rest = re.split(r"(?i)@<tripos>(\w+)", record)
    sections = {
        name.lower(): fields.nonblank_lines(body)
        for name, body in zip(rest[::2], rest[1::2], strict=True)
    }
    lines = sections.get("atom", [])
    if not re.search(rf"(?m)^\s*{len(lines)}(\s|$)", header):
        raise InputError(f"The record lists {len(lines)} atoms, which is not its atom count.")
    for line in lines:
        if len(line.split()) < 6:
            raise InputError(f"Expected an atom's number, name, x, y, z and type: {line[:60]!r}.")
    real = [line for line in lines if line.split()[5].lower() not in ("du", "lp", "ep", "du.c")]
    positions = [fields.vector(line.split()[2:5], line) for line in real]
    lengths = _bond_lengths(positions, [line.split()[1] for line in real])
    sites = list(map(_mol2_site, real, lengths))
    serials = {line.split()[0]: index for index, line in enumerate(real)}
    bonds = {
        (serials[cells[1]], serials[cells[2]]): _MOL2_ORDERS.get(cells[3].lower(), 1.0)
        for cells in map(str.split, sections.get("bond", []))
        if len(cells) > 3 and cells[1] in serials and cells[2] in serials
    }
    charge = _mol2_charge(
        lines, sections.get("unity_atom_attr", []), sum(site.number for site in sites)
    )
    atoms = assemble(sites, positions, charge=charge)
    _refuse_drawing(atoms, bonds, marked_2d=False)
    valences = [_usual_valence(site.number) for site in sites]
    spare = int(1 in atoms.numbers) + round(min(abs(charge or 0), 9))
    _refuse_missing_hydrogens(atoms, bonds, valences, spare)
    return atoms


def _mol2_site(line: str, nearest: float) -> Site:
    """A SYBYL type starts with the element. A force field's starts with its first letter."""
    _, name, _, _, _, kind, *_ = line.split()
    by_type = fields.find_element(kind.partition(".")[0])
    if by_type and ("." in kind or (kind.isalpha() and kind.istitle())):
        return by_type
    letters = kind.lstrip("0123456789")  # Amber has 2C
    if letters[:1].lower() != name.lstrip("0123456789")[:1].lower() and not by_type:
        letters = name  # a type of the user's own, such as M1 for a metal
    elif kind.lower() not in ("cl", "br", "si") and kind[:1].lower() in "hcnops":
        # `ca` on C1 is a carbon, however far its neighbours are.
        letters = letters if name[:2].lower() == letters[:2].lower() else letters[:1]
    site = _element_or_first_letter(letters, nearest)
    return site if site and site.number else fields.element(kind, line)


def _mol2_charge(lines: list[str], attributes: list[str], protons: int) -> float | None:
    """Sum the formal charges, or else the partial ones, or else those that the types imply."""
    formal = [line for line in attributes if line.lower().split()[0] == "charge"]
    if formal:
        return sum(fields.integer(line.split()[-1], line) for line in formal)
    partial_charges = [fields.number(line.split()[8], line) for line in lines if line.split()[8:]]
    total = sum(partial_charges)
    if abs(total) < _ROUNDING:  # some programs spread a neutral total over an ion as well
        implied = sum(_TYPE_CHARGES.get(line.lower().split()[5], 0.0) for line in lines)
        total = 0.0 if (protons - implied) % 2 else implied  # acids get the types of their ions
    nearest = round(total, 0)
    return (nearest if abs(total - nearest) < _ROUNDING else round(total, 3)) or None


def read_pdb(text: str, path: Path) -> list[Frame]:
    frames = []
    cell = ""  # written once, it holds for every model
    for model in re.split(r"(?m)^(?:END|MODEL).*", text):
        lines = model.split("\n")
        cell = next((line for line in lines if line.startswith("CRYST1")), cell)
        if rows := [line.ljust(80) for line in lines if line.startswith(("ATOM", "HETATM"))]:
            frames.append(Frame(partial(_pdb_atoms, rows, cell)))
    return frames


def _pdb_atoms(rows: list[str], cell: str) -> Atoms:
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
    sites = list(map(_pdb_site, rows, _bond_lengths(positions, [row[12:16] for row in rows])))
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
    if any(charges := [_pdb_charge(row) for row in rows]):
        atoms.info["charge"] = sum(charges)
    if not periodic and 1 not in atoms.numbers:  # as crystal structures come
        valences = list(map(_usual_valence, atoms.numbers, charges))
        _refuse_missing_hydrogens(atoms, {}, valences, spare=2)
    return atoms


def _pdb_site(row: str, nearest: float) -> Site:
    if symbol := row[76:78].strip():
        return fields.element(symbol, row)
    # In a name the element ends in column 14: ` CA ` is a carbon, and `CA  ` may be calcium.
    name = row[12:16]
    letters = re.sub(r"[^A-Za-z]", "", name)
    two = name[0].isalpha() or letters[1:2].islower() or letters.upper() in ("CL", "BR")
    crowded = name[0] == "H" and name[3] != " "  # as in HG21
    site = _element_or_first_letter(letters, nearest) if two and not crowded else None
    return site or fields.element(letters[:1], row)


def _pdb_charge(row: str) -> int:
    match = _PDB_CHARGE.fullmatch(row[78:80].strip())
    if match is None:
        raise InputError(f"{row[78:80]!r} in columns 79 and 80 is not a charge such as 1-.")
    sign = match[1] or match[3]
    return int(sign + (match[2] or "1")) if sign else int(match[2] or 0)


def _bond_lengths(positions: list[list[float]], names: list[str]) -> list[float]:
    """Return each atom's shortest distance in Å, as if its hydrogens were carbons."""
    if len(positions) < 2:
        return [np.inf] * len(positions)
    distances, found = KDTree(positions).query(positions, k=range(2, min(len(positions), 5) + 1))
    hydrogen = np.array([name.lstrip(" 0123456789")[:1] in "Hh" for name in names])
    longer = (covalent_radii[6] - covalent_radii[1]) * (hydrogen[found] & ~hydrogen[:, None])
    return (distances + longer).min(axis=1).tolist()


def _element_or_first_letter(label: str, nearest: float) -> Site | None:
    """Force fields and PDB names spell hydrogen `HO` and carbon `CA`, so the bond length decides.

    nearest: in Å, as `_bond_lengths` gives it.
    """
    letters = re.sub("[^a-z]", "", label.lower())
    both = fields.find_element(letters[:2]) if letters[1:] else None
    longest = 1.9 if letters[:1] in "ps" else 1.65  # a metal's bonds are longer
    bonded = nearest < longest and _TWO_READINGS.fullmatch(letters[:2])
    return both if both and not bonded else fields.find_element(letters[:1])


def _usual_valence(number: int, charge: int = 0) -> int:
    """An ion has the valence of the element that it is isoelectronic with."""
    return _VALENCES.get(number - charge, 0) if number in _VALENCES else 0


def _refuse_drawing(atoms: Atoms, bonds: Bonds, marked_2d: bool) -> None:
    """A flat molecule can be real, but not with its bonds to hydrogen as long as the others."""
    if not len(atoms) or atoms.positions[:, 2].any():
        return
    lengths = [atoms.get_distance(*pair) for pair in bonds]
    kinds = {1 in atoms.numbers[list(pair)] for pair in bonds}
    if marked_2d or (len(kinds) == 2 and len(bonds) > 2 and np.ptp(lengths) < 0.01):
        raise InputError("It is a 2D drawing, not a geometry. Save it with 3D coordinates.")


def _refuse_missing_hydrogens(atoms: Atoms, bonds: Bonds, valences: list[int], spare: int) -> None:
    """Count the open valences, of which `spare` may be radicals or ions that the file cannot mark.

    Near a saddle a bond table is unreliable, so close atoms count as bonded too.
    """
    check_geometry(atoms)
    radii = covalent_radii[atoms.numbers]
    lengths, single = atoms.get_all_distances(), radii[:, None] + radii
    np.fill_diagonal(lengths, np.inf)
    listed = np.zeros_like(lengths)
    for (first, second), order in bonds.items():
        listed[first, second] = listed[second, first] = order
    bonded = (listed > 0) | (lengths < 1.15 * single)
    missing = {}
    for index in np.flatnonzero(valences):
        reach = np.where(bonded[bonded[index]].any(axis=0), _ACROSS_AN_ANGLE, _CONTACT)
        by_length = np.exp((single[index] - lengths[index]) / _PAULING).clip(1, 3)
        orders = np.maximum(listed[index], by_length * (lengths[index] < reach * single[index]))
        if (count := int(valences[index] - orders.sum() + 0.35)) > 0:
            missing[f"{atoms.symbols[index]}{index}"] = count
    names = " ".join(list(missing)[:6])
    if sum(missing.values()) > spare:
        raise InputError(
            f"Hydrogens are missing, on {names}. Add them; or, if the atoms are all there, save "
            "the structure as XYZ with its charge and multiplicity."
        )
    if missing:
        logging.getLogger(__name__).warning("A valence is open on %s. Is a hydrogen lost?", names)
