"""ORCA output. ASE's reader drops the charge and spin, and needs a job that has ended."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from ase import Atoms
from ase.data import atomic_masses

from saddlebench.errors import InputError
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.frame import Frame, assemble
from saddlebench.structures.formats.orca_input import (
    GEOMETRY,
    fixed_by_signs,
    read_constraints,
    without_comments,
)

_STATE = {
    "charge": re.compile(r"Total Charge +Charge +\.+ +(\S+)"),
    "multiplicity": re.compile(r"Multiplicity +Mult +\.+ +(\S+)"),
}
_TABLE = re.compile(r" *\n *-+ *\n((?:.*\S.*\n)+) *\n")
_MASSES = re.compile(r"NO +LB +ZA +FRAG +MASS.*\n((?: *\d.*\n)+)")


def read_orca_output(text: str, path: Path) -> list[Frame]:
    head, *steps = text.split("CARTESIAN COORDINATES (ANGSTROEM)")
    echo = without_comments("\n".join(re.findall(r"(?m)^\| *\d+> ?(.*)", head)))
    jobs = re.split(r"(?i)\$new_job", echo)
    frames, started = [], head.count("JOB NUMBER")
    state: dict[str, str] = {}
    for step in steps:
        job = jobs[min(max(started, 1), len(jobs)) - 1]
        step, *later = step.split("JOB NUMBER")
        # xTB jobs print neither, and later steps of an optimisation may not.
        if not state and (header := GEOMETRY.search(job)):
            state = dict(zip(_STATE, (header[3] or "").split(), strict=False))
        state = state | {key: m[1] for key, rule in _STATE.items() if (m := rule.search(step))}
        energy = re.search(r"FINAL SINGLE POINT ENERGY +(\S+)", step)
        if table := _TABLE.match(step):  # a table that is cut short is no structure
            build = partial(_atoms, table[1], step, state, job)
            frames.append(Frame(build, fields.parse_number(energy[1]) if energy else None))
        started, state = started + len(later), {} if later else state
    return frames


def _atoms(table: str, step: str, state: dict[str, str], job: str) -> Atoms:
    if len(state) < 2:
        raise InputError("The lines with the charge and multiplicity are missing.")
    sites, positions = [], []
    for line in table.strip().split("\n"):
        label, *cells = line.split()
        if re.search(r"[:>]|^Q$", label):
            raise fields.ghost_error(line)
        sites.append(fields.element("X" if label in ("XX", "DA", "-") else label, line))
        positions.append(fields.vector(cells, line))
    listed = _MASSES.search(step)
    for index, line in enumerate(listed[1].splitlines()[: len(sites)] if listed else []):
        cells, site = line.replace("*", " ").split(), sites[index]
        if site.number and len(cells) == 8:
            if fields.number(cells[2], line) == 0:
                raise fields.ghost_error(line)
            if abs((mass := fields.number(cells[4], line)) - atomic_masses[site.number]) > 0.05:
                sites[index] = replace(site, mass=mass)
    atoms = assemble(sites, positions, **{key: fields.integer(v, key) for key, v in state.items()})
    constraints = read_constraints(job, atoms)
    rows = (
        re.findall(r"(?m)^\s*[A-Za-z]{1,2}(?:\(\d+\))?([ \t]+[-+.\d].*)", job) if "$" in job else []
    )
    for index, row in enumerate(rows):
        if axes := fixed_by_signs(row):
            constraints.fix([str(index)], row, axes)
    return constraints.impose_fixed_atoms(atoms)
