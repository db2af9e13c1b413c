"""All that knows how earlier releases named and keyed their files, so that those still resume.

They kept one journal for each stage in a search's folder, with a fingerprint in its first line.
"""

import glob
import hashlib
import json
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from ase import Atoms

from saddlebench.calls import keys
from saddlebench.calls.journal import header_of, state_files
from saddlebench.calls.keys import Key
from saddlebench.contract import Method
from saddlebench.engines import calculator_state
from saddlebench.engines.calculator import CalculatorEngine, FactoryEngine, made_by
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.engines.levels import HARTREE_FOCK, valence_family
from saddlebench.structures.calculators import kind_of, parts_of
from saddlebench.structures.structure import Structure
from saddlebench.user_code import own_file

RESULTS = ("reactant-minimum.xyz", "product-minimum.xyz")
"""No later release writes them, so they would go stale."""
_NAME = (
    r"(?:guess\d+-|molecule\d+-|to-reactant-|to-product-)*"
    r"(journal|rows|band|guesses|scan|(?:verification|estimate|connect)(?:-reverse|-forward)?)"
    r"(?:-\d+)?(?:\.jsonl|\.xyz)?$"
)
_FIRST_NWCHEM_SPELLINGS = ("pbe", "blyp", "tpss", "bhlyp")
"""Besides its own keyword for a functional, these names reached NWChem as the right one."""
_TOLD_EARLY = ("Gaussian", "ORCA", "Psi4", "QChem", "NWChem", "MOPAC", "CP2K", "Vasp", "Espresso")
"""The first releases left these at their own charge and spin, and the later ones told them."""
_TOLD_LATE = ("GAMESSUS", "Aims", "Siesta", "Dftb", "OpenMX")
_LOOKED_INTO = ("calc", "calcs", "calculator", "dft")
"""The only attributes in which a release found the calculators that another one wraps."""


def files_in(folder: Path) -> list[Path]:
    """Those that a change of settings has moved aside come last."""
    found = (file for at in ("*", "superseded-*/*") for file in _in_order(folder.glob(at)))
    return [file for file in found if file.suffix and re.match(_NAME, file.name)]


def files_beside(restart: Path) -> list[Path]:
    found = _in_order(restart.parent.glob(f"{glob.escape(restart.name)}.*"))
    return [file for file in found if re.match(_NAME, file.name.removeprefix(f"{restart.name}."))]


def move_exploration(key: Key, out: Path, destination: Path) -> list[Path]:
    """Take in the folder `checkpoint` if it is of this exploration. Return its searches' files."""
    for file in (*out.glob("checkpoint/key.json"), *out.glob("superseded-*/checkpoint/key.json")):
        with suppress(ValueError, KeyError, TypeError):
            if not destination.exists() and json.loads(file.read_bytes())["key"] == fingerprint(
                key
            ):
                file.parent.rename(destination)
    return _in_order(destination.glob("*/**/*.jsonl"))


def move_journal(key: Key, files: Iterable[Path], destination: Path) -> None:
    """Move the first of the files that is this key's journal, with its SCF solutions."""
    for file in files:
        named = file.suffix != ".xyz" and re.search(_NAME, file.name)
        is_of_the_stage = named and named[1] == _stage(key) and file.exists()
        if is_of_the_stage and header_of(file).get("fingerprint") == fingerprint(key):
            destination.parent.mkdir(parents=True, exist_ok=True)
            for state in (*state_files(file, "state"), *state_files(file, "kept")):
                state.rename(destination.with_suffix("".join(state.suffixes[-2:])))
            file.rename(destination)
            return


def frames_of(key: Key, files: Iterable[Path]) -> list[Atoms] | None:
    for frames in (read_frames(file) for file in files if file.suffix == ".xyz"):
        if (
            frames
            and "key" in frames[0].info
            and frames[0].info["key"] == f"sha256:{fingerprint(key)}"
        ):
            return frames
    return None


def read_frames(file: Path) -> list[Atoms] | None:
    from ase.io.extxyz import read_extxyz

    with suppress(OSError, ValueError, LookupError, RuntimeError), file.open() as stream:
        return list(read_extxyz(stream, slice(None)))
    return None


