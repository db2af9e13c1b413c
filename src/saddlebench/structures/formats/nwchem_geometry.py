"""One `geometry` block of an NWChem input."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.data import atomic_names
from ase.units import Bohr

from saddlebench.arrays import Floats
from saddlebench.errors import InputError
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.constraints import Constraints
from saddlebench.structures.formats.frame import Site
from saddlebench.structures.formats.xyz import labelled_rows
from saddlebench.structures.formats.zmatrix import atoms_of_rows

_UNITS = {
    r"au|a\.u\.|atomic|bohrs?": Bohr,
    "nm|nanometers?": 10.0,
    "pm|picometers?": 0.01,
    r"an|ang\w*": 1.0,
}
_OPTION = re.compile(
    r"units?|(no)?(print|auto[sz]\w*|cent\w+)|xyz|bqbq|nuc\w*|[\d.]+([de][+-]?\d+)?"
)
_INNER = r"(?ms)^{}\b(.*?)$(.*?)^z?end\b.*?$"
_MASS = re.compile(r"\smass\s+(\S+)")
_SIZES = {"bond": 2, "angle": 3, "torsion": 4}


def geometry_name(header: str) -> str:
    words = [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', header.lower())][1:]
    named = (w for w in words if not (_OPTION.fullmatch(w) or re.fullmatch("|".join(_UNITS), w)))
    return next(named, "geometry")


def _unit(header: str) -> float:
    words = header.lower().split()
    return next(
        (unit for rule, unit in _UNITS.items() for w in words if re.fullmatch(rule, w)), 1.0
    )


def read_geometry(block: list[str], path: Path) -> tuple[Atoms, Constraints]:
    header, *lines = block
    for at, line in enumerate(lines):
        if line.lower().startswith("load "):
            if len(line.split()) != 2 and line.lower().split()[1:-1] != ["format", "xyz"]:
                raise InputError(f"Only a whole XYZ file is loaded, not {fields.quoted(line)}.")
            labels, positions = labelled_rows(path.parent / line.split()[-1].strip('"'))
            loaded = zip(labels, positions.tolist(), strict=True)
            lines[at] = "\n".join(f"{label} {x} {y} {z}" for label, (x, y, z) in loaded)
    text = "\n".join(lines).lower()
    system, held = (re.search(_INNER.format(name), text) for name in ("system", "zcoord"))
    text = re.sub(_INNER.format("(?:system|zcoord)"), "", text)
    rows: list[str] = []
    defining = False
    for line in filter(None, text.split("\n")):
        word, *cells = line.split()
        if word == "constants":
            raise fields.constraint_error(line)
        if word == "symmetry":
            if [cell for cell in cells if cell != "group"][:1] not in (["c1"], ["p1"]):
                raise InputError(
                    f"{fields.quoted(line)} may imply atoms that are not listed. List all the "
                    "atoms, and remove that line."
                )
        elif word in ("variables", "zmatrix", "zmat", "zmt", "end", "zend"):
            defining = word == "variables"
        elif "charge" in cells:
            raise fields.ghost_error(line)
        else:
            rows.append(re.sub(r"[\s=]+", "=", line, count=1) if defining else line)
    # The mass goes onto the tag, so that only coordinates follow it.
    rows = [
        re.sub(r"^\S+", rf"\g<0>@{mass[1]}", _MASS.sub("", row))
        if (mass := _MASS.search(row))
        else row
        for row in rows
    ]
    atoms = atoms_of_rows(rows, site_of_tag, 1.0 if system else _unit(header))
    if system:
        atoms.cell, atoms.pbc = _cell(f"{system[1]} {header}", system[2]), True
        atoms.positions = atoms.positions @ atoms.cell.array
    constraints = Constraints(sum("=" not in row for row in rows))
    for line in held[2].strip().split("\n") if held else []:
        word, *cells = line.split()
        size = _SIZES.get(word, 0)
        value = [cell for cell in cells[size : size + 1] if fields.parse_number(cell) is not None]
        if size and "constant" in cells:
            scale = _unit(header) if size == 2 else 1.0
            constraints.hold(
                cells[:size], line, *(repr(fields.number(v, line) * scale) for v in value)
            )
        elif value or "constant" in cells:  # a value alone moves the atoms
            constraints.others.append(line)
    return atoms, constraints


def site_of_tag(tag: str, line: str) -> Site:
    """A tag starts with an element's name or symbol."""
    name, _, mass = tag.lower().partition("@")
    if name.startswith("bq"):
        raise fields.ghost_error(line)
    spelt = (n for n, full in enumerate(atomic_names) if n and name.startswith(full.lower()))
    number = next(spelt, 0)
    site = Site(number) if number else fields.leading_element(name)
    return replace(site, mass=fields.number(mass, line)) if mass else site


def _cell(header: str, body: str) -> Floats:
    if header.split()[0] != "crystal":
        raise InputError("Of periodic systems, only `system crystal` is read.")
    cells, unit = body.split(), _unit(header)
    if cells[0] == "lattice_vectors":
        return np.reshape([fields.number(cell, body) * unit for cell in cells[1:]], (3, 3))
    values = {
        key: fields.number(cell, key) for key, cell in zip(cells[::2], cells[1::2], strict=True)
    }
    lengths = [values[f"lat_{axis}"] * unit for axis in "abc"]
    return Cell.fromcellpar(lengths + [values.get(a, 90) for a in ("alpha", "beta", "gamma")]).array
