"""NWChem's input file, and what its output files say."""

import re

import numpy as np
from ase.units import Bohr, Hartree

from saddlebench.arrays import Floats
from saddlebench.engines.base import Job
from saddlebench.engines.levels import HARTREE_FOCK, reference_of
from saddlebench.engines.nwchem.level_input import basis_blocks, xc_line

PREFIX = "job"
VECTORS = f"{PREFIX}.movecs"
HESSIAN = f"{PREFIX}.hess"
LEVEL_COMPLAINTS = ("bas_", "xc_input")
"""How its errors begin when it lacks the basis or the functional."""

_WORDS_PER_MB = 10**6 // 8


def input_text(job: Job, positions: Floats, *, socket: str | None, warm: bool, safer: bool) -> str:
    """Serve gradients on the socket or, without one, compute the Hessian."""
    hartree_fock = job.model.method in HARTREE_FOCK
    theory = "scf" if hartree_fock else "dft"
    eighth = max(int(job.options.memory_mb) // 8, 25)
    lines = [
        f"start {PREFIX}",
        "permanent_dir .",
        "scratch_dir .",
        f"memory stack {eighth} mb heap {6 * eighth} mb global {eighth} mb noverify",
        "print low",
        f"charge {job.structure.charge}",
        "geometry units au nocenter noautosym noautoz",
        *(
            f"  {symbol} {x:.12f} {y:.12f} {z:.12f}"
            for symbol, (x, y, z) in zip(job.structure.atoms.symbols, positions / Bohr, strict=True)
        ),
        "end",
        *basis_blocks(job),
        theory,
        f"  vectors input {VECTORS if warm else 'atomic'} output {VECTORS}",
        f"  semidirect memsize {5 * eighth * _WORDS_PER_MB} filesize 0",
        *(_scf if hartree_fock else _dft)(job, safer),
        "end",
    ]
    if socket is None:
        lines += [f"task {theory} hessian"]
    else:
        lines += ["driver", f"  socket unix {socket}", "end", f"task {theory} optimize"]
    return "\n".join([*lines, ""])


def _scf(job: Job, safer: bool) -> list[str]:
    lines = [
        f"  {reference_of(job)}hf",
        f"  nopen {job.structure.multiplicity - 1}",
        "  thresh 1e-6",
        f"  maxiter {500 if safer else 200}",
    ]
    # Without the switch to Newton steps, which overshoot where the orbital Hessian is soft.
    return [*lines, "  nr 0.0", "  tol2e 1e-12"] if safer else lines


def _dft(job: Job, safer: bool) -> list[str]:
    lines = [
        f"  xc {xc_line(job.model)}",
        f"  mult {job.structure.multiplicity}",
        *(["  odft"] if reference_of(job) == "u" else []),
        "  grid fine",
        "  convergence energy 1e-8 density 1e-6 gradient 1e-5",
        "  maxiter 200",
    ]
    return [*lines, "  cgmin"] if safer else lines


def parse_hessian(text: str, n_atoms: int) -> Floats:
    """Return eV/Å² from the lower triangle that NWChem writes."""
    hessian = np.zeros((3 * n_atoms, 3 * n_atoms))
    hessian[np.tril_indices_from(hessian)] = np.array(text.replace("D", "E").split(), dtype=float)
    return (hessian + np.tril(hessian, -1).T) * (Hartree / Bohr**2)


def complaint(output: str) -> str:
    """Pick the cause out of a failed run's output."""
    ruled = re.search(r"^ -{72}\n (?!-)(.*\S)", output, re.MULTILINE)
    text = ruled[1] if ruled else " ".join(output.strip().splitlines()[-3:])
    return " ".join(text.split())[:300]
