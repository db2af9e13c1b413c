"""ORCA input, which ASE does not read."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from ase import Atoms
from ase.units import Bohr

from saddlebench.errors import InputError
from saddlebench.files.text import read_text
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.constraints import Constraints
from saddlebench.structures.formats.fields import quoted
from saddlebench.structures.formats.frame import (
    Frame,
    Site,
    assemble,
    two_ends,
    warn_of_a_later_job,
)
from saddlebench.structures.formats.xyz import read_xyz
from saddlebench.structures.formats.zmatrix import Placement, place

GEOMETRY = re.compile(r"(?im)^[ \t]*(?:\*[ \t]*(xyz|int|gzmt|pdb)(\w*)(.*)|%[ \t]*coords\b)")
_MASS = re.compile(r"\bm\s*=?\s*([^\s=]+)")
_OTHER_CONSTRAINTS = re.compile(
    r"\bscan\s+[bad]\s+\d.*"
    r"|\b(?:constrainfragments|connectfragments|fixfrags|rigidfrags|relaxh?frags|potentials)\b"
)
_CONSTRAINT = re.compile(r"\{\s*([a-z])\s+(.*?)\s+c\s*\}")
_SIZES = {"b": 2, "a": 3, "d": 4}


def read_orca_input(text: str, path: Path) -> list[Frame]:
    frames: list[Frame] = []
    for job in re.split(r"(?i)\$new_job", without_comments(text)):
        for header in GEOMETRY.finditer(job):
            # Without a name, `* xyzfile` goes on from the result of the job before.
            if not (frames and header[2] == "file" and len(header[3].split()) == 2):
                start = Frame(partial(_atoms, job, header, path))
                is_neb = re.search(r"(?im)%\s*neb\b", job)
                frames += _ends(start, job[is_neb.end() :], path) if is_neb else [start]
            else:
                warn_of_a_later_job(path)
    return frames


def _ends(reactant: Frame, block: str, path: Path) -> list[Frame]:
    """The other structures have the reactant's charge, spin, masses and constraints."""

    def moved(name: str) -> Atoms:
        atoms, other = reactant.build(), _from_file("xyz", name, path, 1.0)
        if other.numbers.tolist() != atoms.numbers.tolist():
            raise InputError(f"{name} does not have the reactant's atoms in the same order.")
        atoms.positions = other.positions
        return atoms

    product, guess = (
        re.findall(rf'(?i)\b(?:{keys})(?:_xyz(?:file)?)?[\s=]+("[^"\n]*"|\S+\.xyz)', block)[:1]
        for keys in ("neb_end|product", "neb_ts|ts")
    )
    if not product:
        raise InputError("%neb must name the product's XYZ file, in NEB_End_XYZFile or Product.")
    return two_ends(reactant, *(Frame(partial(moved, name)) for name in product + guess))


def without_comments(text: str) -> str:
    return re.sub(r"#[^#\n]*#?", " ", text)


def read_constraints(job: str, atoms: Atoms) -> Constraints:
    """Those of %geom."""
    job = re.sub(r'"[^"\n]*"', "", job.lower())  # a file's name may hold any word
    found = Constraints(len(atoms), first=0)
    found.others += _OTHER_CONSTRAINTS.findall(job)
    for block in re.findall(r"(?s)\bconstraints(?=[\s{])(.*?)(?:\bend\b|\Z)", job):
        for line in re.findall(r"\{[^{}]*\}?|[^\s{][^{\n]*", block):
            match = _CONSTRAINT.fullmatch(line)
            kind, cells = (
                (match[1], re.sub(r"\s*:\s*", ":", match[2]).split()) if match else ("", [])
            )
            size = _SIZES.get(kind, 0)
            if kind in ("c", "x", "y", "z"):
                found.fix(cells, line, kind.replace("c", "xyz"))
            elif size and len(cells) in (size, size + 1):
                found.hold(cells[:size], line, *cells[size:])
            else:
                found.others.append(line)
    if re.search(r"\binvertconstraints[\s=]+true", job):
        found.others += ["invertConstraints"] * bool(found.held)
        found.fixed = ~found.fixed
    if re.search(r"\boptimizehydrogens[\s=]+true|!.*\b(l-)?opth\b", job):
        found.fixed[atoms.numbers != 1] = True
    if re.search(r"\bfreezehydrogens[\s=]+true", job):
        found.fixed[atoms.numbers == 1] = True
    return found


