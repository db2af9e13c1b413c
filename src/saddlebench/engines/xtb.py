"""The xTB family: GFN1 and GFN2 through tblite, GFN-FF through xtb-python, and bond orders."""

import tempfile
from contextlib import chdir, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from ase.units import Bohr, Hartree, kB
from tblite.exceptions import TBLiteRuntimeError, TBLiteValueError
from tblite.interface import Calculator, Result

from saddlebench.arrays import Floats
from saddlebench.engines.base import Engine, Job, Model, SurfaceOptions
from saddlebench.engines.solvents import ALPB_NAMES, solvent_named
from saddlebench.errors import InputError, SurfaceError, unknown_name
from saddlebench.structures.structure import Structure

_UP_TO_RADON = chemical_symbols[:87]
_VACUUM = 30.0
"""Å added along an open direction of a slab or wire, since tblite repeats all three or none."""
_ANNEALING_KELVIN = (10000.0, 5000.0, 2500.0)
_DAMPING, _SAFE_DAMPING = 0.4, 0.1

_TEMPERATURES_HARTREE = (9.5e-4, 4.75e-3, 1.6e-2)
"""300 K, then about 1500 and 5000 K for stretched structures whose SCF does not converge."""


@dataclass(frozen=True)
class TbliteOptions(SurfaceOptions):
    temperature: float = 300.0
    """Of the electrons, K."""
    accuracy: float = 0.1
    solvent: str | None = None

    @property
    def solvation(self) -> str:
        return "" if self.solvent is None else f"{_alpb_solvent(self.solvent)[0]} (ALPB)"


class TbliteEngine(Engine):
    """Each call starts from the charges of the last good one."""

    names = ("gfn2", "gfn1")
    leaves_no_trace = True
    Options = TbliteOptions
    prior_options = {"temperature": 1500.0, "accuracy": 0.05}  # heat smooths breaking bonds
    elements = _UP_TO_RADON
    periodic = True

    @classmethod
    def model_named(cls, name: str) -> Model | None:
        return super().model_named(name.lower().removesuffix("-xtb"))

    @classmethod
    def check(cls, job: Job) -> None:
        if job.options.solvent and job.structure.periodic:
            raise InputError("xTB's solvent is for molecules, and this structure is periodic.")

    def __init__(self, job: Job) -> None:
        try:
            self._calculator = _tblite_calculator(job.model.method, job.structure)
            if job.options.solvent:
                self._calculator.add("alpb-solvation", _alpb_solvent(job.options.solvent)[1])
        except (TBLiteRuntimeError, TBLiteValueError) as error:
            raise InputError(f"tblite cannot handle this structure: {error}") from None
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
    if solvent := solvent_named(name, list(ALPB_NAMES)):
        return solvent, ALPB_NAMES[solvent]
    raise unknown_name("xTB solvent", name, ALPB_NAMES)


def _tblite_calculator(method: str, structure: Structure) -> Calculator:
    atoms, periodic = structure.atoms, structure.periodic
    calculator = Calculator(
        f"{method.upper()}-xTB",
        atoms.numbers,
        atoms.positions / Bohr,
        charge=float(structure.charge),
        uhf=structure.multiplicity - 1,
        lattice=_lattice(atoms) / Bohr if periodic else None,
        periodic=np.full(3, True) if periodic else None,
    )
    calculator.set("verbosity", 0)
    return calculator


def _lattice(atoms: Atoms) -> Floats:
    lattice = atoms.cell.copy()
    lattice[~atoms.pbc] = 0.0
    vectors = lattice.complete().array
    for axis in np.flatnonzero(~atoms.pbc):
        vectors[axis] *= np.ptp(atoms.positions @ vectors[axis]) + _VACUUM
    return vectors


