"""The GFN-FF force field through xtb-python."""

import contextlib
import tempfile

from ase import Atoms
from ase.units import Bohr, Hartree
from xtb.interface import Calculator, Param, XTBException
from xtb.libxtb import VERBOSITY_MUTED

from saddlebench.arrays import Floats
from saddlebench.errors import InputError, SurfaceError
from saddlebench.surfaces.engine import Engine


class GfnffEngine(Engine):
    """The bonds are those of the starting structure, which keeps the surface smooth."""

    def __init__(self, atoms: Atoms) -> None:
        # xtb writes its topology into the working folder, and would read another job's.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            try:
                self._calculator = Calculator(
                    Param.GFNFF,
                    atoms.numbers,
                    atoms.positions / Bohr,
                    charge=float(atoms.info["charge"]),
                    uhf=atoms.info["multiplicity"] - 1,
                )
            except XTBException as error:
                raise InputError(f"GFN-FF cannot handle this structure: {error}") from None
        self._calculator.set_verbosity(VERBOSITY_MUTED)

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        try:
            self._calculator.update(positions / Bohr)
            result = self._calculator.singlepoint()
        except XTBException as error:
            raise SurfaceError(f"GFN-FF failed: {error}") from None
        return result.get_energy() * Hartree, result.get_gradient() * (Hartree / Bohr)
