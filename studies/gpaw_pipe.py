"""GPAW in a Python of its own, such as Debian's, behind a pipe with one line of JSON for a call.

GPAW_PYTHON names that interpreter. The setting is coarse: PBE, 300 eV, 3×3×1 k-points.
"""

import json
import os
import subprocess
import sys
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, all_changes


class PipedGpaw(Calculator):
    implemented_properties = ["energy", "forces"]

    def __init__(self) -> None:
        super().__init__()
        python = os.environ.get("GPAW_PYTHON", "/usr/bin/python3")
        self._server = subprocess.Popen(
            [python, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def calculate(self, atoms: Any = None, properties: Any = None, _: Any = all_changes) -> None:
        super().calculate(atoms)
        assert self._server.stdin and self._server.stdout
        asked = {"numbers": atoms.numbers, "positions": atoms.positions, "cell": atoms.cell.array}
        print(json.dumps(asked, default=np.ndarray.tolist), file=self._server.stdin, flush=True)
        energy, forces = json.loads(self._server.stdout.readline())
        self.results = {"energy": energy, "forces": np.array(forces)}


def serve() -> None:
    from gpaw import GPAW, PW, FermiDirac

    calculator = GPAW(
        mode=PW(300),
        xc="PBE",
        kpts=(3, 3, 1),
        occupations=FermiDirac(0.2),
        symmetry={"point_group": False},
        convergence={"density": 2e-5},
        txt=None,
    )
    for line in sys.stdin:
        atoms = Atoms(**json.loads(line), pbc=True, calculator=calculator)
        forces = atoms.get_forces().tolist()
        print(json.dumps([atoms.get_potential_energy(force_consistent=True), forces]), flush=True)


if __name__ == "__main__":
    serve()
