"""From a source of structures to systems.csv and the starts of the selected systems."""

import io
import logging
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saddlebench.benchmark.config import NAMED_SOURCES
from saddlebench.benchmark.runs import band_file, frames_in_start, start_file
from saddlebench.datasets import heptamer, rough_starts, sella_set
from saddlebench.datasets.samples import BUILTIN_SHEET, BUILTIN_SURFACE, Sample, read_samples
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError, SurfaceError, unknown_name
from saddlebench.files.atomic import write_atomically
from saddlebench.files.csv_out import write_csv
from saddlebench.guesses.aim import AIM_KEYS
from saddlebench.guesses.ends import Ends
from saddlebench.structures.reading import read_structure
from saddlebench.structures.structure import Structure

if TYPE_CHECKING:
    from saddlebench.tasks.two_ends import Guess

_MAX_ATOMS_FOR_FRAGMENTS = 300
_log = logging.getLogger(__name__)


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
    with tempfile.TemporaryDirectory() as scratch:
        read = [
            (sample, sample.read_all()) for sample in _samples(settings, surface, Path(scratch))
        ]
    systems = [
        System(sample, own, _count_fragments(sample.name, own), others)
        for sample, (own, *others) in read
    ]
    selected = {}
    for system in select(systems, settings["systems"]):
        try:
            structure, *others = map(surface.adopt, (system.structure, *system.others))
            if others:
                Ends.of(structure, *others)
            selected[system.sample.name] = structure, others
        except InputError as problem:
            raise InputError(f"System {system.sample.name!r}: {problem}") from None
    for name, (structure, others) in selected.items():
        _write_start(start_file(results, name), structure, others)
    surface.engine.warm_up(surface.job(structure))
    write_csv(results / "systems.csv", (_row(s, s.sample.name in selected) for s in systems))
    return f"Selected {len(selected)} of {len(systems)} systems."


def read_start(results: Path, system: str, surface: SurfaceSpec) -> Structure | Ends:
    file = start_file(results, system)
    frames = [read_structure(f"{file}@{at}") for at in range(frames_in_start(results, system))]
    structure, *others = map(surface.adopt, frames)
    return Ends.of(structure, *others) if others else structure


def read_guess(results: Path, system: str, settings: Mapping[str, Any]) -> "Guess | None":
    """Return the guess of a system with two ends. The first call makes it."""
    surface = SurfaceSpec.of(settings["surface"], settings["surface_options"])
    if not isinstance(ends := read_start(results, system, surface), Ends):
        return None
    from saddlebench.tasks.two_ends import guess_between

    prior = settings.get("band_surface", "auto")
    return guess_between(ends, prior, surface, band_file(results, system))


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


def _samples(settings: Mapping[str, Any], surface: SurfaceSpec, scratch: Path) -> list[Sample]:
    source = settings["systems"]["source"]
    if source == "sella":
        return sella_set.samples(settings["data_dir"], scratch, settings["sella_archive"]["sha256"])
    if source == "heptamer":
        return heptamer.samples(settings["data_dir"])
    if source not in NAMED_SOURCES:
        return read_samples(Path(source))
    if source == "builtin":
        samples = read_samples(BUILTIN_SHEET)
    else:
        samples = rough_starts.samples(scratch, set_aside=source == "rough-aside")
    if surface.same_model(SurfaceSpec.of(BUILTIN_SURFACE)):
        return samples
    return [replace(sample, reference_energy=None) for sample in samples]


def _count_fragments(name: str, structure: Structure) -> int | None:
    from saddlebench.chemistry.bonds import fragment_labels
    from saddlebench.engines.bond_orders import wiberg_bond_orders

    structure = structure.unboxed()
    if structure.periodic or len(structure) > _MAX_ATOMS_FOR_FRAGMENTS:
        return None
    try:
        return int(fragment_labels(structure.positions, wiberg_bond_orders(structure)).max()) + 1
    except SurfaceError as problem:
        _log.warning("The fragments of %s are unknown. %s", name, problem)
        return None


def _write_start(path: Path, structure: Structure, others: Sequence[Structure]) -> None:
    """Leave an unchanged start alone, so that Snakemake keeps the runs made from it."""
    from ase.io.extxyz import write_extxyz

    text = io.StringIO()
    frame, info = structure.frame(structure.positions), structure.atoms.info
    frame.info |= {key: info[key] for key in AIM_KEYS if key in info}
    write_extxyz(text, [frame, *(other.frame(other.positions) for other in others)])
    content = text.getvalue().encode()
    if not path.exists() or path.read_bytes() != content:
        write_atomically(path, content)


def _row(system: System, selected: bool) -> dict[str, object]:
    return {
        "system": system.sample.name,
        "n_atoms": len(system.structure),
        "formula": system.structure.atoms.get_chemical_formula(),
        "charge": system.structure.charge,
        "multiplicity": system.structure.multiplicity,
        "n_fragments": system.n_fragments,
        "selected": selected,
        "reference_energy": system.sample.reference_energy,
    }
