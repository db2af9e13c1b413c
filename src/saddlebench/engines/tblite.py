"""GFN1-xTB and GFN2-xTB through tblite."""

import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from ase.units import Bohr, Hartree, kB
from tblite.exceptions import TBLiteRuntimeError, TBLiteValueError
from tblite.interface import Calculator, Result

from saddlebench.arrays import Floats
from saddlebench.engines.base import Engine, Job, Model
from saddlebench.errors import InputError, SurfaceError, unknown_name
from saddlebench.keywords import require_positive

UP_TO_RADON = chemical_symbols[:87]
_VACUUM = 30.0
"""Å added along an open direction of a slab or wire, since tblite repeats all three or none."""
_ANNEALING_KELVIN = (10000.0, 5000.0, 2500.0)
_DAMPING, _SAFE_DAMPING = 0.4, 0.1


@dataclass(frozen=True)
class TbliteOptions:
    temperature: float = 300.0
    """Of the electrons, K."""
    accuracy: float = 0.1
    solvent: str | None = None

    def __post_init__(self) -> None:
        require_positive(self, "surface option")

    @property
    def solvation(self) -> str:
        return "" if self.solvent is None else f"{_alpb_solvent(self.solvent)[0]} (ALPB)"


class TbliteEngine(Engine):
    """Each call starts from the charges of the last good one."""

    names = ("gfn2", "gfn1")
    Options = TbliteOptions
    prior_options = {"temperature": 1500.0, "accuracy": 0.05}  # heat smooths breaking bonds
    elements = UP_TO_RADON
    periodic = True

    @classmethod
    def model_named(cls, name: str) -> Model | None:
        return super().model_named(name.lower().removesuffix("-xtb"))

    @classmethod
    def check_model(cls, source: str, model: Model, options: TbliteOptions) -> None:
        if options.solvent is not None:
            _alpb_solvent(options.solvent)

    @classmethod
    def check(cls, job: Job) -> None:
        if job.options.solvent and job.structure.periodic:
            raise InputError("xTB's solvent is for molecules, and this structure is periodic.")

    def __init__(self, job: Job) -> None:
        atoms, periodic = job.structure.atoms, job.structure.periodic
        try:
            self._calculator = Calculator(
                f"{job.model.method.upper()}-xTB",
                atoms.numbers,
                atoms.positions / Bohr,
                charge=float(job.structure.charge),
                uhf=job.structure.multiplicity - 1,
                lattice=_lattice(atoms) / Bohr if periodic else None,
                periodic=np.full(3, True) if periodic else None,
            )
            if job.options.solvent:
                self._calculator.add("alpb-solvation", _alpb_solvent(job.options.solvent)[1])
        except (TBLiteRuntimeError, TBLiteValueError) as error:
            raise InputError(f"tblite cannot handle this structure: {error}") from None
        self._calculator.set("verbosity", 0)
        self._calculator.set("accuracy", job.options.accuracy)
        self._temperature = job.options.temperature
        self._last: Result | None = None

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        try:
            self._calculator.update(positions / Bohr)
            try:
                result = self._solve(self._last, self._temperature, _DAMPING)
            except TBLiteRuntimeError:
                result = self._anneal()
        except (TBLiteRuntimeError, TBLiteValueError) as error:
            raise SurfaceError(f"xTB failed: {error}") from None
        energy, gradient = float(result.get("energy")), result.get("gradient")
        if not (np.isfinite(energy) and np.isfinite(gradient).all()):
            raise SurfaceError("xTB gave an energy or forces that are not finite.")
        self._last = result
        return energy * Hartree, gradient * (Hartree / Bohr)

    def state(self) -> bytes | None:
        if self._last is None or not hasattr(Result, "save"):  # old releases cannot
            return None
        with tempfile.NamedTemporaryFile(suffix=".npz") as file:
            self._last.save(file.name)
            return Path(file.name).read_bytes()

    def restore(self, state: bytes) -> None:
        with tempfile.NamedTemporaryFile(suffix=".npz", buffering=0) as file:
            file.write(state)
            self._last = Result()
            self._last.load(file.name)

    def _solve(self, guess: Result | None, kelvin: float, damping: float) -> Result:
        self._calculator.set("temperature", kelvin * kB / Hartree)
        self._calculator.set("mixer-damping", damping)
        return self._calculator.singlepoint(guess, copy=True)

    def _anneal(self) -> Result:
        """Charges that slosh when cold settle when hot, and can then be cooled."""
        guess = None
        for kelvin in _ANNEALING_KELVIN:
            with suppress(TBLiteRuntimeError):
                guess = self._solve(guess, kelvin, _SAFE_DAMPING)
        return self._solve(guess, self._temperature, _SAFE_DAMPING)


def _alpb_solvent(name: str) -> tuple[str, str]:
    """Return our name for a solvent, and tblite's."""
    from saddlebench.engines.solvents import ALPB_NAMES, solvent_named

    if solvent := solvent_named(name, list(ALPB_NAMES)):
        return solvent, ALPB_NAMES[solvent]
    raise unknown_name("xTB solvent", name, ALPB_NAMES)


def _lattice(atoms: Atoms) -> Floats:
    lattice = atoms.cell.copy()
    lattice[~atoms.pbc] = 0.0
    vectors = lattice.complete().array
    for axis in np.flatnonzero(~atoms.pbc):
        vectors[axis] *= np.ptp(atoms.positions @ vectors[axis]) + _VACUUM
    return vectors
