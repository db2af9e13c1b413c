"""Tripos MOL2, which ASE does not read."""

import re
from functools import partial
from pathlib import Path

from ase import Atoms

from saddlebench.errors import InputError
from saddlebench.structures.formats import drawings, fields
from saddlebench.structures.formats.frame import Frame, Site, assemble

_ORDERS = {"2": 2.0, "3": 3.0, "ar": 1.5}
_TYPE_CHARGES = {"n.4": 1.0, "o.co2": -0.5}
_ROUNDING = 0.05  # e, of a sum of partial charges


def read_mol2(text: str, path: Path) -> list[Frame]:
    records = re.split(r"@<tripos>molecule.*\n", re.sub(r"(?m)^[ \t]*#.*\n", "", text.lower()))
    return [Frame(partial(_atoms, record)) for record in records[1:]]


def _atoms(record: str) -> Atoms:
    header, *rest = re.split(r"@<tripos>(\w+)", record)
    sections = {
        name: list(filter(str.strip, body.split("\n")))
        for name, body in zip(rest[::2], rest[1::2], strict=True)
    }
    lines = sections.get("atom", [])
    if not re.search(rf"(?m)^\s*{len(lines)}(\s|$)", header):
        raise InputError(f"The record lists {len(lines)} atoms, which is not its atom count.")
    if "crysin" in sections:
        raise InputError("A MOL2 cell (CRYSIN) is not read. Remove it, or save the file as CIF.")
    sites: list[Site] = []
    positions, serials = [], {}
    for line in lines:
        cells = line.split()
        if len(cells) < 6:
            raise InputError(f"Expected an atom's number, name, x, y, z and type: {line[:60]!r}.")
        if (site := _site(cells[1], cells[5], line)).number:
            serials[cells[0]] = len(sites)
            sites.append(site)
            positions.append(fields.vector(cells[2:5], line))
    bonds = {
        (serials[cells[1]], serials[cells[2]]): _ORDERS.get(cells[3], 1.0)
        for cells in map(str.split, sections.get("bond", []))
        if len(cells) > 3 and cells[1] in serials and cells[2] in serials
    }
    charge = _charge(lines, sections.get("unity_atom_attr", []), sum(site.number for site in sites))
    atoms = assemble(sites, positions, charge=charge)
    drawings.refuse_drawing(atoms, bonds, marked_2d=False)
    valences = [drawings.usual_valence(site.number) for site in sites]
    spare = int(1 in atoms.numbers) + round(min(abs(charge or 0), 9))
    drawings.refuse_missing_hydrogens(atoms, bonds, valences, spare)
    return atoms


def _site(name: str, kind: str, line: str) -> Site:
    """Force fields write their own types, in which `ca` is a carbon; the name then tells."""
    if kind in ("du", "lp", "du.c"):
        return Site(0)
    by_type = fields.find_element(kind.partition(".")[0])
    by_name = fields.find_element(name)
    if by_type and ("." in kind or len(kind) == 1 or not by_name or name.startswith(kind)):
        return by_type
    if by_name is None or name[0] != kind[0]:
        return fields.element(kind, line)
    # Either `C1` of type `ca`, or a chlorine that someone named `C1`.
    return by_type if by_type and kind in ("cl", "br", "si") else by_name


def _charge(lines: list[str], attributes: list[str], protons: int) -> float | None:
    """The formal charges, else the sum of the partial ones, else what the types imply."""
    formal = [line for line in attributes if line.split()[0] == "charge"]
    if formal:
        return sum(fields.integer(line.split()[-1], line) for line in formal)
    partial_charges = [fields.number(line.split()[8], line) for line in lines if line.split()[8:]]
    total = sum(partial_charges)
    if abs(total) < _ROUNDING:  # some programs spread a neutral total over an ion as well
        implied = sum(_TYPE_CHARGES.get(line.split()[5], 0.0) for line in lines)
        total = 0.0 if (protons - implied) % 2 else implied  # acids get the types of their ions
    nearest = round(total, 0)
    return (nearest if abs(total - nearest) < _ROUNDING else round(total, 3)) or None
