"""Any ASE calculator as an engine."""

import importlib.util
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator, PropertyNotImplementedError

from saddlebench.arrays import Floats
from saddlebench.errors import InputError, OutOfTime, SurfaceError
from saddlebench.surfaces.deadline import interrupted_at
from saddlebench.surfaces.engine import Engine
from saddlebench.user_code import load_module, own_file


class CalculatorEngine(Engine):
    """Keeps one Atoms object, so a stateful calculator sees only positions change."""

    def __init__(self, calculator: BaseCalculator, atoms: Atoms) -> None:
        self._atoms = atoms.copy()
        self._atoms.set_constraint()
        _show_charge_and_spin(self._atoms)
        self._atoms.calc = calculator

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        self._atoms.positions = positions
        try:
            with interrupted_at(self.deadline):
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
        """With smeared occupations, the forces are the derivative of the free energy."""
        if "free_energy" in getattr(self._atoms.calc, "results", {}):
            try:
                return float(self._atoms.get_potential_energy(force_consistent=True))
            except PropertyNotImplementedError:
                pass
        return float(self._atoms.get_potential_energy())


def _show_charge_and_spin(atoms: Atoms) -> None:
    """Put both where calculators look for them.

    The lowest multiplicity is left unsaid: moments would make a metal slab spin-polarised.
    """
    charge, multiplicity = atoms.info["charge"], atoms.info["multiplicity"]
    atoms.info.setdefault("spin", multiplicity)  # the name that machine-learned potentials read
    heaviest = np.arange(len(atoms)) == atoms.numbers.argmax()
    if round(atoms.get_initial_charges().sum()) != charge:
        atoms.set_initial_charges(heaviest * float(charge))
    if multiplicity > 2 and not atoms.get_initial_magnetic_moments().any():
        atoms.set_initial_magnetic_moments(heaviest * (multiplicity - 1.0))


def check_factory(reference: str) -> None:
    """Check that the module of `module:factory` exists, without running it."""
    source = reference.rpartition(":")[0]
    package = source.partition(".")[0]
    if own_file(source) is None and (
        source.endswith(".py")
        or not package.isidentifier()
        or (package not in sys.modules and importlib.util.find_spec(package) is None)
    ):
        raise InputError(f"The surface {reference!r} names {source!r}, which cannot be found.")


def make_calculator(reference: str, options: Mapping[str, Any]) -> BaseCalculator:
    """Call the factory of `module:factory` or `file.py:factory`, with the options as keywords."""
    source, _, name = reference.rpartition(":")
    try:
        calculator = getattr(load_module(source), name)(**options)
    except Exception as error:  # the user's code may raise anything
        raise InputError(
            f"The surface {reference!r} could not be made: {type(error).__name__}: {error}"
        ) from error
    if not hasattr(calculator, "get_forces"):
        raise InputError(
            f"The surface {reference!r} gave {type(calculator).__name__}, not an ASE calculator."
        )
    return calculator
