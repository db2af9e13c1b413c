"""profile.npz: a result's minima and saddles with their Hessians, from which all else follows."""

import io
import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ase.io.extxyz import read_extxyz, write_extxyz

from saddlebench.calls.keys import to_json
from saddlebench.calls.store import read_arrays, write_arrays
from saddlebench.engines.base import SinglePoint
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError
from saddlebench.jobs.problem import Problem
from saddlebench.reactions.profile import Conditions, Molecule, Profile, Separated, Well
from saddlebench.reactions.stationary import Stationary
from saddlebench.results.folder import Folder
from saddlebench.results.machine import environment
from saddlebench.structures.structure import Structure

FILE = "profile.npz"
_MOST_ERRORS = 10**6  # numbers in the draws of one estimated Hessian's error


@dataclass(frozen=True, eq=False)
class StoredProfile:
    name: str
    profile: Profile
    structure: Structure
    """The whole system, with its cell and constraints."""
    facts: dict[str, Any]
    """The `solvent`, the `method`, its `fmax`, the `versions`, and a named level's `options`."""

    def surface(self) -> SurfaceSpec:
        if self.facts["options"] is None:
            raise InputError(
                f"{self.name} was found with a calculator object, which cannot be opened again. "
                "Repeat its search with verify_minima=True."
            )
        return SurfaceSpec.of(self.profile.level, self.facts["options"])


def write_profile(out: Folder, problem: Problem, profile: Profile | None) -> None:
    if profile:
        spec = problem.surface
        facts = {"solvent": spec.solvation, "method": problem.method.name} | environment()
        facts["fmax"] = problem.settings.fmax
        facts["options"] = spec.keywords if isinstance(spec.source, str) else None
        save_profile(out / FILE, StoredProfile(problem.name, profile, problem.structure, facts))


def save_profile(file: Path, stored: StoredProfile) -> None:
    arrays: dict[str, Any] = {}

    def entry(molecule: Molecule | None) -> dict[str, Any] | None:
        if molecule is None:
            return None
        own, system, prefix = molecule.point.to_arrays(), molecule.point.system, len(arrays)
        if "errors" in own:
            own["errors"] = own["errors"][: max(4, _MOST_ERRORS // own["matrix"].size)]
        arrays.update({f"{prefix}/{name}": value for name, value in own.items()})
        return {
            "arrays": f"{prefix}/",
            "state": [system.charge, system.multiplicity],
            "both_hands": molecule.both_hands,
            "spin_from": molecule.spin_from,
            "single_point": molecule.single_point and asdict(molecule.single_point),
        }

    profile, text = stored.profile, io.StringIO()
    write_extxyz(text, stored.structure.frame(stored.structure.positions))
    wells = [
        [entry(well.together), well.apart and list(map(entry, well.apart.molecules))]
        for well in profile.wells
    ]
    described: dict[str, Any] = {
        "name": stored.name,
        "structure": text.getvalue(),
        "facts": stored.facts,
    }
    described |= {"levels": [profile.level, profile.high_level], **asdict(profile.conditions)}
    described |= {"wells": wells, "saddles": list(map(entry, profile.saddles))}
    write_arrays(file, arrays | {"description": to_json(described)})


def read_profile(file: Path) -> StoredProfile:
    """`file` may be the folder that has it."""
    file = file / FILE if file.is_dir() else file
    if not (arrays := read_arrays(file)):
        raise InputError(
            f"There is no {file}. A solved search or minimisation writes it, and so does running "
            "a finished one again, which repeats no call."
        )
    described = json.loads(arrays["description"])
    whole = Structure.of(next(read_extxyz(io.StringIO(described["structure"]), 0)))
    conditions = Conditions(**{name: described[name] for name in asdict(Conditions())})

    def molecule(entry: dict[str, Any], is_whole: bool = False) -> Molecule:
        prefix = entry["arrays"]
        own = {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
        point = Stationary.from_arrays(own, whole)
        system = whole if is_whole else Structure.molecule(point.system.atoms, *entry["state"])
        high = SinglePoint(**entry["single_point"]) if entry["single_point"] else None
        point = replace(point, system=system)
        return Molecule(point, conditions, entry["both_hands"], entry["spin_from"], high)

    wells = (
        Well(
            molecule(together, True) if together else None,
            None if apart is None else Separated(tuple(map(molecule, apart))),
        )
        for together, apart in described["wells"]
    )
    saddles = (molecule(entry, True) for entry in described["saddles"])
    profile = Profile(tuple(wells), tuple(saddles), conditions, *described["levels"])
    return StoredProfile(described["name"], profile, whole, described["facts"])
