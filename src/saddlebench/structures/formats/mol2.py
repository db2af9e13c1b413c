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
    records = re.split(r"(?i)@<tripos>molecule.*\n", re.sub(r"(?m)^[ \t]*#.*\n", "", text))
    return [Frame(partial(_atoms, record)) for record in records[1:]]


def _atoms(record: str) -> Atoms:
    header, *rest = re.split(r"(?i)@<tripos>(\w+)", record)
    sections = {
        name.lower(): list(filter(str.strip, body.split("\n")))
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
    sites = list(
        map(_site, real, drawings.bond_lengths(positions, [line.split()[1] for line in real]))
    )
    serials = {line.split()[0]: index for index, line in enumerate(real)}
    bonds = {
        (serials[cells[1]], serials[cells[2]]): _ORDERS.get(cells[3].lower(), 1.0)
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


def _site(line: str, nearest: float) -> Site:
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
    site = fields.element_or_first_letter(letters, nearest)
    return site if site and site.number else fields.element(kind, line)


def _charge(lines: list[str], attributes: list[str], protons: int) -> float | None:
    """The formal charges, else the sum of the partial ones, else what the types imply."""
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
