"""Gaussian's input and output. ASE drops their state, and fails on freeze flags and cut logs."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import mode

import numpy as np
from ase import Atoms
from ase.data import atomic_masses_common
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

_STATE = re.compile(r"([+-]?\d{1,3})[\s,]+(\d{1,3})([\s,]+[+-]?\d+)*,?")
_ATOM = re.compile(r"([^\s,(]+)\s*(?:\(([^)]*)\))?(.*)")
_HEADING = re.compile(r"(variables|constants)\s*:?")
_UNSUPPORTED = {
    "oniom": "ONIOM divides the atoms into layers, and a search has one level for all",
    r"(read|rd)(fr|op)": "Atom lists are not read; freeze atoms by -1 after their symbols",
    r"nofr(?!ozen)": "NoFreeze is not read; take the flags off the atoms",
    r"charge\b": "Charge adds point charges, which no level of theory here computes",
    r"readi": "ReadIsotopes is not read; write an isotope on its atom, as in H(Iso=2)",
}

_CONSTRAINED = r"\b(modr|addr|(add|read(all)?)?gic)"
_MODREDUNDANT = re.compile(
    r"(?:([xbadlo]) )?((?:[\d*]+(?:-\d+)? )+)(?:=? ?(-?\d*\.\d*) )?([a-z])[a-z]*( .*)?"
)
_FROZEN_ATOM = re.compile(r"atom (\d+) (freeze|frozen|active)")
_DEFINITION = re.compile(r"(?:(\w+) ?(?:\(([^()]*)\))? ?= ?)?([a-z]+) ?\(([\d ]+)\)([^()]*)")
_CONSTRAINING = re.compile(r"freez|frozen|nsteps|stepsize|\d f\b|\d s \d+ -?[\d.]+$")
_SIZES = (
    dict.fromkeys(("x", "y", "z"), 1)
    | dict.fromkeys(("r", "b", "bond", "stretch"), 2)
    | dict.fromkeys(("a", "angle", "bend"), 3)
    | dict.fromkeys(("d", "dihedral", "torsion"), 4)
)

_PRINTED_STATE = re.compile(r"Charge\s*=\s*(-?\d{1,3})\s+Multiplicity\s*=\s*(\d{1,3})")
_GEOMETRY = r" *(?:Input|Z-Matrix|Standard) orientation: *\n(?:.*\n){4}(?: *\d.*\n)+ *---.*\n"
_ENERGY = re.compile(
    r"(?m)(?:SCF Done:.*?=|^ Energy=|\bEUMP[23] ?=|^ CCSD\(T\)=|^ QCISD\(T\)="
    r"|\bE\([\w-]*(?:PLYP|DSD|DH)[\w-]*\) ="
    r"|Wavefunction amplitudes converged. E\(Corr\)=) *(-?\d+\.\d+(?:D[+-]\d+)?)"
)
_MODIFICATIONS = re.compile(r"(?:ModRedundant|GIC) input section has been read: *\n((?:.*\S.*\n)*)")


def read_gaussian_input(text: str, path: Path) -> list[Frame]:
    frames: list[Frame] = []
    for job in re.split(r"(?m)^[ \t]*--link1--.*$", text.lower()):
        if not (blocks := _blocks(job)):
            continue
        route = " ".join(blocks[0])
        if not route.startswith("#"):
            raise InputError(f"Expected a route that starts with #, not {quoted(route)}.")
        for keyword, reason in _UNSUPPORTED.items():
            if re.search(rf"\b{keyword}", route):
                raise InputError(f"{reason}. Remove the keyword from the route.")
        if not {"che", "chk", "all"} & {word[:3] for word in _options(route, "geom(?:etry)?")}:
            frames += _molecules(route, blocks[1:])
        elif frames:
            states = (_STATE.fullmatch(block[0]) for block in blocks[1:3])
            stated = next((found.groups()[:2] for found in states if found), ())
            frames += later_job(frames[0], stated, bool(re.search(_CONSTRAINED, route)))
        else:
            raise InputError("With Geom=Check the atoms are in the checkpoint. Give the .log file.")
    return frames


def _blocks(job: str) -> list[list[str]]:
    """Split at blank lines. A comment or a Link 0 line does not count as one."""
    blocks: list[list[str]] = [[]]
    for line in map(str.strip, job.split("\n")):
        if not line:
            blocks.append([])
        elif not line.startswith("!") and (line[0] != "%" or any(blocks)):
            blocks[-1].append(line.partition("!")[0].strip())
    return [block for block in blocks if block]


def _options(route: str, keyword: str) -> list[str]:
    found = re.findall(rf"\b{keyword}\s*(?:=?\s*\(([^)]*)\)|[=\s]\s*(\w+))", route)
    return re.findall(r"\w+", " ".join(map("".join, found)))


def _molecules(route: str, blocks: list[list[str]]) -> list[Frame]:
    starts = [
        at
        for at, block in enumerate(blocks)
        if len(block) > 1 and _STATE.fullmatch(block[0]) and not _STATE.fullmatch(block[1])
    ]
    if not starts:
        raise InputError(
            "Expected the route, a blank line, a title, a blank line, then the charge and "
            "multiplicity above the atoms."
        )
    frames = [
        Frame(partial(_input_atoms, route, blocks[start], blocks[start + 1 : end and end - 1]))
        for start, end in zip(starts, [*starts[1:], None], strict=True)
    ]
    return two_ends(*frames) if re.search(r"\bqst[23]", route) else frames


def _input_atoms(route: str, block: list[str], after: list[list[str]]) -> Atoms:
    units = _options(route, "units?")
    unit = Bohr if any(word.startswith(("au", "bohr")) for word in units) else 1.0
    degrees = math.degrees(1) if any(word.startswith("rad") for word in units) else 1.0
    end = next((at for at, line in enumerate(block) if _HEADING.fullmatch(line)), len(block))
    variables = _variables([block[end:], *after], " ".join(block[1:end]))
    if after and _is_cartesian_row(after[0][0]):
        raise InputError(f"A blank line parts the atoms, above {quoted(after[0][0])}. Remove it.")
    rows, cell = AtomRows(variables, degrees), []
    for line in block[1:end]:
        if (match := _ATOM.fullmatch(line)) is None:
            raise InputError(f"Expected an atom, not {quoted(line)}.")
        cells = match[3].replace(",", " ").split()
        if match[1] == "tv":
            cell.append(fields.vector(cells[-3:], line, unit))
            continue
        if len(cells) in (4, 5) and cells[-1] in ("h", "m", "l") and cells[-1] not in variables:
            cells.pop()  # a layer, which means nothing without ONIOM
        flag = cells.pop(0) if len(cells) in (1, 4) and cells[0] in ("0", "-1") else "0"
        site = replace(_site(match[1], match[2] or "", line), fixed="xyz" * (flag == "-1"))
        rows.add(site, cells, line, match[1])
    charge, multiplicity = map(int, re.split(r"[\s,]+", block[0])[:2])
    atoms = rows.atoms(unit, charge=charge, multiplicity=multiplicity)
    if len(cell) > 3:
        raise InputError(f"There are {len(cell)} TV vectors, and a cell has at most three.")
    for axis, vector in enumerate(cell):
        atoms.cell[axis], atoms.pbc[axis] = vector, True
    lines = [line for block in after if "****" not in block for line in block]
    constraints = _constraints(lines, len(rows.sites))
    if re.search(_CONSTRAINED, route):
        return constraints.impose(atoms)
    if constraints:
        raise InputError(
            "Constraints follow the atoms, but the route has neither ModRedundant nor AddGIC, so "
            "Gaussian would pass over them. Add the keyword, or remove the lines."
        )
    return atoms


def _is_cartesian_row(line: str) -> bool:
    label, *cells = line.replace(",", " ").split() or [""]
    numbers = len(cells) >= 3 and all("." in cell for cell in cells[-3:])
    return numbers and fields.find_element(re.split("[(-]", label)[0]) is not None


def _variables(blocks: list[list[str]], geometry: str) -> dict[str, float]:
    """Read the definitions of the names that the atoms use. A second list is of constants."""
    used = set(re.findall(r"(?<![\w.])[a-z]\w*", geometry))
    values: dict[str, float] = {}
    for block in blocks:
        constant = bool(values)
        for line in block:
            if heading := _HEADING.fullmatch(line):
                constant = heading[1] == "constants"
                continue
            name, *cells = re.split(r"[\s=,]+", line)
            if name not in used or not cells or _ends_the_variables(name, cells):
                return values
            if constant or cells[1:2] in (["f"], ["s"]) or len(cells) == 3 and cells[1].isdigit():
                raise fields.constraint_error(line)
            values[name] = fields.number(cells[0], line)
    return values


def _ends_the_variables(name: str, cells: list[str]) -> bool:
    """A general basis (`C H 0`) and ModRedundant lines (`B 1 2 F`) start like an atom's label."""
    return (name.isalpha() and fields.find_element(name) is not None) and (
        len(cells) > 1 or cells == ["0"]
    )


