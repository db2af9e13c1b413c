"""What a user asks for, checked once. The command, Python and the workflow all assemble it here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard, cast

from ase import Atoms
from numpy.typing import ArrayLike

from saddlebench.arrays import Floats
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.contract import Method
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError
from saddlebench.guesses import aim
from saddlebench.guesses.ends import Ends
from saddlebench.methods.registry import build_method
from saddlebench.search.priors import prior_candidates
from saddlebench.search.settings import Settings
from saddlebench.structures.calculator_settings import calculator_parameters
from saddlebench.structures.electrons import warn_of_a_lost_charge
from saddlebench.structures.frame_names import short_name, split_frame
from saddlebench.structures.reading import read_structure, two_ended_frames
from saddlebench.structures.structure import Structure

File = str | PathLike[str]
Geometry = Atoms | File
BondNames = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Problem:
    structure: Structure
    """The start, or the reactant."""
    surface: SurfaceSpec
    method: Method
    settings: Settings
    ends: Ends | None
    bonds: BondChange | None
    """That the user wants formed and broken."""
    direction: Floats | None
    low_level: Any
    """For the stages around the method: `auto`, `none`, a surface's name or a calculator."""
    name: str
    label: str
    files: tuple[Path, ...]
    """That it was read from."""

    @classmethod
    def of(
        cls,
        start: Geometry,
        method: str | type[Method],
        surface: Any,
        settings: Settings,
        *,
        parameters: Mapping[str, Any] | None = None,
        surface_options: Mapping[str, Any] | None = None,
        charge: int | None = None,
        multiplicity: int | None = None,
        product: Geometry | None = None,
        guess: Geometry | None = None,
        band_surface: Any = None,
        form: BondNames = None,
        break_: BondNames = None,
        direction: ArrayLike | File | None = None,
        name: str | None = None,
        label: str | None = None,
    ) -> "Problem":
        """Raise InputError for all that shows without a call. `find_saddle` explains the rest."""
        solver = build_method(method, parameters)
        if surface is None:
            surface = getattr(start, "calc", None)
        told = calculator_parameters(surface) | dict(surface_options or {})
        given = _geometries(start, product, guess)
        read = [_structure(one, charge, multiplicity, told) for one in given]
        if surface is None or type(surface).__name__ == "SinglePointCalculator":
            raise InputError("There is no surface: give one, such as 'gfn2', or set atoms.calc.")
        spec = SurfaceSpec.of(surface, surface_options)
        structure, *others = map(spec.adopt, read)
        ends = Ends.of(structure, *others) if others else None

        files = [split_frame(Path(one))[0] for one in (*given, direction) if _is_file(one)]
        forming, breaking = _listed(form), _listed(break_)
        bonds = aim.named_change(structure, forming, breaking)
        if ends and (bonds or direction is not None):
            raise InputError("A search from two ends takes its direction from them.")
        if bonds and direction is not None:
            raise InputError("Give either a direction, or the bonds that form and break.")
        if bonds:
            direction = aim.direction_from_bonds(structure, forming, breaking)
        elif isinstance(direction, str | PathLike):
            direction = aim.read_direction(Path(direction), len(structure))

        low_level = _low_level(solver, parameters) if band_surface is None else band_surface
        for wanted in (low_level, getattr(solver.parameters, "prior", "none")):
            prior_candidates(wanted, spec, structure)  # an unknown name is refused now
        if name is None:
            name = short_name(Path(start)) if _is_file(start) else "system"
        return cls(
            structure,
            spec,
            solver,
            settings,
            ends,
            bonds,
            None if direction is None else aim.checked_direction(direction, structure),
            low_level,
            str(name),
            label or solver.name,
            tuple(files),
        )


def _is_file(given: Any) -> TypeGuard[File]:
    return isinstance(given, str | PathLike)


def _geometries(
    start: Geometry, product: Geometry | None, guess: Geometry | None
) -> list[Geometry]:
    """Return the start; or the reactant, the product and perhaps a guess."""
    given: list[Geometry] = [start]
    if product is not None:
        given.append(product)
    elif _is_file(start):
        given = [*two_ended_frames(Path(start))] or given
    if guess is not None and len(given) == 1:
        raise InputError("A guess goes with a product. Without one, give the guess as the start.")
    return given if guess is None else [*given[:2], guess]


def _structure(
    given: Geometry, charge: int | None, multiplicity: int | None, told: Mapping[str, Any]
) -> Structure:
    if _is_file(given):
        return read_structure(Path(given), charge=charge, multiplicity=multiplicity, told=told)
    structure = Structure.of(
        cast(Atoms, given), charge=charge, multiplicity=multiplicity, told=told
    )
    warn_of_a_lost_charge(structure.unboxed().atoms, structure.state, "The structure")
    return structure


def _listed(names: BondNames) -> list[str]:
    listed = list(names) if isinstance(names, list | tuple | set) else [names or ""]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f"Write bonds as text, such as '0-3' or 'C0-H3 O2-H5', not {names!r}.")
    return [str(name) for name in listed]


def _low_level(method: Method, parameters: Mapping[str, Any] | None) -> Any:
    """The method's own, but `auto` beside one that takes none and was not told so."""
    wanted = getattr(method.parameters, "prior", "auto")
    return "auto" if wanted == "none" and "prior" not in (parameters or {}) else wanted
