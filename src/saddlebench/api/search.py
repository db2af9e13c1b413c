"""The search for one saddle, or for the route between two ends."""

from collections.abc import Callable, Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ase.calculators.calculator import BaseCalculator
from numpy.typing import ArrayLike

from saddlebench.calls.progress import Progress, announce
from saddlebench.calls.settings import Settings
from saddlebench.calls.store import Store
from saddlebench.contract import Method
from saddlebench.jobs.crossing import OrbitalsCross
from saddlebench.jobs.problem import BondNames, Problem
from saddlebench.jobs.profiles import profile_of
from saddlebench.jobs.route import OnStep, route_of
from saddlebench.jobs.search import SaddleSearch
from saddlebench.jobs.separation import separated_molecules
from saddlebench.jobs.single_points import at_high_level
from saddlebench.jobs.states import in_lowest_state
from saddlebench.reactions.given import File, Geometry, Side
from saddlebench.results import files
from saddlebench.results.folder import Folder
from saddlebench.results.record import Record
from saddlebench.results.view import last_geometry, record_of


def find_saddle(
    atoms: Side | None = None,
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
    direction: ArrayLike | File | None = None,
    form: BondNames = None,
    break_: BondNames = None,
    charge: int | None = None,
    multiplicity: int | None = None,
    out: File | None = None,
    name: str | None = None,
    label: str | None = None,
    threads: int | None = None,
    surface_options: Mapping[str, Any] | None = None,
    on_step: Callable[[Progress], None] | None = None,
    product: Side | None = None,
    guess: Geometry | None = None,
    band_surface: str | BaseCalculator | None = None,
    connect: bool | None = None,
    verify_minima: bool = False,
    temperature: float = Settings.temperature,
    estimate: bool = True,
    smiles: str | None = None,
    mapping: str = Settings.mapping,
    strategy: str = Settings.strategy,
    refine: int = Settings.refine,
    separate: bool | None = None,
    standard_state: str = Settings.standard_state,
    hold: BondNames = None,
    scan: str | None = None,
    single_point: str | BaseCalculator | None = None,
    single_point_options: Mapping[str, Any] | None = None,
    frequency_scale: float = Settings.frequency_scale,
) -> Record:
    """Search for a first-order saddle from `atoms`, which is left unchanged and may be a file.

    Bad input raises InputError before any costly call. Every other failure comes back as a record,
    whose `solved` says whether it holds what was asked for.

    method: a name, `module:Class`, `file.py:Class` or a Method subclass; `parameters` are its own.
    surface: a name such as `hf/3-21g`, or an ASE calculator. The default is `atoms.calc`.
    fmax: on the norm of the gradient over all free components, in eV/Å.
    max_energy_rise: above the start, in eV.
    estimate: measure the index, the frequencies and the free energy with a few more calls, at the
        saddle and at the IRC's minima. After a second negative mode, the search goes down it.
    verify: take the full Hessian at the saddle instead.
    direction: an (N, 3) first guess of the mode, or a file that holds one.
    form, break_: the bonds of the wanted reaction, as in `"C0-H3 O2-H5"`.
    hold: bonds, angles and torsions that keep a value, as in `"C0-H3 2-0-1=104.5"`.
    scan: start from the top of a relaxed scan to this value, as in `"C0-H3=2.2"`.
    out: a folder for the results and the journals. The same call resumes from it.
    name, label: the record's `system` and `method`.
    product: makes `atoms` the reactant. Either may be a list of molecules, with their atoms in any
        order. The search starts from `guess`, or else from guesses of its own.
    smiles: a reaction, as in `"C=COCC=C>>O=CCCC=C"`, in place of `atoms` and `product`.
    mapping: `given` keeps the order of the atoms, and `fewest` takes the fewest bond changes.
    strategy: `graph` or `neb`, to guess in that way only.
    refine: how many of the best guesses are searched. The lowest saddle is kept.
    band_surface: the low-level method of the guesses. The default is the method's `prior`.
    separate: also relax each molecule of the minima by itself, into each descent's `separated`.
        By default that is done for a reaction on a named surface.
    standard_state: of their free energies, `1atm` or `1M`.
    connect: follow the IRC to both minima, into the record's `descents`. By default it is followed
        with a `product`, and where the mode leaves a bond of `form` or `break_` in doubt.
    verify_minima: verify, connect, and take the full Hessians of both minima too.
    temperature: of the free energies, in K. `frequency_scale` is a factor on their frequencies.
    single_point: a higher level for the energies of each descent's `rate_setting` barrier.
    threads: of one calculation. By default DFT and single points take all cores, and the rest one.
    """
    problem = Problem.asked_for(atoms, locals())
    with nullcontext() if out is None else Folder(Path(out), problem.files) as folder:
        return solve(problem, folder, on_step or (lambda _: None))


def solve(
    problem: Problem, folder: Folder | None = None, on_step: OnStep = lambda _: None
) -> Record:
    """Only an error in the input, in `on_step` or in saving is raised."""
    store = folder.store if folder else Store()
    problem = in_lowest_state(problem, store)
    try:
        return _solved(problem, store, folder, on_step)
    except OrbitalsCross as crossing:
        problem = crossing.unrestricted(problem)
        announce(problem.remarks[-1].capitalize())
        return _solved(problem, store, folder, on_step)


def _solved(problem: Problem, store: Store, folder: Folder | None, on_step: OnStep) -> Record:
    with closing(SaddleSearch(problem, store)) as search:
        surfaces = search.surfaces
        if folder and not problem.crossing:
            folder.clear(surfaces.key, has_calls=surfaces.is_replaying)
        search.run(on_step)
        details = surfaces.engine.details()
        if folder:  # The checks may take long, and a user can look at these meanwhile.
            files.write_search(folder, search)
            best = search.unchecked(search.attempts.best)
            files.write_saddle(folder, problem.structure, *last_geometry(best))
        written = search.attempts.current
        record = completed(search, on_step)
    if folder:
        if search.attempts.current is not written:  # its route led nowhere, and it has gone on
            files.write_search(folder, search)
        files.write_results(folder, problem, record, details)
    return record


def completed(search: SaddleSearch, on_step: OnStep = lambda _: None) -> Record:
    """Check a search that has ended, go on past any intermediate, and separate its molecules."""
    problem, route = search.problem, route_of(search, on_step)
    molecules = separated_molecules(problem, route, search.store)
    profile, outcome = profile_of(problem, route, molecules), route.outcome
    if problem.high_level and outcome.has_energies:
        levels = problem.surface, problem.high_level
        profile, outcome = at_high_level(profile, outcome, *levels, search.store)
    return record_of(search, replace(route, outcome=outcome), molecules, profile)
