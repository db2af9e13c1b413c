"""What a user asks for, checked once. The command, Python and the workflow all assemble it here."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from saddlebench.arrays import Floats
from saddlebench.calls.cost import Cost
from saddlebench.calls.high_level import HighLevel
from saddlebench.calls.low_level import prior_candidates
from saddlebench.calls.settings import Settings
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.contract import Method, Point, Step
from saddlebench.engines.calculator import CalculatorEngine
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.engines.levels import HARTREE_FOCK
from saddlebench.errors import InputError
from saddlebench.guesses.scan import Scan
from saddlebench.methods.registry import build_method
from saddlebench.processes.owned import available_cores
from saddlebench.reactions import aim
from saddlebench.reactions.ends import ROLES, Ends
from saddlebench.reactions.given import (
    File,
    Geometry,
    Side,
    Stated,
    is_file,
    listed,
    structure_to_relax,
    structures_of,
)
from saddlebench.reactions.reaction import Reaction, is_molecular, matched
from saddlebench.reactions.stationary import SIDES
from saddlebench.structures import spins
from saddlebench.structures.calculators import calculator_parameters
from saddlebench.structures.electrons import Origin
from saddlebench.structures.frame_names import short_name, split_frame
from saddlebench.structures.structure import Structure

BondNames = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Problem:
    structure: Structure
    """The start, or the reactant."""
    surface: SurfaceSpec
    method: Method
    settings: Settings
    reaction: Reaction | None
    ends: Ends | None
    """The reaction in one mapping: at first its likeliest, and then that of each guess."""
    bonds: BondChange | None
    """That the user wants formed and broken."""
    direction: Floats | None
    low_level: Any
    """For the stages around the method: `auto`, `none`, a surface's name or a calculator."""
    name: str
    label: str
    files: tuple[Path, ...]
    """That it was read from."""
    scan: Scan | None = None
    known: tuple[Point, ...] = ()
    """Calls of other searches, which this one may learn from."""
    is_home: Callable[[Point], bool] = lambda _: False
    """Whether an IRC has come to a minimum that is known and checked, and so may stop."""
    is_benchmarked: bool = False
    """If so, it takes no calls from an earlier revision of its method."""
    may_change_level: bool = True
    """Whether it may go unrestricted. The searches of an exploration must all be on one level."""
    crossing: Step | None = None
    """Where a restricted search has met crossing orbitals, and this unrestricted one begins."""
    spent: Cost = Cost()
    remarks: tuple[str, ...] = ()
    """Both are of what has come before its search."""
    high_level: HighLevel | None = None

    @property
    def is_watched(self) -> bool:
        """Whether a search looks out for crossing orbitals, and for a reaction with no barrier.

        A benchmark that asks for no checks compares its methods as they are.
        """
        return self.settings.estimate or bool(self.ends and not self.is_benchmarked)

    @property
    def compares_spins(self) -> bool:
        """A user's calculator may be set up for one state."""
        return self.surface.engine.has_spin and not issubclass(
            self.surface.engine, CalculatorEngine
        )

    @property
    def sides(self) -> list[spins.Side]:
        """The molecules of both ends. There are none for a slab, or without two ends."""
        if not (self.ends and self.reaction and is_molecular(self.structure)):
            return []
        ends = self.structure, self.structure.moved_to(self.ends.product)
        return [
            spins.side_of(end, own.states)
            for end, own in zip(ends, self.reaction.drawings, strict=True)
        ]

    def of_molecule(self, molecule: Structure) -> "Problem":
        return replace(self, structure=molecule, ends=None, reaction=None)

    def with_multiplicity(self, multiplicity: int, origin: Origin) -> "Problem":
        structure = self.structure.with_multiplicity(multiplicity, origin)
        if self.reaction is None:
            return replace(self, structure=structure)
        mappings = tuple(replace(ends, reactant=structure) for ends in self.reaction.mappings)
        reaction = replace(self.reaction, mappings=mappings)
        return replace(self, structure=structure, reaction=reaction, ends=mappings[0])

    @property
    def low_levels(self) -> list[SurfaceSpec]:
        """What `low_level` stands for, the best first."""
        return prior_candidates(self.low_level, self.surface, self.structure)

    @property
    def side_names(self) -> tuple[str, str]:
        return ROLES if self.ends else SIDES

    @classmethod
    def asked_for(cls, start: Side | None, arguments: Mapping[str, Any]) -> "Problem":
        """Take the settings and the keywords of `of` from among a command's or function's own."""
        given = {"method": "dlgp", **arguments}
        if given.get("threads", 1) is None:
            given |= {"threads": 1, "picks_threads": True}
        chosen = {
            field.name: given[field.name] for field in fields(Settings) if field.name in given
        }
        keywords = {name: given[name] for name in cls.of.__kwdefaults__ or () if name in given}
        return cls.of(start, given["method"], given["surface"], Settings(**chosen), **keywords)

    @classmethod
    def of(
        cls,
        start: Side | None,
        method: str | type[Method],
        surface: Any,
        settings: Settings,
        *,
        parameters: Mapping[str, Any] | None = None,
        surface_options: Mapping[str, Any] | None = None,
        charge: int | None = None,
        multiplicity: int | None = None,
        product: Side | None = None,
        smiles: str | None = None,
        guess: Geometry | None = None,
        band_surface: Any = None,
        form: BondNames = None,
        break_: BondNames = None,
        direction: ArrayLike | File | None = None,
        name: str | None = None,
        label: str | None = None,
        hold: BondNames = None,
        scan: str | None = None,
        is_minimum: bool = False,
        single_point: Any = None,
        single_point_options: Mapping[str, Any] | None = None,
        picks_threads: bool = False,
    ) -> "Problem":
        """Raise InputError for all that shows without a call. `find_saddle` explains the rest.

        is_minimum: the start is to be relaxed, and so may be one molecule's SMILES or a lone atom.
        picks_threads: DFT and single points take all cores, whatever the settings say.
        """
        solver = build_method(method, parameters)
        if surface is None:
            surface = getattr(next(iter(listed(start)), None), "calc", None)
        told = calculator_parameters(surface) | dict(surface_options or {})
        if isinstance(start, str) and ">>" in start and smiles is None:
            start, smiles = None, start
        stated = Stated(charge, multiplicity, told)
        if is_minimum:
            read = [structure_to_relax(start, smiles, stated)]
        else:
            read = structures_of(start, product, guess, smiles, stated)
        if surface is None or type(surface).__name__ == "SinglePointCalculator":
            raise InputError("There is no surface: give one, such as 'gfn2', or set atoms.calc.")
        spec = SurfaceSpec.of(surface, surface_options)
        structure, *others = map(spec.adopt, read)
        structure = structure.holding(" ".join(_listed(hold)))
        reaction = matched(structure, *others, choice=settings.mapping) if others else None
        ends = reaction.mappings[0] if reaction else None
        structure = ends.reactant if ends else structure  # which has the order of any guess

        given = [*listed(start), *listed(product), guess, direction]
        files = [split_frame(Path(one))[0] for one in given if is_file(one)]
        forming, breaking = (aim.named_bonds(structure, _listed(one)) for one in (form, break_))
        bonds = BondChange(set(forming), set(breaking)) if forming or breaking else None
        if ends and (bonds or direction is not None):
            raise InputError("A search from two ends takes its direction from them.")
        if scan and (ends or direction is not None):
            raise InputError(
                "A scan gives the direction itself, so it takes no other and no product."
            )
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
            stems = [short_name(Path(one)) for one in listed(start) if is_file(one)]
            name = "+".join(stems) or _name_of(structure, smiles)
        threads, high_level = available_cores() if picks_threads else settings.threads, None
        if single_point is not None:
            limits = threads, settings.max_seconds
            high_level = HighLevel.of(single_point, single_point_options, spec, *limits)
            high_level.check(structure)
        elif single_point_options:
            raise InputError("There are options for a single point, but no level for it.")
        if spec.model.basis and spec.model.method not in HARTREE_FOCK:
            settings = replace(settings, threads=threads)
        return cls(
            structure,
            spec,
            solver,
            settings,
            reaction,
            ends,
            bonds,
            None if direction is None else aim.checked_direction(direction, structure),
            low_level,
            str(name),
            label or solver.name,
            tuple(files),
            Scan.of(" ".join(_listed(scan)), structure) if scan else None,
            high_level=high_level,
        )


def _name_of(structure: Structure, smiles: str | None) -> str:
    """Reactions of one formula must not share a folder."""
    if smiles is None:
        return "system"
    return f"{structure.atoms.get_chemical_formula()}-{zlib.crc32(smiles.encode()) % 16**4:04x}"


def _listed(names: BondNames) -> list[str]:
    listed = list(names) if isinstance(names, list | tuple | set) else [names or ""]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f"Write bonds as text, such as '0-3' or 'C0-H3 O2-H5', not {names!r}.")
    return [str(name) for name in listed]


def _low_level(method: Method, parameters: Mapping[str, Any] | None) -> Any:
    """The method's own, but `auto` beside one that takes none and was not told so."""
    wanted = getattr(method.parameters, "prior", "auto")
    return "auto" if wanted == "none" and "prior" not in (parameters or {}) else wanted