def fixed_by_signs(values: str) -> str:
    """A `$` fixes the coordinate before it."""
    cells = re.sub(r"\s*\$", "$ ", values).split()
    return "".join(axis for axis, cell in zip("xyz", cells, strict=False) if "$" in cell)


def _atoms(job: str, header: re.Match[str], path: Path) -> Atoms:
    lower, rest = job.lower(), job[header.end() :].lower()
    rest = re.sub(r"(?s)\b(new|add)(aux\w*?)?(gto|ecp)\b.*?\bend\b", "", rest)
    unit = Bohr if re.search(r"(?m)^[ \t]*!.*\bbohrs\b|\bunits[\s=]+bohr", lower) else 1.0
    line = header[0]
    if header[1] is None:
        settings = dict(re.findall(r"\b(ctyp|charge|mult)[\s=]+([^\s;]+)", rest))
        state = [settings.get("charge"), settings.get("mult")]
        body = re.search(r"(?s)\bcoords\b(.*?)\bend\b", rest)
        atoms = _inline(body, settings.get("ctyp", "xyz"), unit)
    else:
        cells = header[3].split(maxsplit=2)
        if len(cells) < 2:
            raise InputError(f"Expected a charge and a multiplicity in {quoted(line)}.")
        state = [*cells[:2]]
        if header[2].lower() == "file":
            atoms = _from_file(header[1].lower(), "".join(cells[2:]), path, unit)
        else:
            atoms = _inline(re.match(r"([^*]*)\*", rest), header[1].lower(), unit)
    for key, cell in zip(("charge", "multiplicity"), state, strict=True):
        if cell is not None:
            atoms.info[key] = fields.integer(cell, line)
    return read_constraints(job, atoms).impose(atoms)


def _from_file(kind: str, name: str, path: Path, unit: float) -> Atoms:
    name = name.strip(' \t*"')
    if kind != "xyz" or not name:
        raise InputError("Of other files, only `* xyzfile CHARGE MULTIPLICITY NAME` is read.")
    if unit != 1.0:
        raise InputError(f"With Bohrs, the unit of {name} is in doubt. Give it in Å, without.")
    frames = read_xyz(read_text(path.parent / name), path)
    if len(frames) != 1:
        raise InputError(f"{name} must hold one structure, not {len(frames)}.")
    atoms = frames[0].build()
    atoms.info.clear()  # the input's charge and spin are the ones that count
    return atoms


def _inline(body: re.Match[str] | None, kind: str, unit: float) -> Atoms:
    if body is None:
        raise InputError("The list of atoms is never closed, so the file may be cut short.")
    sites: list[Site] = []
    rows = []
    for line in filter(None, map(str.strip, body[1].split("\n"))):
        if re.search(r"[:>]|^q\s|\bz\s*=", line):
            raise fields.ghost_error(line)
        label, *rest = re.sub(r"\(\s*\d+\s*\)", " ", line).split(maxsplit=1) or [""]
        values = "".join(rest)
        site = Site(0) if label in ("da", "xx") else fields.element(label, line)
        if mass := _MASS.search(values):
            site = replace(site, mass=fields.number(mass[1], line))
        cartesian = kind.startswith(("xyz", "cart"))
        if "$" in values and not cartesian:
            raise fields.constraint_error(line)
        cells = _MASS.sub("", values).replace("$", " ").split()
        if cartesian:
            rows.append(Placement(line, [], fields.vector(cells, line)))
        else:
            rows.append(_internal(line, cells, kind, len(sites)))
        sites.append(replace(site, fixed=fixed_by_signs(_MASS.sub("", values))))
    return assemble(sites, list(place(rows, unit)))


def _internal(line: str, cells: list[str], kind: str, index: int) -> Placement:
    used = min(index, 3)
    if len(cells) != (2 * used if kind == "gzmt" else 6):
        raise InputError(f"{quoted(line)} is not a row of internal coordinates.")
    references, values = (cells[::2], cells[1::2]) if kind == "gzmt" else (cells[:3], cells[3:])
    return Placement(
        line,
        [fields.integer(cell, line) for cell in references[:used]],
        [fields.number(cell, line) for cell in values[:used]] or [0.0, 0.0, 0.0],
    )
