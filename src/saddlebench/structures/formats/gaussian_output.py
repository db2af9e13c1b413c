"""Gaussian output. ASE reads the geometries and energies, and nothing else that a job states."""

import io
import re
from functools import partial
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import atomic_masses_common

from saddlebench.errors import InputError
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.frame import Frame
from saddlebench.structures.formats.gaussian_constraints import read_constraints

_STATE = re.compile(r"Charge\s*=\s*(-?\d{1,3})\s+Multiplicity\s*=\s*(\d{1,3})")
# Only these lines go to ASE, whose parsers of other tables fail on a job that was cut short.
_FOR_ASE = re.compile(
    r"(?m)^ *(?:(?:Input|Z-Matrix|Standard) orientation: *\n(?:.*\n){4}(?: *\d.*\n)+ *---.*"
    r"|(?:SCF Done:|Energy= |E2 =|E2\(|CCSD\(T\)=).*)\n"
)
_MODIFICATIONS = re.compile(r"(?:ModRedundant|GIC) input section has been read: *\n((?:.*\S.*\n)*)")


def read_gaussian_output(text: str, path: Path) -> list[Frame]:
    from ase.io.gaussian import read_gaussian_out

    if re.search(r"ONIOM:|level calculation on +real", text):
        raise InputError("ONIOM divides the atoms into layers, and a search has one level for all.")
    frames, history = [], ""
    for job in re.split("Normal termination of Gaussian", text):
        # A job that starts from the checkpoint inherits its frozen atoms.
        history = job if "Symbolic Z-matrix" in job else history + job
        if "orientation:" not in job:
            continue
        try:
            images = read_gaussian_out(io.StringIO("".join(_FOR_ASE.findall(job))), slice(None))
        except Exception as error:  # ASE's parser raises many kinds
            raise InputError(f"ASE cannot read it ({type(error).__name__}: {error}).") from None
        for image in images:
            energy = image.calc.results.get("energy") if image.calc else None
            frames.append(Frame(partial(_atoms, image, job, history), energy))
    return frames


def _atoms(image: Atoms, job: str, history: str) -> Atoms:
    if (state := _STATE.search(job)) is None:
        raise InputError("The line with the charge and multiplicity is missing.")
    if re.search(r"(?im)^ *(\w+-)?Bq\b", history):
        raise fields.ghost_error("Bq")
    atoms = image[image.numbers > 0]
    atoms.info = {"charge": int(state[1]), "multiplicity": int(state[2])}
    _set_isotopes(atoms, job)
    echo = re.search(r"Symbolic Z-matrix: *\n(?: *Charge.*\n)+((?:.*\S.*\n)*)", history)
    rows = [row.split() for row in echo[1].splitlines()] if echo else []
    rows = [row for row in rows if row and not re.fullmatch(r"(?i)x\d*", row[0])][: len(atoms)]
    lines = "".join(_MODIFICATIONS.findall(history)).lower().splitlines()
    constraints = read_constraints(lines, len(atoms))
    constraints.fixed[[at for at, row in enumerate(rows) if row[4:] and row[1] == "-1"]] = True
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
