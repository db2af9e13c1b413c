"""NWChem input. Its directives take effect in turn, so each task sees the state so far."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.data import atomic_names
from ase.units import Bohr

from saddlebench.arrays import Floats
from saddlebench.errors import InputError
from saddlebench.structures.electrons import SPIN_NAMES
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.constraints import Constraints
from saddlebench.structures.formats.frame import Frame, Site, two_ends
from saddlebench.structures.formats.xyz import labelled_rows
from saddlebench.structures.formats.zmatrix import atoms_of_rows

_MODULES = dict.fromkeys(("dft", "sodft", "tddft"), "dft") | {"mcscf": "mcscf", "xtb": "xtb"}
_MODULES |= dict.fromkeys(("pspw", "band", "paw"), "nwpw")
"""Where a theory takes its spin from. Any other starts from `scf`."""
_INNER_BLOCKS = ("zmatrix", "zmat", "zmt", "zcoord", "system")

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


@dataclass(frozen=True)
class _Job:
    geometries: dict[str, list[str]] = field(default_factory=dict)
    chosen: str = "geometry"
    charge: str | None = None
    multiplicity: int | None = None
    constraints: tuple[str, ...] = ()
    active: str = "*"


def read_nwchem_input(text: str, path: Path) -> list[Frame]:
    text = re.sub(r'(?i)\btitle[ \t]+("[^"\n]*"|[^;\n]*)|#.*', "", text)
    lines = filter(None, map(str.strip, re.split("[;\n]", re.sub(r"\\[ \t]*\n", " ", text))))
    job, tasks, module = _Job(), [], ""
    spins: dict[str, int] = {}
    for line in lines:
        word, *cells = line.lower().replace('"', "").split() or [""]
        if word == "geometry":
            if "adjust" in cells:
                raise InputError("`geometry adjust` is not read. Put its zcoord in the geometry.")
            block = [line, *_block(lines)]
            job = replace(job, geometries=job.geometries | {geometry_name(line): block})
        elif word == "charge":
            job = replace(job, charge="".join(cells))
        elif word == "constraints":
            job = replace(job, constraints=(*job.constraints, *map(str.lower, _block(lines))))
        elif word in ("set", "unset") and cells[:1] == ["geometry:actlist"]:
            job = replace(job, active=" ".join(cells[1:]).replace("integer", "") or "*")
        elif word == "set" and cells[:1] == ["geometry"]:
            job = replace(job, chosen=" ".join(cells[1:]))
        elif word in ("scf", "nwpw", *_MODULES) and word not in ("pspw", "band", "paw"):
            module = word
        elif word in SPIN_NAMES and module in ("scf", "mcscf"):  # elsewhere, of excited states
            spins[module] = SPIN_NAMES.index(word) + 1
        elif word in ("nopen", "mult", "multiplicity") or (module, word) == ("xtb", "uhf"):
            count = abs(fields.integer("".join(cells[:1]), line))
            spins[module] = count + (not word.startswith("mult"))
        elif word == "set" and cells[:1] in (["dft:mult"], ["scf:nopen"]):
            spins[cells[0][:3]] = abs(fields.integer(cells[-1], line)) + (cells[0] == "scf:nopen")
        elif word == "task" and cells[:1] != ["shell"] and job.geometries:
            tasks.append(replace(job, multiplicity=_multiplicity(spins, "".join(cells[:1]))))
    tasks = tasks or [replace(job, multiplicity=next(iter(spins.values()), None))]
    if "endgeom" in job.geometries:
        names = [name for name in (job.chosen, "endgeom", "midgeom") if name in job.geometries]
        return two_ends(*(Frame(partial(_atoms, tasks[-1], name, path)) for name in names))
    distinct = [task for at, task in enumerate(tasks) if task not in tasks[:at]]
    return [Frame(partial(_atoms, task, task.chosen, path)) for task in distinct]


def _multiplicity(spins: dict[str, int], theory: str) -> int | None:
    module = "dft" if theory == "tce" and "scf" not in spins else _MODULES.get(theory, "scf")
    return spins.get(module)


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


def _atoms(job: _Job, name: str, path: Path) -> Atoms:
    if name not in job.geometries:
        raise InputError(f"It has no geometry named {name!r}.")
    atoms, constraints = read_geometry(job.geometries[name], path)
    if job.charge is not None:
        atoms.info["charge"] = fields.number(job.charge, "charge")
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