def _site(label: str, keywords: str, line: str) -> Site:
    """A label is `Element-Type-Charge`, and the element may carry a tag, as in `C2a`."""
    name, *types = label.split("-")
    stated = dict(re.findall(r"(\w+)\s*=\s*([^\s,]+)", keywords))
    if name.startswith("bq") or "bq" in types or "znuc" in stated:
        raise fields.ghost_error(line)
    site = fields.element(re.sub(r"(?<=[a-z])\d\w*$", "", name), line)
    for key, value in stated.items():
        if key.startswith("iso"):
            site = replace(site, mass=fields.isotope_mass(site.number, fields.number(value, line)))
    return site


def _constraints(lines: list[str], count: int) -> Constraints:
    """A line that looks like a constraint but is not understood goes among the `others`."""
    found = Constraints(count)
    for line in lines:
        words = " ".join(line.replace(",", " ").split())
        if not (_modredundant(found, words) or _generalized(found, words, line)):
            found.others += [line] if _CONSTRAINING.search(words) else []
    return found


def _modredundant(found: Constraints, line: str) -> bool:
    if (match := _MODREDUNDANT.fullmatch(line)) is None:
        return False
    kind, cells, value, action = match[1], match[2].split(), match[3], match[4]
    cartesian = kind == "x" or (kind is None and len(cells) == 1)
    if action in "fa" and cartesian:
        found.fix(cells, line, fixed=action == "f")
    elif action == "f" and not match[5] and _SIZES.get(kind or "") in (len(cells), None):
        found.others.append(line) if kind in ("l", "o") else found.hold(cells, line, value)
    elif action in "fs" or value:  # a value alone moves the atoms
        found.others.append(line)
    elif action in "akr" and not cartesian:
        found.release(cells, line)
    return True


