"""From a source of structures to systems.csv and the start files, and from those to problems."""

import io
import logging
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from saddlebench.api.minimum import wants_lowest_conformer
from saddlebench.benchmark.runs import band_file, frames_in, start_file
from saddlebench.benchmark.single_points import high_level_of
from saddlebench.calls.progress import Printer
from saddlebench.calls.settings import Settings, estimates
from saddlebench.calls.store import CHECKPOINTS, Store
from saddlebench.datasets.samples import Sample
from saddlebench.datasets.source import source_of
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError, SurfaceError, unknown_name
from saddlebench.files.writing import write_atomically, write_csv, write_frames
from saddlebench.jobs.guessing import Guesses
from saddlebench.jobs.problem import Problem
from saddlebench.kinetics.mechanism import carried_along, compounds_given
from saddlebench.reactions import drawing
from saddlebench.reactions.aim import read_direction
from saddlebench.results.folder import Folder
from saddlebench.structures.electrons import FREE_SPIN
from saddlebench.structures.reading import read_structure
from saddlebench.structures.structure import Structure

_MAX_ATOMS_FOR_FRAGMENTS = 300
_log = logging.getLogger(__name__)

_HINTS = ("aim_form", "aim_break")
"""Bonds that a structure's own file names. Only a method that is `aimed` is given them."""


@dataclass(frozen=True)
class System:
    sample: Sample
    structure: Structure
    n_fragments: int | None
    """None where GFN2-xTB cannot tell: a periodic or very large structure, or a failed SCF."""
    others: Sequence[Structure] = ()
    """The product and perhaps a guess, if `structure` is a reactant."""


def prepare_systems(settings: Mapping[str, Any], results: Path) -> str:
    """Write systems.csv and the starts, and return a line for the log."""
    surface = SurfaceSpec.of(settings["surface"], settings["surface_options"])
    source, program = source_of(settings), settings["systems"].get("bond_orders", "tblite")
    with tempfile.TemporaryDirectory() as scratch:
        samples = source.samples(Path(scratch))
        level = source.reference_surface
        if level and not surface.same_model(SurfaceSpec.of(level)):
            samples = [replace(sample, reference_energy=None) for sample in samples]
        read = [(sample, sample.read_all()) for sample in samples]
        systems = [
            System(sample, own, _count_fragments(sample.name, own, program), others)
            for sample, (own, *others) in read
        ]
        starts = {}
        for system in select(systems, settings["systems"]):
            name, trial = system.sample.name, Path(scratch, "start", "start.xyz")
            try:
                structures = [surface.adopt(one) for one in (system.structure, *system.others)]
                starts[name] = start_text(system.sample, structures).encode()
                sample = system.sample
                if "single_point" in settings:
                    high_level_of(settings, settings["threads"]).check(structures[0])
                if system.others or sample.is_aimed or sample.is_minimum:
                    write_atomically(trial, starts[name])  # for what only the whole problem shows
                    (read_molecule if sample.is_minimum else read_problem)(trial, settings)
            except InputError as problem:
                raise InputError(f"System {name!r}: {problem}") from None
    _check_routes(settings.get("mechanism", {}), [s for s in systems if s.sample.name in starts])
    for name, content in starts.items():
        path = start_file(results, name)
        # An unchanged start keeps its date, so that Snakemake keeps the runs made from it.
        if not path.exists() or path.read_bytes() != content:
            write_atomically(path, content)
    surface.engine.warm_up(surface.job(structures[0]))
    write_csv(results / "systems.csv", (_row(s, s.sample.name in starts) for s in systems))
    return f"Selected {len(starts)} of {len(systems)} systems."


def _check_routes(mechanism: Mapping[str, Any], systems: Sequence[System]) -> None:
    sides = {
        system.sample.name: [compounds_given(end) for end in (system.structure, system.others[0])]
        for system in systems
        if system.others and mechanism
    }
    for kind, routes in mechanism.items():
        for name, route in routes.items():
            try:
                carried_along(route, sides, kind == "cycles")
            except InputError as problem:
                raise InputError(f"mechanism.{kind}.{name}: {problem}") from None


def select(systems: list[System], subset: Mapping[str, Any]) -> list[System]:
    """Apply the filters, sort by atom count and then name, and take every n-th."""
    named = subset["names"]
    if named:
        by_name = {system.sample.name: system for system in systems}
        for name in named:
            if name not in by_name:
                hint = str(unknown_name("system", name, by_name)).partition(" Valid:")[0]
                raise InputError(f"systems.names: {hint}")
        systems = [by_name[name] for name in dict.fromkeys(named)]
    kept = []
    for system in systems:
        limit = _excluding_limit(system, subset)
        if limit and named:
            raise InputError(
                f"systems.names has {system.sample.name!r}, but systems.{limit} excludes it. "
                f"Set {limit} to null."
            )
        if not limit:
            kept.append(system)
    if not kept:
        raise InputError(f"systems: the limits exclude all {len(systems)} systems.")
    kept.sort(key=lambda system: (len(system.structure), system.sample.name))
    return kept[:: subset["every"]]


def _excluding_limit(system: System, subset: Mapping[str, Any]) -> str | None:
    if subset["max_atoms"] and len(system.structure) > subset["max_atoms"]:
        return "max_atoms"
    if not (subset["min_fragments"] or subset["max_fragments"]):
        return None
    if system.n_fragments is None:
        raise InputError(
            f"The fragments of {system.sample.name!r} cannot be counted, so they cannot select it. "
            "Remove systems.min_fragments and systems.max_fragments."
        )
    if system.n_fragments < (subset["min_fragments"] or 1):
        return "min_fragments"
    if subset["max_fragments"] and system.n_fragments > subset["max_fragments"]:
        return "max_fragments"
    return None


