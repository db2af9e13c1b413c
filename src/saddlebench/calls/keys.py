"""The one place that decides under which key each calculation is stored.

A key holds all that the calls of a stage depend on, and nothing else. So limits may change between
two runs, and a changed option gives a new key and leaves what the old one has paid for.
"""

import hashlib
import inspect
import json
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls.settings import Settings
from saddlebench.chemistry.species import Species
from saddlebench.contract import Method, Point
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.structures.calculators import parts_of
from saddlebench.structures.structure import Structure
from saddlebench.user_code import own_file

# They say how an engine is run, not what it computes.
_NEUTRAL_OPTIONS = ("command", "memory_mb", "scratch", "sp_kernel", "gets_state")
_DECIMALS = 6  # of a computed position or direction, whose last bits differ between processors
_NEUTRAL_ARGUMENT = re.compile("log|dir|label|command|txt|device")
_WEIGHTS = re.compile(r"""[^\s"'\\]+\.(?:pt2?|pth|model|ckpt|pb|jpt|yace|eam|alloy)\b""")
_found_behind = WeakKeyDictionary[SurfaceSpec, list[str]]()


class Key:
    """What is computed: a stage, its inputs, and the stage that it follows from."""

    def __init__(self, stage: str, parent: "Key | None" = None, **inputs: Any) -> None:
        self.stage, self.parent, self.inputs = stage, parent, inputs
        described = to_json([parent and parent.name, inputs], plain=_rounded)
        self.name: str = f"{stage}-{hashlib.sha256(described.encode()).hexdigest()[:20]}"


def search(
    start: Structure,
    method: Method,
    surface: SurfaceSpec,
    seed: int,
    aim: Floats | None,
    revision: int,
    known: Sequence[Point],
) -> Key:
    """The calls of a search from its first guess on. `known` are those that it may learn from."""
    rest = {"seed": seed, "aim": aim, "revision": revision, "known": known}
    return Key("search", None, structure=start, method=method, surface=surface, **rest)


def relaxation(start: Structure, method: Method, surface: SurfaceSpec) -> Key:
    return Key("relaxation", structure=start, method=method, surface=surface)


def minimum(calls: Key, is_lowest_conformer: bool) -> Key:
    """The results of minimising one start."""
    return Key("minimum", calls, is_lowest_conformer=is_lowest_conformer)


def single_point(structure: Structure, method: Method, surface: SurfaceSpec) -> Key:
    return Key("single-point", structure=structure, method=method, surface=surface)


def high_level_energy(structure: Structure, surface: SurfaceSpec) -> Key:
    """A molecule shares it with its inverted image."""
    if structure.space.floating and structure.positions.sum() < 0:
        structure = structure.moved_to(-structure.positions)
    return Key("energy", structure=structure, surface=surface)


def stored_point(structure: Structure, surface: SurfaceSpec) -> Key:
    """A stationary point of a finished job."""
    return Key("stored-point", structure=structure, surface=surface)


def path(structure: Structure, surface: SurfaceSpec, geometries: Sequence[Floats]) -> Key:
    return Key("path", structure=structure, surface=surface, geometries=geometries)


def point_reached(calls: Key, count: int) -> Key:
    """The stationary point at which a search, an IRC or a relaxation stands after so many calls."""
    return Key("point", calls, count=count)


def hessian(point: Key, full: bool) -> Key:
    return Key("full-hessian" if full else "estimated-hessian", point)


def hessian_rows(point: Point, atoms: Sequence[int]) -> Key:
    """Within one exploration, whose own key holds the system and the level."""
    return Key("hessian-rows", point=point, atoms=list(atoms))


def irc(saddle: Key, side: str, hessian_calls: int) -> Key:
    """`hessian_calls` is 0 if it starts along the method's mode, and not along the Hessian's."""
    return Key("irc", saddle, side=side, hessian_calls=hessian_calls)


def guesses(
    stage: str,
    structure: Structure,
    given: Sequence[object],
    low_levels: Sequence[SurfaceSpec],
    target: SurfaceSpec | None,
) -> Key:
    """The frames that a strategy proposes. It names the `target` only if it may call it."""
    return Key(stage, structure=structure, given=given, low_levels=low_levels, target=target)


def calls_for_guesses(frames: Key, level: str) -> Key:
    return Key("guessing", frames, level=level)


def lowest_conformer(
    species: Species,
    surface: SurfaceSpec,
    low_levels: Sequence[SurfaceSpec],
    settings: Settings,
    start: Structure | None,
) -> Key:
    """It is the same for every reaction and method, unless the user has given it a `start`."""
    chosen = [settings.seed, settings.fmax, settings.estimate, settings.verify_minima]
    levels = [surface, *low_levels]
    return Key("species", species=species, levels=levels, settings=chosen, start=start)


def conformers(species: Key) -> Key:
    return Key("conformers", species)