def was_the_only_strategy(band: Sequence[Atoms]) -> bool:
    """Whether this NEB is from a release that had no other, so that its search began from it."""
    return "strategy" not in band[0].info


def fingerprint(key: Key) -> str:
    """Return what earlier releases stored for this key. It hashes every bit of every number."""
    given, before = key.inputs, fingerprint(key.parent) if key.parent else ""
    match key.stage:
        case "search":
            revision = [given["revision"]] * (given["revision"] > 1)
            return _of_a_search(key, given["seed"], given["aim"], *revision)
        case "relaxation" | "single-point":
            return _of_a_search(key)
        case "exploration":
            last_revision = min(given["method"].revision, 2)
            rest = last_revision, given["seed"], given["fmax"], _named(given["low_levels"])
            return _of_a_search(key, *rest)
        case "restart":
            return _of_a_search(key, given["seed"], *given["aims"])
        case "band" | "guesses" | "scan":
            return _of_guesses(**given)
        case "hessian-rows":
            return repr((given["point"].energy, given["atoms"]))
        case "irc":
            return f"{before} {given['hessian_calls']} path"
    return " ".join(map(str, (before, *given.values())))


def _stage(key: Key) -> str:
    if key.parent is None:
        return {"hessian-rows": "rows", "path": ""}.get(key.stage, "journal")
    if key.stage == "guessing":
        return key.parent.stage
    if key.stage == "irc":
        return f"connect-{key.inputs['side']}"
    calls = key.parent.parent
    side = f"-{calls.inputs['side']}" if calls and calls.stage == "irc" else ""
    return ("verification" if key.stage == "full-hessian" else "estimate") + side


def _of_a_search(key: Key, *rest: object) -> str:
    structure: Structure = key.inputs["structure"]
    method: Method = key.inputs["method"]
    atoms, surface = structure.atoms, key.inputs["surface"]
    geometry = [atoms.arrays, atoms.cell.array, atoms.pbc, atoms.constraints]
    described = [geometry, [structure.charge, structure.multiplicity], *keys.of_method(method)]
    described += [keys.physical_options(surface), surface.source, *rest]
    described += keys.factory_source(surface)
    if structure.overruled and issubclass(surface.engine, CalculatorEngine):
        described.append("overruled")  # older journals hold the energies of the atoms' own spin
    if structure.holds:
        described.append(atoms.info["hold"])
    if corrected := corrections(surface, structure):
        described.append(corrected)
    return hashlib.sha256(keys.to_json(described).encode()).hexdigest()


def _of_guesses(
    structure: Structure, given: list, low_levels: list[SurfaceSpec], target: SurfaceSpec | None
) -> str:
    atoms, state = structure.atoms, [structure.charge, structure.multiplicity]
    described = [atoms.numbers, atoms.positions, *given, atoms.cell.array, atoms.pbc]
    described += [structure.space.movable, *state, _named(low_levels)]
    described += [atoms.info["hold"]] if structure.holds else []
    described += _named([target] if target else [])
    return hashlib.sha256(keys.to_json(described).encode()).hexdigest()


def _named(surfaces: Iterable[SurfaceSpec]) -> list[object]:
    return [(surface.source, surface.keywords) for surface in surfaces]


def _in_order(files: Iterable[Path]) -> list[Path]:
    """As they were written, with `molecule10` after `molecule9`."""
    return sorted(files, key=lambda file: (len(file.name), file))


