"""NWChem's input and output. ASE drops the charge, the spin and the fixed atoms."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.data import atomic_names
from ase.units import Bohr

from saddlebench.arrays import Bools, Floats
from saddlebench.errors import InputError
from saddlebench.structures.electrons import SPIN_NAMES, Unknown
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.fields import Site
from saddlebench.structures.formats.frame import (
    Constraints,
    Frame,
    assemble,
    read_rows,
    set_isotopes,
    two_ends,
)
from saddlebench.structures.formats.xyz import labelled_rows

_MODULES = dict.fromkeys(("dft", "sodft", "tddft"), "dft") | {"mcscf": "mcscf", "xtb": "xtb"}
_MODULES |= dict.fromkeys(("pspw", "band", "paw"), "nwpw")
"""Where a theory takes its spin from. Any other starts from `scf`."""
_SPIN_ENTRIES = {"scf": "scf:nopen", "dft": "dft:mult", "nwpw": "nwpw:mult", "xtb": "xtb:uhf"}
_SPIN_ENTRIES["mcscf"] = "mcscf:multiplicity"
_TYPES = ("integer", "real", "double", "string")
_OF_AN_EARLIER_JOB = Unknown("With `restart`, what it does not state is that of an earlier job")
_INNER_BLOCKS = ("zmatrix", "zmat", "zmt", "zcoord", "system")
_OPTION = re.compile(
    r"units?|(no)?(print|auto[sz]\w*|cent\w+)|xyz|bqbq|nuc\w*|[\d.]+([de][+-]?\d+)?|"
    + "|".join(fields.LENGTH_UNITS)
)
_INNER = r"(?ms)^{}\b(.*?)$(.*?)^z?end\b.*?$"
_SIZES = {"bond": 2, "angle": 3, "torsion": 4}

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
_FIXED = re.compile(r"Constraints Module[\s\S]{0,400}?fixed atoms +:([\d\s]+)")  # the loaded set
_UNBALANCED = 1e-3  # hartree/bohr, of the summed gradient; a coarse grid leaves less


@dataclass(frozen=True)
class _Job:
    """What the directives have set so far. They take effect in turn, so each task has its own."""

    geometries: dict[str, list[str]]
    chosen: str
    charge: str | None
    multiplicity: int | Unknown | None
    constraints: tuple[str, ...]
    active: str


def read_nwchem_input(text: str, path: Path) -> list[Frame]:
    text = re.sub(r'(?i)\btitle[ \t]+("[^"\n]*"|[^;\n]*)|#.*', "", text)
    lines = filter(None, map(str.strip, re.split("[;\n]", re.sub(r"\\[ \t]*\n", " ", text))))
    geometries: dict[str, list[str]] = {}
    constraints: dict[str, tuple[str, ...]] = {}
    entries: dict[str, str] = {}  # NWChem's database, which `set` and `unset` reach directly
    tasks, module = [], ""

    def job(module: str | None) -> _Job:
        """Without a task, the spin is that of any module."""
        spins = (
            abs(fields.integer(entries[key], key)) + (not key.endswith(("mult", "multiplicity")))
            for name, key in _SPIN_ENTRIES.items()
            if key in entries and module in (None, name)
        )
        unstated = _OF_AN_EARLIER_JOB if "restart" in entries else None
        return _Job(
            dict(geometries),
            entries.get("geometry", "geometry"),
            entries.get("charge", unstated),
            next(spins, unstated),
            constraints.get(entries.get("constraints", "default"), ()),
            entries.get("geometry:actlist", "*"),
        )

    for line in lines:
        word, *cells = line.lower().replace('"', "").split() or [""]
        if word == "geometry":
            if "adjust" in cells:
                raise InputError("`geometry adjust` is not read. Put its zcoord in the geometry.")
            geometries[_geometry_name(line)] = [line, *_block(lines)]
        elif word == "constraints":
            name = " ".join(cells) or "default"
            for row in map(str.lower, _block(lines)):
                constraints[name] = () if row == "clear" else (*constraints.get(name, ()), row)
        elif word in ("charge", "restart"):
            entries[word] = "".join(cells)
        elif word == "set" and cells:
            entries[cells[0]] = " ".join(cell for cell in cells[1:] if cell not in _TYPES)
        elif word == "unset" and cells:
            entries = {key: v for key, v in entries.items() if not fnmatchcase(key, cells[0])}
        elif word in (*_SPIN_ENTRIES, *_MODULES) and word not in ("pspw", "band", "paw"):
            module = word
        elif word in SPIN_NAMES and module in ("scf", "mcscf"):  # elsewhere, of excited states
            entries[_SPIN_ENTRIES[module]] = str(SPIN_NAMES.index(word) + (module == "mcscf"))
        elif word in ("nopen", "mult", "multiplicity") or (module, word) == ("xtb", "uhf"):
            entries[_SPIN_ENTRIES.get(module, module)] = "".join(cells[:1])
        elif word == "task" and cells[:1] != ["shell"] and geometries:
            theory = "".join(cells[:1])
            on_dft = theory == "tce" and "scf:nopen" not in entries
            tasks.append(job("dft" if on_dft else _MODULES.get(theory, "scf")))
    tasks = tasks or [job(None)]
    if "endgeom" in geometries:
        last = replace(tasks[-1], geometries=geometries)
        names = [name for name in (last.chosen, "endgeom", "midgeom") if name in geometries]
        return two_ends(*(Frame(partial(_input_atoms, last, name, path)) for name in names))
    distinct = [task for at, task in enumerate(tasks) if task not in tasks[:at]]
    return [Frame(partial(_input_atoms, task, task.chosen, path)) for task in distinct]


def _block(lines: Iterator[str]) -> list[str]:
    block: list[str] = []
    depth = 1
    for line in lines:
        word = line.split()[0].lower()
        depth += (word in _INNER_BLOCKS) - (word in ("end", "zend"))
        if not depth:
            return block
        block.append(line)
    raise InputError("A block has no `end`, so the file may be cut short.")


def _input_atoms(job: _Job, name: str, path: Path) -> Atoms:
    if name not in job.geometries:
        raise InputError(f"It has no geometry named {name!r}.")
    atoms, constraints = _geometry(job.geometries[name], path)
    if job.charge is not None:
        is_known = not isinstance(job.charge, Unknown)
        atoms.info["charge"] = fields.number(job.charge, "charge") if is_known else job.charge
    if job.multiplicity is not None:
        atoms.info["multiplicity"] = job.multiplicity
    inactive = Constraints(len(constraints.fixed))
    inactive.fix(job.active.split(), "set geometry:actlist")
    for line in job.constraints:
        if line.split()[:2] == ["fix", "atom"]:
            constraints.fix(line.split()[2:], line)
        else:
            constraints.others.append(line)
    constraints.fixed |= ~inactive.fixed
    return constraints.impose(atoms)


def _geometry_name(header: str) -> str:
    words = [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', header.lower())][1:]
    return next((word for word in words if not _OPTION.fullmatch(word)), "geometry")


def _geometry(block: list[str], path: Path) -> tuple[Atoms, Constraints]:
    header, *lines = block
    for at, line in enumerate(lines):
        if line.lower().startswith("load "):
            if len(line.split()) != 2 and line.lower().split()[1:-1] != ["format", "xyz"]:
                raise InputError(f"Only a whole XYZ file is loaded, not {fields.quoted(line)}.")
            lines[at] = "\n".join(labelled_rows(path.parent / line.split()[-1].strip('"')))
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
        elif defining:
            rows.append(re.sub(r"[\s=]+", "=", line, count=1))
        else:  # a mass goes onto the tag, so that only coordinates follow it
            rows.append(re.sub(r"^(\S+)(.*)\smass\s+(\S+)", r"\1@\3\2", line))
    unit = fields.length_unit(header)
    # NWChem heeds `cartesian` only straight after `crystal`.
    is_fractional = system and system[1].split()[1:2] != ["cartesian"]
    atoms, constraints = read_rows(rows, 1.0 if is_fractional else unit, _site)
    if system:
        atoms.cell, atoms.pbc = _cell(system[1], system[2], unit), True
    if is_fractional:
        atoms.positions = atoms.positions @ atoms.cell.array
    for line in held[2].strip().split("\n") if held else []:
        word, *cells = line.split()
        size = _SIZES.get(word, 0)
        value = [cell for cell in cells[size : size + 1] if fields.parse_number(cell) is not None]
        if size and "constant" in cells:
            scaled = [repr(fields.number(v, line) * (unit if size == 2 else 1.0)) for v in value]
            constraints.hold(cells[:size], line, *scaled)
        elif value or "constant" in cells:  # a value alone moves the atoms
            constraints.others.append(line)
    return atoms, constraints


def _site(tag: str, line: str) -> Site:
    """Read a tag, which starts with an element's name or symbol."""
    if tag.startswith("bq"):
        raise fields.ghost_error(line)
    spelt = (Site(n) for n, name in enumerate(atomic_names) if n and tag.startswith(name.lower()))
    return next(spelt, None) or fields.leading_element(tag)


