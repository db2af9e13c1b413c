"""One search, from a structure to a record."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.calculators.calculator import BaseCalculator
from numpy.typing import ArrayLike

from saddlebench.contract import Method
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError
from saddlebench.methods.registry import build_method
from saddlebench.search import folder
from saddlebench.search.convergence import run_to_end
from saddlebench.search.driver import Search
from saddlebench.search.outcome import make_record, needs_verifying, verified
from saddlebench.search.progress import Progress
from saddlebench.search.record import Record
from saddlebench.search.settings import Settings
from saddlebench.structures.electrons import calculator_parameters, warn_of_a_lost_charge
from saddlebench.structures.structure import Structure


def find_saddle(
    atoms: Atoms,
    method: str | type[Method] = "dlgp",
    surface: str | BaseCalculator | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    seed: int = Settings.seed,
    fmax: float = Settings.fmax,
    max_calls: int = Settings.max_calls,
    max_seconds: float = Settings.max_seconds,
    max_energy_rise: float = Settings.max_energy_rise,
    verify: bool = False,
    direction: ArrayLike | None = None,
    charge: int | None = None,
    multiplicity: int | None = None,
    out: str | PathLike[str] | None = None,
    name: str = "system",
    label: str | None = None,
    threads: int = Settings.threads,
    surface_options: Mapping[str, Any] | None = None,
    on_step: Callable[[Progress], None] | None = None,
) -> Record:
    """Search for a first-order saddle from `atoms`, which is left unchanged.

    Bad input raises InputError before any costly call. Every other failure comes back as a record.

    method: a name, `module:Class`, `file.py:Class` or a Method subclass; `parameters` are its own.
    surface: a name such as `hf/3-21g`, or an ASE calculator. The default is `atoms.calc`.
    fmax: on the norm of the gradient over all free components, in eV/Å.
    max_energy_rise: above the start, in eV.
    verify: count the negative modes of the true Hessian at the end.
    direction: an (N, 3) first guess of the mode.
    out: a folder for the results and the journal. The same call resumes from it.
    name, label: the record's `system` and `method`.
    """
    settings = Settings(seed, fmax, max_calls, max_seconds, max_energy_rise, verify, threads)
    solver = build_method(method, parameters)
    told = calculator_parameters(surface) | dict(surface_options or {})
    structure = Structure.of(atoms, charge=charge, multiplicity=multiplicity, told=told)
    warn_of_a_lost_charge(structure.unboxed().atoms, structure.state, "The structure")
    if surface is None:
        surface = atoms.calc
    if surface is None or type(surface).__name__ == "SinglePointCalculator":
        raise InputError("There is no surface: give one, such as 'gfn2', or set atoms.calc.")
    spec = SurfaceSpec.of(surface, surface_options)
    return run_search(
        spec.adopt(structure),
        solver,
        spec,
        settings,
        direction=direction,
        out=None if out is None else Path(out),
        name=str(name),
        label=label,
        on_step=on_step or (lambda _: None),
    )


def run_search(
    structure: Structure,
    method: Method,
    spec: SurfaceSpec,
    settings: Settings,
    *,
    direction: ArrayLike | None = None,
    out: Path | None,
    name: str,
    label: str | None = None,
    on_step: Callable[[Progress], None],
) -> Record:
    """`find_saddle`, for a caller that has checked its input already."""
    if out:
        folder.prepare_folder(out)
    journal = out and out / folder.JOURNAL
    with Search(structure, method, spec, settings, direction=direction, journal=journal) as search:
        if out and search.journal and search.journal.superseded:
            folder.set_results_aside(out, search.journal.superseded)
        status, reason = run_to_end(search, on_step)
        record = make_record(search, status, reason, system=name, method=label or method.name)
        if needs_verifying(search, record):
            record = verified(search, record, out and out / folder.VERIFICATION_JOURNAL)
    if out:
        folder.write_folder(out, search, record)
    return record
