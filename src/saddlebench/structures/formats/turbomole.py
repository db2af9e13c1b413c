"""Turbomole's `coord`, with what xtb adds to it. ASE reads only positions in bohr."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.units import Bohr

from saddlebench.errors import InputError
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.frame import Constraints, Frame, assemble

_STATE_GROUPS = {"chrg": "chrg", "charge": "total_charge", "spin": "uhf", "uhf": "uhf"}
_Groups = dict[str, str]
"""The text after each `$name`."""


def read_turbomole(text: str, path: Path) -> list[Frame]:
    parts = re.split(r"(?m)^[ \t]*\$([\w-]+)", re.sub("#.*", "", text.lower()))
    if parts[1::2].count("coord") != 1:
        raise InputError("Expected one $coord group.")
    return [Frame(partial(_atoms, dict(zip(parts[1::2], parts[2::2], strict=True))))]


def _atoms(groups: _Groups) -> Atoms:
    if "file=" in groups["coord"]:
        raise InputError("Its $coord only names another file. Give that one.")
    options, *lines = groups["coord"].split("\n")
    fractional = "frac" in options
    unit = 1.0 if fractional else fields.length_unit(options, Bohr)
    sites, positions = [], []
    for line in filter(str.strip, lines):
        cells = line.split()
        positions.append(fields.vector(cells[:3], line, unit))
        label, flag = "".join(cells[3:4]), "".join(cells[4:])
        if label == "q":
            raise fields.ghost_error(line)
        if flag not in ("", "f", "xyz", "fxyz"):
            raise fields.constraint_error(line)
        sites.append(replace(fields.element(label, line), fixed="xyz" * bool(flag)))
    atoms = assemble(sites, positions)
    keys = re.findall(r"\b(charge|unpaired)\s*=\s*(\S+)", groups.get("eht", ""))
    keys += re.findall(r"\b(chrg|uhf)\s+(\S+)", groups.get("set", "").replace("spin", "uhf"))
    for group, key in _STATE_GROUPS.items():
        keys += [(key, cell) for cell in groups.get(group, "").split()[:1]]
    atoms.info = {key: fields.integer(cell, key) for key, cell in keys}
    _set_cell(atoms, groups)
    if fractional and not atoms.pbc.all():
        raise InputError("Fractional coordinates need $periodic 3.")
    if fractional:
        atoms.positions = atoms.positions @ atoms.cell.array
    constraints = Constraints(len(atoms))
    for line in fields.nonblank_lines(groups.get("fix", "")):
        key, _, listed = line.partition(":")
        if key.strip() != "atoms":
            raise InputError(f"Of $fix only `atoms:` is read, not {fields.quoted(line)}.")
        constraints.fix(listed.replace(",", " ").split(), line)
    return constraints.impose(atoms)


def _set_cell(atoms: Atoms, groups: _Groups) -> None:
    count = fields.integer(groups.get("periodic", "0"), "$periodic")
    if not count:
        return
    name = "lattice" if "lattice" in groups else "cell"
    body = groups.get(name, "")
    values = [fields.number(cell, f"${name}") for cell in re.sub(r"angs\w*|bohr", "", body).split()]
    expected = count**2 if name == "lattice" else count * (count + 1) // 2
    if count not in (1, 2, 3) or len(values) != expected:
        raise InputError(f"$periodic {count} needs a $lattice or $cell of that many dimensions.")
    cell = np.zeros((3, 3))
    if name == "lattice":
        cell[:count, :count] = np.reshape(values, (count, count))
    else:
        lengths, angles = [*values[:count], 1, 1][:3], [90, 90, 90, *values[count:]][-3:]
        try:
            cell[:count] = Cell.fromcellpar([*lengths, *angles])[:count]
        except (AssertionError, ValueError):
            raise InputError("The angles in $cell do not make a cell.") from None
    atoms.cell, atoms.pbc = cell * fields.length_unit(body, Bohr), np.arange(3) < count
