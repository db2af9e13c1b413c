"""One search, from a structure to a record."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ase import Atoms
from ase.calculators.calculator import BaseCalculator
from numpy.typing import ArrayLike

from saddlebench.contract import Method
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError
from saddlebench.guesses.ends import Ends
from saddlebench.methods.registry import build_method
from saddlebench.search.convergence import run_to_end
from saddlebench.search.driver import Search
from saddlebench.search.priors import wanted_prior
from saddlebench.search.progress import Progress
from saddlebench.search.record import Record
from saddlebench.search.settings import Settings
from saddlebench.structures.electrons import calculator_parameters, warn_of_a_lost_charge
from saddlebench.structures.structure import Structure
from saddlebench.tasks import folder
from saddlebench.tasks.outcome import make_record, needs_verifying, verified

if TYPE_CHECKING:
    from saddlebench.tasks.two_ends import Guess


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
    product: Atoms | None = None,
    connect: bool = False,
    verify_minima: bool = False,
    temperature: float = Settings.temperature,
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
    product: makes `atoms` the reactant. The search starts from a band between the two.
    connect: follow the path to the minimum on each side, into the record's `descents`.
    verify_minima: verify, connect, and take both minima's Hessians for their free energies.
    temperature: of the free energies, in K.
    """
    limits = max_calls, max_seconds, max_energy_rise
    settings = Settings(seed, fmax, *limits, verify or verify_minima, threads, temperature)
    solver = build_method(method, parameters)
    told = calculator_parameters(surface) | dict(surface_options or {})
    structure = Structure.of(atoms, charge=charge, multiplicity=multiplicity, told=told)
    warn_of_a_lost_charge(structure.unboxed().atoms, structure.state, "The structure")
    if surface is None:
        surface = atoms.calc
    if surface is None or type(surface).__name__ == "SinglePointCalculator":
        raise InputError("There is no surface: give one, such as 'gfn2', or set atoms.calc.")
    spec = SurfaceSpec.of(surface, surface_options)
    structure = spec.adopt(structure)
    start: Structure | Ends = structure
    if product is not None:
        other = Structure.of(product, charge=charge, multiplicity=multiplicity, told=told)
        start = Ends.of(structure, spec.adopt(other))
    return run_search(
        start,
        solver,
        spec,
        settings,
        direction=direction,
        out=None if out is None else Path(out),
        name=str(name),
        label=label,
        on_step=on_step or (lambda _: None),
        connect="verified" if verify_minima else connect,
    )


def run_search(
    start: Structure | Ends,
    method: Method,
    spec: SurfaceSpec,
    settings: Settings,
    *,
    direction: ArrayLike | None = None,
    out: Path | None,
    name: str,
    label: str | None = None,
    on_step: Callable[[Progress], None],
    connect: bool | Literal["verified"] = False,
    guess: "Guess | None" = None,
) -> Record:
    """`find_saddle`, for a caller that has checked its input, and may have made the guess."""
    if out:
        folder.prepare_folder(out)
    if isinstance(start, Ends):
        from saddlebench.tasks import two_ends

        if direction is not None:
            raise InputError("A search from two ends takes its direction from them.")
        band_file = out and out / folder.BAND
        guess = guess or two_ends.guess_between(start, wanted_prior(method), spec, band_file)
        start, direction = start.reactant.moved_to(guess.positions), guess.direction
    elif out:
        (out / folder.BAND).unlink(missing_ok=True)
    journal = out and out / folder.JOURNAL
    with Search(start, method, spec, settings, direction=direction, journal=journal) as search:
        if out and search.journal and search.journal.superseded:
            folder.set_results_aside(out, search.journal.superseded)
        ending = run_to_end(search, on_step)
        if guess:
            ending = two_ends.after_second_attempt(guess, search, ending, on_step)
        record = make_record(search, *ending, system=name, method=label or method.name)
        if needs_verifying(search, record):
            record = verified(search, record, out and out / folder.VERIFICATION_JOURNAL)
        if guess:
            record = two_ends.with_guess(record, guess)
        if out:
            folder.write_folder(out, search, record)
        if connect and record.success:
            from saddlebench.tasks.connect import Connection

            connection = Connection(search, record, out)
            descents = connection.descents(guess.ends if guess else None, connect == "verified")
            record = replace(record, descents=tuple(descents))
            if out:
                folder.write_descents(out, search.structure, record)
    return record
