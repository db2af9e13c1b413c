"""Any ASE calculator as an engine."""

import importlib.util
import sys
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator, PropertyNotImplementedError

from saddlebench.arrays import Floats
from saddlebench.engines import calculator_state
from saddlebench.engines.base import ChildProcess, Engine, Job, Model
from saddlebench.engines.calculator_folder import claims_for
from saddlebench.engines.isolation import interrupted_at
from saddlebench.errors import InputError, OutOfTime, SurfaceError
from saddlebench.structures.electrons import refuse_other_state
from saddlebench.user_code import load_module, own_file

_SAME_AS_NAMED = {"EMT": "emt", "TBLite": "gfn2", "XTB": "gfn2"}
"""The ASE calculators that compute one of our named surfaces, and by default which."""


class CalculatorEngine(Engine):
    """Keeps one Atoms object, so a stateful calculator sees only positions change."""

    periodic = keeps_box = True
    child_process: ClassVar[ChildProcess] = "never"  # a user's object need not pickle

    @classmethod
    def model_of(cls, calculator: BaseCalculator) -> Model:
        default = _SAME_AS_NAMED.get(type(calculator).__name__)
        if default is None:
            return Model(f"the calculator {id(calculator)}")
        method = str(getattr(calculator, "parameters", {}).get("method", default))
        return Model(method.lower().removesuffix("-xtb").replace("-", ""))

    @classmethod
    def check(cls, job: Job) -> None:
        if not isinstance(job.source, str):
            calculator_state.check(job.source, job.structure)
        elif isinstance(job.options, dict):  # a factory's calculator is checked once it is made
            refuse_other_state(job.options, job.structure.state)

    def __init__(self, job: Job) -> None:
        calculator = self._calculator(job)
        calculator_state.check(calculator, job.structure)
        self._settings = calculator_state.settings_for(calculator, job.structure)
        self._atoms = calculator_state.atoms_for(calculator, job.structure)
        self._atoms.calc = calculator
        _forget_another_state(self._atoms, bool(self._settings))
        self._claims = claims_for(calculator)
        self._settings += [entry for claim in self._claims for entry in claim.settings]

    def close(self) -> None:
        self._claims.clear()

    def _calculator(self, job: Job) -> BaseCalculator:
        return job.source

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        self._atoms.positions = positions
        try:
            with calculator_state.set_for_a_call(self._settings), interrupted_at(self.deadline):
                forces = np.array(self._atoms.get_forces(), dtype=float).reshape(positions.shape)
                energy = self._energy()
        except OutOfTime:
            raise
        except Exception as error:  # a calculator may raise anything
            raise SurfaceError(f"The calculator raised {type(error).__name__}: {error}") from error
        if not (np.isfinite(energy) and np.isfinite(forces).all()):
            raise SurfaceError("The calculator gave an energy or forces that are not finite.")
        return energy, -forces

    def _energy(self) -> float:
        """Return the free energy if there is one: with smearing, the forces are its derivative."""
        if "free_energy" in getattr(self._atoms.calc, "results", {}):
            try:
                return float(self._atoms.get_potential_energy(force_consistent=True))
            except PropertyNotImplementedError:
                pass
        return float(self._atoms.get_potential_energy())


class ClassicalEngine(CalculatorEngine):
    """A named potential that knows nothing of electrons."""

    keeps_box = has_charge = has_spin = False
    child_process = "as_true_surface"


class EmtEngine(ClassicalEngine):
    names = ("emt",)
    elements = ("H", "C", "N", "O", "Al", "Ni", "Cu", "Pd", "Ag", "Pt", "Au")

    def _calculator(self, job: Job) -> BaseCalculator:
        from ase.calculators.emt import EMT

        return EMT()


class FactoryEngine(CalculatorEngine):
    """`module:factory` or `file.py:factory`, called with the options as keywords."""

    names = ("module:factory",)
    Options = dict
    child_process = "as_true_surface"
    seconds_to_exit = 5.0  # the calculator may have files to flush or a server to stop

    @classmethod
    def model_named(cls, name: str) -> Model | None:
        module, _, factory = name.rpartition(":")
        is_factory = module.lower() not in ("", "nwchem") and factory.isidentifier()
        return Model(_SAME_AS_NAMED.get(factory, name)) if is_factory else None

    @classmethod
    def check_model(cls, source: str, model: Model, options: object) -> None:
        """Check that the module exists, without running it."""
        module = source.strip().rpartition(":")[0]
        package = module.partition(".")[0]
        if own_file(module) is None and (
            module.endswith(".py")
            or not package.isidentifier()
            or (package not in sys.modules and importlib.util.find_spec(package) is None)
        ):
            raise InputError(f"The surface {source!r} names {module!r}, which cannot be found.")

    def _calculator(self, job: Job) -> BaseCalculator:
        return made_by(job.source, job.options)


def made_by(source: str, options: Mapping[str, Any]) -> BaseCalculator:
    module, _, factory = source.strip().rpartition(":")
    keywords = dict(options)
    is_vouched_for = keywords.pop(calculator_state.DECLARATION, False) is True
    try:
        calculator = getattr(load_module(module), factory)(**keywords)
    except Exception as error:  # the user's code may raise anything
        raise InputError(
            f"The surface {source!r} could not be made: {type(error).__name__}: {error}"
        ) from error
    if not hasattr(calculator, "get_forces"):
        kind = type(calculator).__name__
        raise InputError(f"The surface {source!r} gave {kind}, not an ASE calculator.")
    if is_vouched_for:
        setattr(calculator, calculator_state.DECLARATION, True)
    return calculator


def _forget_another_state(atoms: Atoms, told: bool) -> None:
    """Clear ASE's cached result, which misses a change in `info` or in what it is `told`."""
    last = getattr(atoms.calc, "atoms", None)
    if not isinstance(last, Atoms):
        return
    lowest = 1 + (atoms.numbers.sum() - atoms.info["charge"]) % 2
    unsaid = {"charge": 0, "multiplicity": lowest, "spin": lowest}
    if told or any(
        str(last.info.get(k, usual)) != str(atoms.info[k]) for k, usual in unsaid.items()
    ):
        getattr(atoms.calc, "reset", lambda: getattr(atoms.calc, "results", {}).clear())()
