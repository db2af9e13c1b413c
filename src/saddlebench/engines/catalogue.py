"""From a surface's name and options, or an ASE calculator, to one checked value."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any

from saddlebench.engines.base import Engine, Job, Model
from saddlebench.errors import InputError, unknown_name
from saddlebench.keywords import from_keywords
from saddlebench.structures.structure import Structure

ENGINES = [
    "saddlebench.engines.pyscf.pyscf_engine:PyscfEngine",
    "saddlebench.engines.xtb:TbliteEngine",
    "saddlebench.engines.xtb:GfnffEngine",
    "saddlebench.engines.nwchem:NwchemEngine",
    "saddlebench.engines.calculator:EmtEngine",
    "saddlebench.engines.morse:MorseEngine",
    "saddlebench.engines.sevennet:SevenNetEngine",
    "saddlebench.engines.calculator:FactoryEngine",
]
_WITHOUT_FORCES = "saddlebench.engines.pyscf.correlated:CorrelatedEngine"
_FOR_OBJECTS = "saddlebench.engines.calculator:CalculatorEngine"


@dataclass(frozen=True, eq=False)
class SurfaceSpec:
    source: Any
    """As the user gave it: a name, or an ASE calculator."""
    keywords: Mapping[str, Any]
    """The options, as the user gave them."""
    engine: type[Engine]
    model: Model
    options: Any
    solvation: str
    """The solvent and its model, such as `water (ALPB)`. Empty in vacuum."""

    @classmethod
    def of(
        cls, source: Any, keywords: Mapping[str, Any] | None = None, *, forces: bool = True
    ) -> "SurfaceSpec":
        """Raise InputError if the surface is unknown or not installed, or an option is wrong."""
        engine = resolve_name(_WITHOUT_FORCES) if isinstance(source, str) and not forces else None
        if not (engine and (model := engine.model_named(source.strip()))):
            engine, model = recognise(source)
        keywords = dict(keywords or {})
        if keywords and not isinstance(source, str):
            raise InputError("Surface options need a named surface, not a calculator object.")
        if "solvent" in keywords and not _takes_solvent(engine, source):
            raise InputError(
                f"The surface {source} cannot honour the option solvent. "
                "gfn2, gfn1 and METHOD/BASIS on PySCF can."
            )
        options = from_keywords(engine.Options, "surface option", keywords)
        solvation = getattr(options, "solvation", "")  # which refuses an unknown solvent
        if engine.Options is dict and keywords.get("solvent"):
            solvation = f"{keywords['solvent']} (left to the calculator)"
        engine.check_model(source, model, options)
        return cls(source, keywords, engine, model, options, solvation)

    @property
    def label(self) -> str:
        return self.source if isinstance(self.source, str) else type(self.source).__name__

    @property
    def solvent(self) -> str | None:
        """The solvent as the user named it, if the engine's own model computes it."""
        return getattr(self.options, "solvent", None)

    def same_model(self, other: "SurfaceSpec") -> bool:
        """Whether both stand for one model, whatever runs it."""
        mine, theirs = (
            (replace(spec.model, density_fitting=False), spec.solvent and spec.solvation)
            for spec in (self, other)
        )
        return mine == theirs

    def adopt(self, structure: Structure) -> Structure:
        """Return the structure as this surface takes it, or raise InputError if it cannot.

        Formats such as POSCAR have no way to say that a molecule is not periodic.
        """
        taken = structure if self.engine.keeps_box else structure.unboxed()
        if taken is not structure:
            logging.getLogger(__name__).warning(
                "The cell holds one molecule in vacuum, so it is treated as not periodic."
            )
        self.check(taken)
        stated = taken.state.multiplicity_from in ("argument", "structure")
        if stated and taken.multiplicity > 2 and not self.engine.has_spin:
            raise InputError(
                f"The surface {self.label} has no electrons, so it cannot have multiplicity "
                f"{taken.multiplicity}. To use it all the same, give the lowest multiplicity."
            )
        return taken

    def check(self, structure: Structure) -> None:
        if structure.periodic and not self.engine.periodic:
            others = [name for engine in _engines() if engine.periodic for name in engine.names]
            raise InputError(
                f"The surface {self.label} is for molecules, and this structure is periodic. "
                f'Use {", ".join(others)}, or mark the structure as not periodic (pbc="F F F").'
            )
        if missing := sorted(set(structure.atoms.symbols) - set(self.engine.elements)):
            raise InputError(
                f"The surface {self.label} has no parameters for {', '.join(missing)}."
            )
        if structure.charge and not self.engine.has_charge:
            raise InputError(
                f"The surface {self.label} has no electrons, so it cannot carry a charge."
            )
        self.engine.check(self.job(structure))

    def job(self, structure: Structure, threads: int = 1) -> Job:
        return Job(self.source, self.model, self.options, structure, threads)

    def open(self, structure: Structure, threads: int = 1, *, isolated: bool = False) -> Engine:
        """Open the engine for a structure that has passed `check`.

        A child process starts in the background, so an InputError that only the engine can find
        (a factory that raises) then comes from the first call.
        """
        wish = self.engine.child_process
        if wish == "always" or (isolated and wish == "as_true_surface"):
            from saddlebench.engines.isolation import IsolatedEngine

            return IsolatedEngine(self.engine, self.job(structure, threads))
        return self.engine(self.job(structure, threads))


def recognise(source: Any) -> tuple[type[Engine], Model]:
    """Return a surface's engine and model, without loading that engine's program."""
    if hasattr(source, "get_forces") and not isinstance(source, type):
        engine = resolve_name(_FOR_OBJECTS)
        return engine, engine.model_of(source)
    if not isinstance(source, str):
        raise InputError(f"A surface is a name or an ASE calculator, not {source!r}.")
    for engine in _engines():
        if model := engine.model_named(source.strip()):
            return engine, model
    raise unknown_name("surface", source, [name for engine in _engines() for name in engine.names])


def _takes_solvent(engine: type[Engine], source: str) -> bool:
    """Whether it takes the option. A factory gets any, but two calculators ignore this one."""
    if engine.Options is dict:
        return not source.strip().endswith((":TBLite", ":EMT"))
    return hasattr(engine.Options, "solvent")


def _engines() -> Iterator[type[Engine]]:
    return map(resolve_name, ENGINES)