def exploration(
    start: Structure,
    method: Method,
    surface: SurfaceSpec,
    low_levels: Sequence[SurfaceSpec],
    settings: Settings,
) -> Key:
    rest = {"seed": settings.seed, "fmax": settings.fmax}
    levels = {"surface": surface, "low_levels": low_levels}
    return Key("exploration", None, structure=start, method=method, **levels, **rest)


def restart(start: Structure, method: Method, surface: SurfaceSpec, seed: int, aims: list) -> Key:
    """The search that an ASE optimizer's restart file belongs to."""
    return Key("restart", structure=start, method=method, surface=surface, seed=seed, aims=aims)


def of_method(method: Method) -> list[object]:
    """Return its name, its source if it is the user's, and the parameters that were chosen."""
    source = ""
    if not type(method).__module__.startswith("saddlebench."):
        with suppress(OSError, TypeError):
            source = Path(inspect.getfile(type(method))).read_text(errors="replace")
    # Defaults stay out, so that a parameter added by a later release keeps old journals valid.
    defaults, own = vars(method.Parameters()), vars(method.parameters)
    chosen = {name: own[name] for name in own if to_json(own[name]) != to_json(defaults[name])}
    return [method.name, source, chosen]


def physical_options(surface: SurfaceSpec) -> Mapping[str, Any]:
    return {name: value for name, value in surface.keywords.items() if name not in _NEUTRAL_OPTIONS}


def factory_source(surface: SurfaceSpec) -> list[str]:
    """Return the text of the module that a `module:factory` names. Other surfaces have none."""
    if not (isinstance(surface.source, str) and ":" in surface.source):
        return []
    module = surface.source.rpartition(":")[0]
    with suppress(AttributeError, ImportError, OSError, TypeError, ValueError):
        path = own_file(module) or Path(find_spec(module).origin)  # type: ignore[arg-type, union-attr]
        return [path.read_text(errors="replace")]
    return [""]


def _behind(surface: SurfaceSpec) -> list[str]:
    """Return what a calculator's name does not show, as it was before the job's first call."""
    if surface not in _found_behind:
        parts = [] if isinstance(surface.source, str) else parts_of(surface.source)
        found = [to_json(_of_calculator(part)) for part in parts]
        text = " ".join([*found, *factory_source(surface), to_json(surface.keywords)])
        for file in filter(Path.is_file, map(Path, _WEIGHTS.findall(text))):
            with file.open("rb") as stream:
                found.append(hashlib.file_digest(stream, "sha256").hexdigest())
        _found_behind[surface] = found
    return _found_behind[surface]


def _of_calculator(part: Any) -> list[object]:
    """Return its parameters, the arguments that it keeps, and the sums of its PyTorch weights."""
    own = getattr(part, "__dict__", {})
    kept = {
        name: own[name]
        for name in inspect.signature(type(part).__init__).parameters
        if isinstance(own.get(name), str | float | Path) and not _NEUTRAL_ARGUMENT.search(name)
    }
    held = [*own.values(), getattr(own.get("predictor"), "model", None)]
    held += own["models"] if isinstance(own.get("models"), list) else []
    weights = [
        f"{float(tensor.double().abs().sum()):.8g}"
        for model in held
        for _, tensor in getattr(model, "named_parameters", list)()
    ]
    is_ases = type(part).__module__.startswith("ase.")
    # ASE's newer calculators, such as ORCA, leave their parameters out of `todict`.
    parameters = own.get("parameters") if hasattr(part, "template") else None
    return [part, parameters, None if is_ases else kept, weights]


def _rounded(value: Any) -> object:
    if isinstance(value, Structure):
        atoms, state = value.atoms, [value.charge, value.multiplicity]
        held = atoms.info["hold"] if value.holds else ""
        return [atoms.arrays, atoms.cell.array, atoms.pbc, atoms.constraints, state, held]
    if isinstance(value, Method):
        return of_method(value)
    if isinstance(value, SurfaceSpec):
        return [value.source, physical_options(value), *factory_source(value), *_behind(value)]
    if isinstance(value, np.ndarray) and value.dtype == float:
        return (value.round(_DECIMALS) + 0.0).tolist()  # which turns -0.0 into 0.0
    return _plain(value)


def _plain(value: Any) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Point):
        return vars(value)
    if isinstance(value, Path):
        return str(value)
    if mixer := getattr(value, "mixer", None):  # one of ASE's sums of calculators
        return [getattr(mixer, "calcs", None), getattr(mixer, "weights", None)]
    # ASE's calculators and constraints describe themselves; an address would differ between runs.
    return [type(value).__name__, value.todict() if hasattr(value, "todict") else None]


def to_json(value: object, indent: int | None = None, plain: Callable = _plain) -> str:
    return json.dumps(value, default=plain, indent=indent, sort_keys=indent is None)