def corrections(spec: SurfaceSpec, structure: Structure) -> list[str]:
    """Return the parts of this surface that a release computed otherwise.

    They change its fingerprint, so that no journal of that release is replayed for it.
    """
    model = spec.model
    if issubclass(spec.engine, CalculatorEngine):
        if _was_never_told(spec, structure):
            return ["never told"]
        return ["charge and spin"] if _was_left_untold(spec.source, structure) else []
    if not (model.basis and isinstance(spec.source, str)):
        return []
    on_nwchem, _, level = spec.source.strip().lower().rpartition(":")
    method, basis = level.removeprefix("df-").partition("/")[::2]
    found = []
    if model.method in HARTREE_FOCK:
        same = not on_nwchem or method in ("hf", "rhf", "uhf")
    elif on_nwchem:
        from saddlebench.engines.nwchem import xc_line

        same = method in (xc_line(model), *_FIRST_NWCHEM_SPELLINGS)
    else:
        same = _as_pyscf_reads_it(method, spec)
    if not same:
        found.append("method")
    if model.density_fitting:
        from saddlebench.engines.pyscf.library import needs_own_fitting

        found += ["fitting"] * bool(needs_own_fitting(model.basis, structure.atoms.symbols))
    if valence_family(model.basis):
        from saddlebench.engines.pyscf.library import core_potentials, filed_potential

        cored = core_potentials(model.basis, structure.atoms.symbols)
        if any(on_nwchem or not filed_potential(basis, symbol) for symbol in cored):
            found.append("core potentials")
    return found


def _was_left_untold(source: Any, structure: Structure) -> bool:
    """By the first releases. The later ones put this answer into their fingerprints."""
    if not isinstance(source, str):
        return _needs_telling(source, structure, ("NWChem", "MOPAC"))
    file = own_file(source.rpartition(":")[0]) if ":" in source else None
    text = source + (file.read_text(errors="replace") if file else "")
    is_named = any(name in text for name in (*_TOLD_EARLY, "AIMNet", "FAIRChem"))
    return is_named and bool(structure.charge or structure.multiplicity > 1)


def _was_never_told(spec: SurfaceSpec, structure: Structure) -> bool:
    """Whether every release may have computed another state. Raises if it is refused today."""
    is_made = issubclass(spec.engine, FactoryEngine)
    if isinstance(spec.source, str) and not is_made:
        return False
    calculator, wish = _made(spec) if is_made else spec.source, calculator_state.Wish.of(structure)
    calculator_state.check(calculator, structure)
    moments, seen = (
        structure.atoms.get_initial_magnetic_moments(),
        parts_of(calculator, _LOOKED_INTO),
    )
    misled = moments.any() and not structure.overruled
    misled &= round(moments.sum()) != structure.multiplicity - 1
    for part in parts_of(calculator):
        if not calculator_state.is_known(part):
            # A class may have been mended since, which only the text of a factory would show.
            is_vouched_for = getattr(part, calculator_state.DECLARATION, False)
            lost = is_vouched_for and (
                wish.unpaired == 1 if is_made else wish.charge or wish.unpaired
            )
        elif kind_of(part, _TOLD_LATE) or not any(part is one for one in seen):
            lost = _needs_telling(part, structure, ("NWChem", "MOPAC", *_TOLD_LATE))
        else:
            lost = kind_of(part, ("Psi4",)) and wish.unpaired > (0 if moments.any() else 1)
        if lost or (misled and kind_of(part, calculator_state.SUM_THE_MOMENTS)):
            return True
    return False


def _needs_telling(calculator: object, structure: Structure, by_moments: Sequence[str]) -> bool:
    """Whether its own settings and the plain atoms fall short. A doublet had no moments."""
    atoms = calculator_state.atoms_for(calculator, structure)
    is_seeded = atoms.has("initial_magmoms") != structure.atoms.has("initial_magmoms")
    reads_moments = any(kind_of(part, by_moments) for part in parts_of(calculator))
    return bool(
        calculator_state.settings_for(calculator, structure)
        or (structure.multiplicity == 2 and is_seeded and reads_moments)
        or atoms.info["spin"] == 0
    )


@lru_cache(maxsize=1)
def _made(spec: SurfaceSpec) -> object:
    with redirect_stdout(sys.stderr):
        return made_by(spec.source, spec.options)


def _as_pyscf_reads_it(method: str, spec: SurfaceSpec) -> bool:
    from pyscf.dft.libxc import parse_xc
    from pyscf.scf.dispersion import parse_dft

    from saddlebench.engines.pyscf.library import libxc_name

    try:
        functional, _, dispersion = parse_dft(method)
        same = parse_xc(functional) == parse_xc(libxc_name(spec.model.method))
    except (KeyError, ValueError, IndexError, NotImplementedError, AssertionError):
        return False
    return same and bool(dispersion) == bool(spec.model.dispersion)
