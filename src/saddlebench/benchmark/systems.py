"""From a source of structures to systems.csv and the starts of the selected systems."""

import logging
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from saddlebench.benchmark.runs import start_file
from saddlebench.benchmark.starts import read_problem, start_text
from saddlebench.datasets.catalogue import source_of
from saddlebench.datasets.samples import Sample
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError, SurfaceError, unknown_name
from saddlebench.files.atomic import write_atomically
from saddlebench.files.csv_out import write_csv
from saddlebench.structures.structure import Structure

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
                if system.others or system.sample.is_aimed:  # what only the whole problem shows
                    write_atomically(trial, starts[name])
                    read_problem(trial, settings)
            except InputError as problem:
                raise InputError(f"System {name!r}: {problem}") from None
    for name, content in starts.items():
        path = start_file(results, name)
        # An unchanged start keeps its date, so that Snakemake keeps the runs made from it.
        if not path.exists() or path.read_bytes() != content:
            write_atomically(path, content)
    surface.engine.warm_up(surface.job(structures[0]))
    write_csv(results / "systems.csv", (_row(s, s.sample.name in starts) for s in systems))
    return f"Selected {len(starts)} of {len(systems)} systems."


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
    from saddlebench.engines.bond_orders import wiberg_bond_orders

    structure = structure.unboxed()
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
        "selected": selected,
        "reference_energy": system.sample.reference_energy,
    }
