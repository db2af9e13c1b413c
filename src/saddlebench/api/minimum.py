"""The minimum of one structure or molecule."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ase.calculators.calculator import BaseCalculator

from saddlebench.calls import keys
from saddlebench.calls.settings import Settings
from saddlebench.calls.store import Store
from saddlebench.chemistry.bonds import piece_labels
from saddlebench.errors import InputError
from saddlebench.jobs import minimise
from saddlebench.jobs.problem import BondNames, Problem
from saddlebench.jobs.profiles import profile_of_a_minimum
from saddlebench.jobs.single_points import at_high_level
from saddlebench.jobs.states import in_lowest_state
from saddlebench.reactions.drawing import Drawing
from saddlebench.reactions.given import File, Geometry
from saddlebench.reactions.reaction import is_molecular
from saddlebench.results.files import write_minimum
from saddlebench.results.folder import Folder
from saddlebench.results.record import MinimumRecord
from saddlebench.results.view import minimum_record


def minimize(
    atoms: Geometry | None = None,
    surface: str | BaseCalculator | None = None,
    *,
    smiles: str | None = None,
    lowest_conformer: bool | None = None,
    estimate: bool = True,
    verify: bool = False,
    charge: int | None = None,
    multiplicity: int | None = None,
    hold: BondNames = None,
    temperature: float = Settings.temperature,
    fmax: float = Settings.fmax,
    max_calls: int = Settings.max_calls,
    max_seconds: float = Settings.max_seconds,
    seed: int = Settings.seed,
    threads: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    surface_options: Mapping[str, Any] | None = None,
    out: File | None = None,
    single_point: str | BaseCalculator | None = None,
    single_point_options: Mapping[str, Any] | None = None,
    frequency_scale: float = Settings.frequency_scale,
) -> MinimumRecord:
    """Relax `atoms`, or the molecule of a `smiles`, to a checked minimum with its free energy.

    lowest_conformer: relax the lowest conformer of the molecule, and not the one that is given.
        It is the default for a SMILES.
    parameters: of DLGP's surrogate, such as its `prior`.
    The rest is as in `find_saddle`.
    """
    problem = Problem.asked_for(atoms, locals() | {"verify_minima": verify, "is_minimum": True})
    lowest = wants_lowest_conformer(problem, lowest_conformer)
    with nullcontext() if out is None else Folder(Path(out), problem.files) as folder:
        return minimised(problem, folder, lowest)


def wants_lowest_conformer(problem: Problem, asked: bool | None) -> bool:
    """Raise InputError if that is asked of anything but one free molecule."""
    structure = problem.structure
    is_one_molecule = len(structure) == 1 or (
        is_molecular(structure) and not piece_labels(structure.space, structure.positions).any()
    )
    if asked and not is_one_molecule:
        raise InputError(
            "The lowest conformer is only sought for one free molecule: not for a complex, "
            "a metal cluster, a cell, fixed atoms or held coordinates."
        )
    return _is_drawn(problem) and is_one_molecule if asked is None else asked


def minimised(problem: Problem, folder: Folder | None, lowest_conformer: bool) -> MinimumRecord:
    store, structure = folder.store if folder else Store(), problem.structure
    if folder:
        key = keys.relaxation(structure, problem.method, problem.surface)
        folder.clear(keys.minimum(key, lowest_conformer))
    problem = in_lowest_state(problem, store, is_saddle=False)
    structure = problem.structure
    if lowest_conformer:
        molecule = structure.molecule(structure.atoms, structure.charge, structure.multiplicity)
        own = replace(problem, structure=molecule)
        found = minimise.lowest_conformer(own, store, from_its_start=not _is_drawn(problem))
    else:
        found = minimise.minimise(problem, store, keeps_bonds=_is_drawn(problem))
    profile = profile_of_a_minimum(problem, found.minimum) if found.minimum else None
    if profile and problem.high_level and found.outcome.is_solved:
        levels = problem.surface, problem.high_level
        profile, outcome = at_high_level(profile, found.outcome, *levels, store)
        found = replace(found, outcome=outcome)
    record = minimum_record(problem, found, profile)
    if folder:
        write_minimum(folder, problem, record)
    return record


def _is_drawn(problem: Problem) -> bool:
    return Drawing.of(problem.structure.atoms).is_built
