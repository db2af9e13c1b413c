"""Grimme's dispersion corrections. They depend on the atoms alone, so both engines add these."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from ase import units
from ase.data import chemical_symbols

from saddlebench.arrays import Floats
from saddlebench.engines.base import Model
from saddlebench.engines.functionals import FUNCTIONALS, squashed
from saddlebench.errors import InputError, SurfaceError

_D3_DAMPING = {
    "d3zero": "ZeroDampingParam",
    "d3bj": "RationalDampingParam",
    "d3zerom": "ModifiedZeroDampingParam",
    "d3bjm": "ModifiedRationalDampingParam",
    "d3op": "OptimizedPowerDampingParam",
}
_D2_SCALE = {"pbe": 0.75, "blyp": 1.2, "bp": 1.05, "tpss": 1.0, "b3lyp": 1.05}
_D2_SCALE |= {"b97d": 1.25, "wb97xd": 1.0}
_LAST_ELEMENT = {"d2": 54, "d3": 94, "d4": 86}
_STEP = 1e-4  # Å


class Dispersion:
    """The correction that a model names, in eV and Å. Raises InputError if it has no parameters."""

    def __init__(self, model: Model, numbers: Iterable[int], charge: int = 0) -> None:
        self._numbers, self._charge = np.array(numbers), charge
        self._family = model.dispersion[:2]
        known = FUNCTIONALS.get(model.method)
        self._functional = (known and known.parameters) or squashed(model.method)
        if (heaviest := self._numbers.max()) > _LAST_ELEMENT[self._family]:
            raise InputError(
                f"The dispersion correction {model.dispersion} has no parameters for "
                f"{chemical_symbols[heaviest]}."
            )
        try:
            self._parameters = self._load(model.dispersion)
        except (KeyError, RuntimeError):
            raise InputError(
                f"The dispersion correction {model.dispersion} has no parameters for "
                f"{model.method}."
            ) from None
        except ImportError as error:
            raise InputError(f"Dispersion needs `pip install dftd3 dftd4` ({error}).") from None

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        if self._family == "d2":
            return self._d2(positions)
        try:
            result = self._model(positions / units.Bohr).get_dispersion(self._parameters, grad=True)
        except RuntimeError as error:
            raise SurfaceError(f"The dispersion correction failed: {error}") from None
        energy, gradient = float(result["energy"]), result["gradient"]
        return energy * units.Hartree, gradient * (units.Hartree / units.Bohr)

    def hessian(self, positions: Floats) -> Floats:
        moves = _STEP * np.eye(positions.size).reshape(-1, *positions.shape)
        changes = [self.evaluate(positions + m)[1] - self.evaluate(positions - m)[1] for m in moves]
        return np.reshape(changes, (positions.size, -1)) / (2 * _STEP)

    def _load(self, version: str) -> Any:
        if self._family == "d4":
            from dftd4.interface import DampingParam

            return DampingParam(method=self._functional, atm=version == "d4")
        if version == "d2":
            return _D2_SCALE[self._functional]
        from dftd3 import interface

        damping = getattr(interface, _D3_DAMPING[version.removesuffix("atm")])
        return damping(method=self._functional, atm=version.endswith("atm"))

    def _model(self, bohr: Floats) -> Any:
        if self._family == "d4":
            from dftd4.interface import DispersionModel as D4

            return D4(self._numbers, bohr, charge=float(self._charge))
        from dftd3.interface import DispersionModel as D3

        return D3(self._numbers, bohr)

    def _d2(self, positions: Floats) -> tuple[float, Floats]:
        """Grimme, J. Comput. Chem. 27, 1787 (2006), which neither library has."""
        c6, radii = np.transpose([_d2_atom(number) for number in self._numbers])
        first, second = np.triu_indices(len(positions), 1)
        separations = positions[first] - positions[second]
        distances = np.linalg.norm(separations, axis=1)
        ratio = distances / (radii[first] + radii[second])
        # The damping is 1 / (1 + x), and `decay` is −d ln x / d ln r.
        if self._functional == "wb97xd":  # Chai and Head-Gordon, PCCP 10, 6615 (2008)
            x, decay = 6 * ratio**-12, 12
        else:
            x, decay = np.exp(-20 * (ratio - 1)), 20 * ratio
        energies = -self._parameters * np.sqrt(c6[first] * c6[second]) / distances**6 / (1 + x)
        pulls = (energies * (decay * x / (1 + x) - 6) / distances**2)[:, None] * separations
        gradient = np.zeros_like(positions)
        np.add.at(gradient, first, pulls)
        np.subtract.at(gradient, second, pulls)
        return float(energies.sum()), gradient


def _d2_atom(number: int) -> tuple[float, float]:
    """Return C6 in eV Å⁶, and the radius in Å."""
    from ase.calculators.vdwcorrection import vdWDB_Grimme06jcc as table

    c6, radius = table["Y-Cd" if 39 <= number <= 48 else chemical_symbols[number]]
    return c6 * units.J / units.mol * units.nm**6, radius