def _cell(header: str, body: str, unit: float) -> Floats:
    if header.split()[0] != "crystal":
        raise InputError("Of periodic systems, only `system crystal` is read.")
    if fields.length_unit(header, unit) != unit:  # NWChem 7.0 passes over the system's own
        raise InputError("`system` has other units than its geometry. Give both in the same.")
    cells = body.split()
    if cells[0] == "lattice_vectors":
        return np.reshape([fields.number(cell, body) * unit for cell in cells[1:]], (3, 3))
    values = {
        key: fields.number(cell, key) for key, cell in zip(cells[::2], cells[1::2], strict=True)
    }
    lengths = [values[f"lat_{axis}"] * unit for axis in "abc"]
    return Cell.fromcellpar(lengths + [values.get(a, 90) for a in ("alpha", "beta", "gamma")]).array


def read_nwchem_output(text: str, path: Path) -> list[Frame]:
    tables = list(_TABLE.finditer(text))
    frames = []
    for table, end in zip(tables, [*(t.start() for t in tables[1:]), len(text)], strict=False):
        energy = _ENERGY.search(text, table.end(), end)
        build = partial(_output_atoms, table, text[:end])
        frames.append(Frame(build, fields.parse_number(energy[1]) if energy else None))
    return frames


def _output_atoms(table: re.Match[str], text: str) -> Atoms:
    """`text` runs up to the next geometry, so the last of each statement in it holds."""
    rows = [row.split() for row in table[2].splitlines()]
    unit = float(table[1]) * Bohr if abs(float(table[1]) * Bohr - 1) > 1e-5 else 1.0
    sites = [_site(row[1].lower(), row[1]) for row in rows]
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
    for numbers in _FIXED.findall(text)[-1:]:
        constraints.fix(numbers.split(), "fixed atoms")
    constraints.fixed[_inactive(table.string, len(rows))] = True
    constraints.others += re.findall(r"(?m)^.*(?:\bconstant|spring bond.*)[ \t]*$", text)
    return constraints.impose_fixed_atoms(atoms)


def _inactive(text: str, count: int) -> Bools:
    """Return the atoms outside `geometry:actlist`. It is not printed, but they get no gradient."""
    tables = [[row.split()[-3:] for row in found.splitlines()] for found in _GRADIENT.findall(text)]
    whole = [rows for rows in tables if len(rows) == count]
    gradients = np.array(whole, float).reshape(-1, count, 3)
    without = abs(gradients).sum(axis=(0, 2)) == 0
    unbalanced = (abs(gradients.sum(axis=1)) > _UNBALANCED).any()
    return without & bool(unbalanced or 1 < without.sum() < count - 1)  # one may be a centre