def _count_fragments(name: str, structure: Structure, program: str) -> int | None:
    from saddlebench.chemistry.bonds import fragment_labels
    from saddlebench.engines.xtb import wiberg_bond_orders

    structure = structure.unboxed()
    if len(structure) == 1:
        return 1
    if structure.periodic or len(structure) > _MAX_ATOMS_FOR_FRAGMENTS:
        return None
    try:
        orders = wiberg_bond_orders(structure, program)
        return int(fragment_labels(structure.positions, orders).max()) + 1
    except SurfaceError as problem:
        _log.warning("The fragments of %s are unknown. %s", name, problem)
        return None


def _row(system: System, selected: bool) -> dict[str, object]:
    return {
        "system": system.sample.name,
        "n_atoms": len(system.structure),
        "formula": system.structure.atoms.get_chemical_formula(),
        "charge": system.structure.charge,
        "multiplicity": system.structure.multiplicity,
        "n_fragments": system.n_fragments,
        "selected": selected and not system.sample.is_minimum,
        "minimized": selected and system.sample.is_minimum,
        "reference_energy": system.sample.reference_energy,
    }


def start_text(sample: Sample, structures: Sequence[Structure]) -> str:
    """The start; or the reactant, the product and perhaps a guess."""
    from ase.io.extxyz import write_extxyz

    frames = [structure.frame(structure.positions) for structure in structures]
    info, asked = (
        structures[0].atoms.info,
        {"form": sample.form, "break": sample.break_, "scan": sample.scan},
    )
    frames[0].info |= {key: info[key] for key in _HINTS if key in info}
    for frame, structure in zip(frames, structures, strict=True):
        frame.info |= {
            key: text for key, text in structure.atoms.info.items() if key == drawing.KEY
        }
        state = structure.state
        is_raised = (
            state.multiplicity_from in ("experiment", "ground_states") and state.multiplicity > 2
        )
        if (
            is_raised or state.multiplicity_from == "open"
        ):  # so that its job does not take it as stated
            frame.info[FREE_SPIN] = state.multiplicity
    # A bare pair of numbers would be read back as an array.
    frames[0].info |= {key: f"bonds {text}" for key, text in asked.items() if text}
    if sample.is_minimum and sample.lowest_conformer is not None:
        frames[0].info["lowest_conformer"] = sample.lowest_conformer
    if sample.direction:
        frames[0].set_array("mode", read_direction(sample.direction, len(frames[0])))
    text = io.StringIO()
    write_extxyz(text, frames)
    return text.getvalue()


def read_problem(
    start: Path,
    settings: Mapping[str, Any],
    label: str = "",
    seed: int = 0,
    threads: int = 1,
    *,
    first_alone: bool = False,
) -> Problem:
    """`settings` are a method's. Those of a stage that all methods share name none."""
    first, *others = (f"{start}@{at}" for at in range(1 if first_alone else frames_in(start)))
    atoms = read_structure(first).atoms
    form, break_, scan = (
        str(atoms.info.get(key, "")).removeprefix("bonds ") for key in ("form", "break", "scan")
    )
    direction = atoms.arrays.get("mode")
    if settings.get("aimed") and not (others or form or break_) and direction is None:
        form, break_ = (str(atoms.info.get(key, "")) for key in _HINTS)
    search: dict[str, Any] = dict(settings.get("search", {}))
    if not (search.get("connect") or search.get("verify_minima")):
        search.setdefault("separate", False)  # a config that asks for no barriers
    search["estimate"] = estimates(search)
    return Problem.of(
        first,
        settings.get("method", "dlgp"),
        settings["surface"],
        Settings(seed=seed, threads=threads, **search),
        parameters=settings.get("parameters"),
        surface_options=settings["surface_options"],
        product=others[0] if others else None,
        guess=others[1] if others[1:] else None,
        band_surface=settings.get("band_surface"),
        form=form,
        break_=break_,
        direction=direction,
        name=start.stem,
        label=label,
        scan=scan,
    )


def read_molecule(
    start: Path, settings: Mapping[str, Any], threads: int = 1
) -> tuple[Problem, bool]:
    """Return the problem of minimising it, and whether its lowest conformer is wanted."""
    search = {"estimate": True, "seed": settings.get("seed", 0), **settings.get("search", {})}
    problem = Problem.of(
        start,
        "dlgp",
        settings["surface"],
        Settings(threads=threads, **search),
        surface_options=settings["surface_options"],
        band_surface=settings.get("band_surface"),
        name=start.stem,
        is_minimum=True,
    )
    asked = problem.structure.atoms.info.get("lowest_conformer")
    return problem, wants_lowest_conformer(problem, None if asked is None else bool(asked))


def make_band(settings: Mapping[str, Any], file: Path) -> None:
    """Run the first strategies, for all methods.

    If it runs out of time, each search tries itself, and leaves a row.
    """
    results = file.parents[1]
    problem = read_problem(start_file(results, file.stem), settings)
    store = Store(results / CHECKPOINTS)
    with Printer():
        next(guesses := Guesses(problem, store))
    write_frames(file, guesses.first.work.frames)


def folder_of(results: Path, path: Path, system: str) -> Folder:
    """A job's own folder, which shares guesses and species with all others."""
    return Folder(path, shared=results / CHECKPOINTS, band=band_file(results, system))