class GfnffEngine(Engine):
    """The bonds are those of the starting structure, which keeps the surface smooth."""

    names = ("gfnff",)
    elements = _UP_TO_RADON
    child_process = "always"  # xtb prints, and cannot be told not to

    @classmethod
    def model_named(cls, name: str) -> Model | None:
        return super().model_named(name.lower().replace("gfn-ff", "gfnff"))

    @classmethod
    def check_model(cls, source: str, model: Model, options: object) -> None:
        if find_spec("xtb") is None:
            raise InputError("The surface gfnff needs xtb-python: pip install xtb")

    def __init__(self, job: Job) -> None:
        from xtb.interface import XTBException

        # xtb writes its topology into the working folder, and would read another job's.
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            try:
                self._calculator = _xtb_python_calculator("GFNFF", job.structure)
            except XTBException as error:
                raise InputError(f"GFN-FF cannot handle this structure: {error}") from None

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        from xtb.interface import XTBException

        try:
            self._calculator.update(positions / Bohr)
            result = self._calculator.singlepoint()
        except XTBException as error:
            raise SurfaceError(f"GFN-FF failed: {error}") from None
        return result.get_energy() * Hartree, result.get_gradient() * (Hartree / Bohr)


def _xtb_python_calculator(method: str, structure: Structure) -> Any:
    from xtb.interface import Calculator, Param
    from xtb.libxtb import VERBOSITY_MUTED

    atoms, charge, unpaired = structure.atoms, float(structure.charge), structure.multiplicity - 1
    calculator = Calculator(Param[method], atoms.numbers, atoms.positions / Bohr, charge, unpaired)
    calculator.set_verbosity(VERBOSITY_MUTED)
    return calculator


def wiberg_bond_orders(structure: Structure, program: str = "tblite") -> Floats:
    """Return the symmetric (N, N) matrix of GFN2-xTB's Wiberg bond orders."""
    if structure.periodic:
        raise InputError("Wiberg bond orders need a molecule, and this structure is periodic.")
    compute = {"tblite": _from_tblite, "xtb-python": _from_xtb_python}[program]
    for temperature in _TEMPERATURES_HARTREE:
        try:
            orders = compute(structure, temperature)
        except SurfaceError as problem:
            failure = problem
            continue
        if not np.allclose(orders, orders.T, atol=1e-8):
            raise SurfaceError(f"This version of {program} stores bond orders in an unknown way.")
        return orders
    raise SurfaceError(f"GFN2-xTB gave no bond orders: {failure}")


def _from_tblite(structure: Structure, temperature: float) -> Floats:
    try:
        calculator = _tblite_calculator("gfn2", structure)
        calculator.set("temperature", temperature)
        stored = calculator.singlepoint().get("bond-orders")
    except (TBLiteRuntimeError, TBLiteValueError) as problem:
        raise SurfaceError(str(problem)) from None
    # For open shells tblite reports the shape (N, N, 2) over memory laid out as (2, N, N).
    return np.array(stored).reshape(-1, len(structure), len(structure))[0]


def _from_xtb_python(structure: Structure, temperature: float) -> Floats:
    try:
        from xtb.interface import XTBException
    except ImportError:
        raise InputError("systems.bond_orders: xtb-python needs `pip install xtb`.") from None

    try:
        calculator = _xtb_python_calculator("GFN2xTB", structure)
        calculator.set_electronic_temperature(temperature * Hartree / kB)
        return calculator.singlepoint().get_bond_orders()
    except XTBException as problem:
        raise SurfaceError(str(problem)) from None


def frontier_gap(structure: Structure, method: str = "gfn2") -> float:
    """Return the HOMO-LUMO gap of a singlet in eV, or infinity if xTB has none."""
    with suppress(TBLiteRuntimeError, TBLiteValueError, IndexError):
        calculator = _tblite_calculator(method, structure)
        calculator.set("temperature", _TEMPERATURES_HARTREE[1])
        result = calculator.singlepoint()
        energies, occupied = (
            result.get("orbital-energies"),
            round(result.get("orbital-occupations").sum() / 2),
        )
        return float(energies[occupied] - energies[occupied - 1]) * Hartree
    return np.inf
