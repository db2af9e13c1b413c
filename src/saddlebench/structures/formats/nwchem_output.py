"""NWChem output. ASE's reader drops the charge, the spin and the fixed atoms."""

import re
from functools import partial
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.units import Bohr

from saddlebench.arrays import Bools
from saddlebench.structures.electrons import Unknown
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.constraints import Constraints
from saddlebench.structures.formats.frame import Frame, assemble, set_isotopes
from saddlebench.structures.formats.nwchem_input import site_of_tag

_TABLE = re.compile(
    r"Output coordinates in \S+ \(scale by +(\S+).*\n\s*No\..*\n.*\n((?: *\d.*\n)+) *\n"
)
_CHARGE = re.compile(r"(?m)^ +(?:charge +=|Charge +:) *(\S+)")
_SPIN = re.compile(
    r"alpha electrons = *(\d+)\s+beta +electrons = *(\d+)|open shells += *(\d+)"
    r"|Spin multiplicity: *-?(\d+)"
)
_ENERGY = re.compile(r"Total (?:SCF|DFT) energy = *(\S+)")
_GRADIENT = re.compile(r"ENERGY GRADIENTS\s+atom .*\n.*\n((?: *\d.*\n)+)")
_UNBALANCED = 1e-3  # hartree/bohr, of the summed gradient; a coarse grid leaves less


def read_nwchem_output(text: str, path: Path) -> list[Frame]:
    tables = list(_TABLE.finditer(text))
    frames = []
    for table, end in zip(tables, [*(t.start() for t in tables[1:]), len(text)], strict=False):
        energy = _ENERGY.search(text, table.end(), end)
        build = partial(_atoms, table, text[:end])
        frames.append(Frame(build, fields.parse_number(energy[1]) if energy else None))
    return frames


def _atoms(table: re.Match[str], text: str) -> Atoms:
    """`text` runs up to the next geometry, so the last of each statement in it holds."""
    rows = [row.split() for row in table[2].splitlines()]
    unit = float(table[1]) * Bohr if abs(float(table[1]) * Bohr - 1) > 1e-5 else 1.0
    sites = [site_of_tag(row[1], row[1]) for row in rows]
    atoms = assemble(sites, [fields.vector(row[3:], " ".join(row), unit) for row in rows])
    listed = text[table.end() :].partition("Atomic Mass")[2].partition("Effective")[0]
    masses = dict(re.findall(r"(?m)^ +(\S+) +(\d+\.\d+) *$", listed))
    real = [row for row, site in zip(rows, sites, strict=True) if site.number]
    set_isotopes(atoms, [float(masses.get(row[1], 0)) for row in real], commonest=True)
    unknown = Unknown("The job ended before it printed its charge and spin")
    atoms.info = {"charge": unknown, "multiplicity": unknown}
    for charge in _CHARGE.findall(text)[-1:]:
        atoms.info["charge"] = fields.number(charge, "charge")
    for up, down, unpaired, multiplicity in _SPIN.findall(text)[-1:]:
        spins = abs(int(up) - int(down)) if up else int(unpaired or 0)
        atoms.info["multiplicity"] = int(multiplicity or spins + 1)
    constraints = Constraints(len(rows))
    for numbers in re.findall(r"fixed atoms +:([\d\s]+)", text)[-1:]:
        constraints.fix(numbers.split(), "fixed atoms")
    constraints.fixed[_inactive(table.string, len(rows))] = True
    constraints.others += re.findall(r"(?m)^.*(?:\bconstant|spring bond.*)[ \t]*$", text)
    return constraints.impose_fixed_atoms(atoms)


def _inactive(text: str, count: int) -> Bools:
    """`geometry:actlist` is not printed. But the other atoms get no gradient."""
    tables = [[row.split()[-3:] for row in found.splitlines()] for found in _GRADIENT.findall(text)]
    gradients = np.array([rows for rows in tables if len(rows) == count], float).reshape(
        -1, count, 3
    )
    without = abs(gradients).sum(axis=(0, 2)) == 0
    unbalanced = (abs(gradients.sum(axis=1)) > _UNBALANCED).any()
    return without & bool(unbalanced or 1 < without.sum() < count - 1)  # one may be a centre
