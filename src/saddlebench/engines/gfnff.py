"""The GFN-FF force field through xtb-python."""

import contextlib
import tempfile
from importlib.util import find_spec

from ase.units import Bohr, Hartree

from saddlebench.arrays import Floats
from saddlebench.engines.base import Engine, Job, Model
from saddlebench.engines.tblite import UP_TO_RADON
from saddlebench.errors import InputError, SurfaceError


class GfnffEngine(Engine):
    """The bonds are those of the starting structure, which keeps the surface smooth."""

    names = ("gfnff",)
    elements = UP_TO_RADON
    child_process = "always"  # xtb prints, and cannot be told not to

    @classmethod
    def model_named(cls, name: str) -> Model | None:
        return super().model_named(name.lower().replace("gfn-ff", "gfnff"))

    @classmethod
    def check_model(cls, source: str, model: Model, options: object) -> None:
        if find_spec("xtb") is None:
            raise InputError("The surface gfnff needs xtb-python: pip install xtb")

    def __init__(self, job: Job) -> None:
        from xtb.interface import Calculator, Param, XTBException
        from xtb.libxtb import VERBOSITY_MUTED

        atoms = job.structure.atoms
        # xtb writes its topology into the working folder, and would read another job's.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            try:
                self._calculator = Calculator(
                    Param.GFNFF,
                    atoms.numbers,
                    atoms.positions / Bohr,
                    charge=float(job.structure.charge),
                    uhf=job.structure.multiplicity - 1,
                )
            except XTBException as error:
                raise InputError(f"GFN-FF cannot handle this structure: {error}") from None
        self._calculator.set_verbosity(VERBOSITY_MUTED)

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        from xtb.interface import XTBException

        try:
            self._calculator.update(positions / Bohr)
            result = self._calculator.singlepoint()
        except XTBException as error:
            raise SurfaceError(f"GFN-FF failed: {error}") from None
        return result.get_energy() * Hartree, result.get_gradient() * (Hartree / Bohr)
