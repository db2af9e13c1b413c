"""ORCA's input and output. ASE reads only the output of a finished job, without its state."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from ase import Atoms
from ase.data import atomic_masses
from ase.units import Bohr

from saddlebench.errors import InputError
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.fields import Site, quoted
from saddlebench.structures.formats.frame import (
    AtomRows,
    Constraints,
    Frame,
    assemble,
    later_job,
    two_ends,
)
from saddlebench.structures.formats.xyz import read_named_xyz

_GEOMETRY = re.compile(r"(?im)^[ \t]*(?:\*[ \t]*(xyz|int|gzmt|pdb)(\w*)(.*)|%[ \t]*coords\b)")
_MASS = re.compile(r"\bm\s*=?\s*([^\s=]+)")
_OTHER_CONSTRAINTS = re.compile(
    r"\bscan\s+[bad]\s+\d.*"
    r"|\b(?:constrainfragments|connectfragments|fixfrags|rigidfrags|relaxh?frags|potentials)\b"
)
_CONSTRAINT = re.compile(r"\{\s*([a-z])\s+(.*?)\s+c\s*\}")
_SIZES = {"b": 2, "a": 3, "d": 4}

_STATE = {
    "charge": re.compile(r"Total Charge +Charge +\.+ +(\S+)"),
    "multiplicity": re.compile(r"Multiplicity +Mult +\.+ +(\S+)"),
}
_TABLE = re.compile(r" *\n *-+ *\n((?:.*\S.*\n)+) *\n")
_MASSES = re.compile(r"NO +LB +ZA +FRAG +MASS.*\n((?: *\d.*\n)+)")


def read_orca_input(text: str, path: Path) -> list[Frame]:
    frames: list[Frame] = []
    for job in re.split(r"(?i)\$new_job", _without_comments(text)):
        for header in _GEOMETRY.finditer(job):
            # Without a name, `* xyzfile` goes on from the result of the job before.
            if not (frames and header[2] == "file" and len(header[3].split()) == 2):
                start = Frame(partial(_input_atoms, job, header, path))
                is_neb = re.search(r"(?im)%\s*neb\b", job)
                frames += _ends(start, job[is_neb.end() :], path) if is_neb else [start]
            else:
                held = _constraints(job, frames[0].build())
                frames += later_job(frames[0], header[3].split(), bool(held or held.others))
    return frames


def _ends(reactant: Frame, block: str, path: Path) -> list[Frame]:
    """Return an NEB's frames. All have the reactant's charge, spin, masses and constraints."""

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


def _without_comments(text: str) -> str:
    return re.sub(r"#[^#\n]*#?", " ", text)


def _constraints(job: str, atoms: Atoms) -> Constraints:
    """Read the constraints of %geom."""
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


def _fixed_axes(values: str) -> str:
    """Return the fixed axes. A `$` fixes the coordinate before it."""
    cells = re.sub(r"\s*\$", "$ ", values).split()
    return "".join(axis for axis, cell in zip("xyz", cells, strict=False) if "$" in cell)


def _input_atoms(job: str, header: re.Match[str], path: Path) -> Atoms:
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
    return _constraints(job, atoms).impose(atoms)


def _from_file(kind: str, name: str, path: Path, unit: float) -> Atoms:
    name = name.strip(' \t*"')
    if kind != "xyz" or not name:
        raise InputError("Of other files, only `* xyzfile CHARGE MULTIPLICITY NAME` is read.")
    if unit != 1.0:
        raise InputError(f"With Bohrs, the unit of {name} is in doubt. Give it in Å, without.")
    atoms = read_named_xyz(path.parent / name)
    atoms.info.clear()  # the input's charge and spin are the ones that count
    return atoms


def _inline(body: re.Match[str] | None, kind: str, unit: float) -> Atoms:
    if body is None:
        raise InputError("The list of atoms is never closed, so the file may be cut short.")
    rows = AtomRows()
    for line in fields.nonblank_lines(body[1]):
        label, *rest = re.sub(r"\(\s*\d+\s*\)", " ", line).split(maxsplit=1) or [""]
        if re.search(r"[:>]|\bz\s*=", line):
            raise fields.ghost_error(line)
        mass, values = _MASS.search("".join(rest)), _MASS.sub("", "".join(rest))
        site = fields.with_mass(_site(label, line), mass[1] if mass else None, line)
        cells, used = values.replace("$", " ").split(), min(len(rows.sites), 3)
        if kind.startswith(("xyz", "cart")):
            fields.vector(cells, line)  # refuses anything but x, y and z
        elif "$" in values:
            raise fields.constraint_error(line)
        elif len(cells) != (2 * used if kind == "gzmt" else 6):
            raise InputError(f"{quoted(line)} is not a row of internal coordinates.")
        elif kind != "gzmt":  # three atoms and then three values, with zeros for those not used
            cells = [cell for at in range(used) for cell in (cells[at], cells[3 + at])]
        rows.add(replace(site, fixed=_fixed_axes(values)), cells, line)
    return rows.atoms(unit)


def _site(label: str, line: str) -> Site:
    if re.search(r"(?i)[:>]|^q$", label):
        raise fields.ghost_error(line)
    return Site(0) if label.lower() in ("da", "xx", "-") else fields.element(label, line)


def read_orca_output(text: str, path: Path) -> list[Frame]:
    head, *steps = text.split("CARTESIAN COORDINATES (ANGSTROEM)")
    echo = _without_comments("\n".join(re.findall(r"(?m)^\| *\d+> ?(.*)", head)))
    jobs = re.split(r"(?i)\$new_job", echo)
    frames, started = [], head.count("JOB NUMBER")
    state: dict[str, str] = {}
    for step in steps:
        job = jobs[min(max(started, 1), len(jobs)) - 1]
        step, *later = step.split("JOB NUMBER")
        # xTB jobs print neither, and later steps of an optimisation may not.
        if not state and (header := _GEOMETRY.search(job)):
            state = dict(zip(_STATE, (header[3] or "").split(), strict=False))
        state = state | {key: m[1] for key, rule in _STATE.items() if (m := rule.search(step))}
        energy = re.search(r"FINAL SINGLE POINT ENERGY +(\S+)", step)
        if table := _TABLE.match(step):  # a table that is cut short is no structure
            build = partial(_output_atoms, table[1], step, state, job)
            frames.append(Frame(build, fields.parse_number(energy[1]) if energy else None))
        started, state = started + len(later), {} if later else state
    return frames


def _output_atoms(table: str, step: str, state: dict[str, str], job: str) -> Atoms:
    if len(state) < 2:
        raise InputError("The lines with the charge and multiplicity are missing.")
    lines = fields.nonblank_lines(table)
    sites = [_site(line.split()[0], line) for line in lines]
    positions = [fields.vector(line.split()[1:], line) for line in lines]
    listed = _MASSES.search(step)
    for index, line in enumerate(listed[1].splitlines()[: len(sites)] if listed else []):
        cells, site = line.replace("*", " ").split(), sites[index]
        if site.number and len(cells) == 8:
            if fields.number(cells[2], line) == 0:
                raise fields.ghost_error(line)
            if abs((mass := fields.number(cells[4], line)) - atomic_masses[site.number]) > 0.05:
                sites[index] = replace(site, mass=mass)
    atoms = assemble(sites, positions, **{key: fields.integer(v, key) for key, v in state.items()})
    constraints = _constraints(job, atoms)
    rows = re.findall(r"(?m)^\s*[A-Za-z]{1,2}(?:\(\d+\))?([ \t]+[-+.\d].*)", job)
    for index, row in enumerate(rows):
        if axes := _fixed_axes(row):
            constraints.fix([str(index)], row, axes)
    return constraints.impose_fixed_atoms(atoms)
