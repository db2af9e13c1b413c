"""Gaussian output. ASE drops the charge and spin, and fails on some methods and on cut logs."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import mode

import numpy as np
from ase import Atoms
from ase.data import atomic_masses_common

from saddlebench.errors import InputError
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.frame import Frame, Site, assemble
from saddlebench.structures.formats.gaussian_input import read_constraints

_STATE = re.compile(r"Charge\s*=\s*(-?\d{1,3})\s+Multiplicity\s*=\s*(\d{1,3})")
_GEOMETRY = r" *(?:Input|Z-Matrix|Standard) orientation: *\n(?:.*\n){4}(?: *\d.*\n)+ *---.*\n"
_ENERGY = re.compile(
    r"(?m)(?:SCF Done:.*?=|^ Energy=|\bEUMP[23] ?=|^ CCSD\(T\)=|^ QCISD\(T\)="
    r"|\bE\([\w-]*(?:PLYP|DSD|DH)[\w-]*\) ="
    r"|Wavefunction amplitudes converged. E\(Corr\)=) *(-?\d+\.\d+(?:D[+-]\d+)?)"
)
_MODIFICATIONS = re.compile(r"(?:ModRedundant|GIC) input section has been read: *\n((?:.*\S.*\n)*)")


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
                frames.append(Frame(partial(_atoms, last := table, job, history)))
            for energy in _ENERGY.findall(rest)[-1:] if frames else []:  # of the highest level
                frames[-1] = replace(frames[-1], energy=fields.parse_number(energy))
    return frames


def _atoms(table: str, job: str, history: str) -> Atoms:
    if (state := _STATE.search(job)) is None:
        raise InputError("The line with the charge and multiplicity is missing.")
    listed = [row.split() for row in table.splitlines()[5:-1]]
    sites = [Site(max(0, int(row[1]))) for row in listed]  # a dummy has -1
    atoms = assemble(sites, [fields.vector(row[-3:], " ".join(row)) for row in listed])
    atoms.info = {"charge": int(state[1]), "multiplicity": int(state[2])}
    _set_isotopes(atoms, job)
    echo = re.search(r"Symbolic Z-matrix: *\n(?: *Charge.*\n)+((?:.*\S.*\n)*)", history)
    from_checkpoint = re.findall(r"(?m)^ [A-Z]\S*,(?:0|-1),\S+$", job)
    rows = [
        row.replace(",", " ").split() for row in (echo[1].splitlines() if echo else from_checkpoint)
    ]
    rows = [row for row in rows if row and not re.fullmatch(r"(?i)x\d*", row[0])][: len(atoms)]
    lines = "".join(_MODIFICATIONS.findall(history)).lower().splitlines()
    constraints = read_constraints(lines, len(atoms))
    constraints.fixed[[at for at, row in enumerate(rows) if row[4:] and row[1] == "-1"]] = True
    for serial, axis in re.findall(r"(?m)^ ! \S+ +R\((\d+),-([123])\) .*Frozen", job):
        constraints.fix([serial], "Frozen", "xyz"[int(axis) - 1])
    return constraints.impose_fixed_atoms(atoms)


def _set_isotopes(atoms: Atoms, job: str) -> None:
    """Gaussian always prints masses, so only those other than its default state something."""
    cells = re.findall(r"has atomic number +\d+ and mass +(\S+)", job)
    cells = cells or " ".join(re.findall(r"(?m)^ *AtmWgt=(.*)", job)).split()
    masses = np.array([fields.number(cell, "AtmWgt") for cell in cells[: len(atoms)]])
    if (
        len(masses) == len(atoms)
        and (abs(masses - atomic_masses_common[atoms.numbers]) > 0.1).any()
    ):
        atoms.set_masses(masses)