def _generalized(found: Constraints, words: str, line: str) -> bool:
    if match := _FROZEN_ATOM.fullmatch(words):
        found.fix([match[1]], line, fixed=match[2] != "active")
        return True
    if (match := _DEFINITION.fullmatch(words)) is None:
        return False
    kind, cells, options = match[3], match[4].split(), f"{match[2] or ''} {match[5]}".split()
    if _SIZES.get(kind) != len(cells) or options not in (["freeze"], ["frozen"], ["active"]):
        found.others += [line] if "value" in words else []
        return False
    if len(cells) == 1:
        found.fix(cells, line, kind, options != ["active"])
    else:
        (found.release if options == ["active"] else found.hold)(cells, line)
    return True


def read_gaussian_output(text: str, path: Path) -> list[Frame]:
    frames: list[Frame] = []
    history = ""
    for job in re.split("Normal termination of Gaussian", text):
        # A job that starts from the checkpoint inherits its frozen atoms.
        history = job if "Symbolic Z-matrix" in job else history + job
        parts = re.split(f"(?m)^({_GEOMETRY})", job)
        # A step prints its geometry in two orientations, but a large molecule's in only one.
        kind, last = mode([table.split()[0] for table in parts[1::2]] or [""]), ""
        for table, rest in zip(parts[1::2], parts[2::2], strict=True):
            if table.split()[0] == kind and table != last:
                frames.append(Frame(partial(_output_atoms, last := table, job, history)))
            for energy in _ENERGY.findall(rest)[-1:] if frames else []:  # of the highest level
                frames[-1] = replace(frames[-1], energy=fields.parse_number(energy))
    return frames


def _output_atoms(table: str, job: str, history: str) -> Atoms:
    if (state := _PRINTED_STATE.search(job)) is None:
        raise InputError("The line with the charge and multiplicity is missing.")
    listed = [row.split() for row in table.splitlines()[5:-1]]
    sites = [Site(max(0, int(row[1]))) for row in listed]  # a dummy has -1
    positions = [fields.vector(row[-3:], " ".join(row)) for row in listed]
    atoms = assemble(sites, positions, charge=int(state[1]), multiplicity=int(state[2]))
    _set_isotopes(atoms, job)
    echo = re.search(r"Symbolic Z-matrix: *\n(?: *Charge.*\n)+((?:.*\S.*\n)*)", history)
    from_checkpoint = re.findall(r"(?m)^ [A-Z]\S*,(?:0|-1),\S+$", job)
    rows = [
        row.replace(",", " ").split() for row in (echo[1].splitlines() if echo else from_checkpoint)
    ]
    rows = [row for row in rows if row and not re.fullmatch(r"(?i)x\d*", row[0])][: len(atoms)]
    lines = "".join(_MODIFICATIONS.findall(history)).lower().splitlines()
    constraints = _constraints(lines, len(atoms))
    constraints.fixed[[at for at, row in enumerate(rows) if row[4:] and row[1] == "-1"]] = True
    for serial, axis in re.findall(r"(?m)^ ! \S+ +R\((\d+),-([123])\) .*Frozen", job):
        constraints.fix([serial], "Frozen", "xyz"[int(axis) - 1])
    return constraints.impose_fixed_atoms(atoms)


def _set_isotopes(atoms: Atoms, job: str) -> None:
    """Gaussian always prints masses, so only those other than its default state something."""
    cells = re.findall(r"has atomic number +\d+ and mass +(\S+)", job)
    cells = cells or " ".join(re.findall(r"(?m)^ *AtmWgt=(.*)", job)).split()
    masses = np.array([fields.number(cell, "AtmWgt") for cell in cells[: len(atoms)]])
    defaults = atomic_masses_common[atoms.numbers]
    if len(masses) == len(atoms) and (abs(masses - defaults) > 0.1).any():
        atoms.set_masses(masses)
