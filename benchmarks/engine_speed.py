"""Time a warm HF/3-21G call on NWChem and on PySCF, on one thread, and print a CSV table.

Run on an idle core: python benchmarks/engine_speed.py > results/reference/speed/engines.csv
"""

import time
from contextlib import closing

import numpy as np
from ase import Atoms
from ase.build import molecule

from saddlebench.structure import checked_structure
from saddlebench.surfaces.registry import open_engine

MOLECULES = {"Ethanol": "CH3CH2OH", "tert-Butyl radical": "C3H9C", "Butane": "trans-butane"}
WARM_CALLS = 3


def seconds_per_call(surface: str, atoms: Atoms) -> float:
    """Return the median wall time of the calls after the first, each about 0.05 Å away."""
    moves = np.random.default_rng(0).normal(0, 0.03, (1 + WARM_CALLS, len(atoms), 3))
    clock = []
    with closing(open_engine(surface, atoms, isolated=True)) as engine:
        for move in moves:
            engine.evaluate(atoms.positions + move)
            clock.append(time.perf_counter())
    return float(np.median(np.diff(clock)))


def main() -> None:
    print("Molecule,Atoms,NWChem (s),PySCF (s),Ratio")
    for title, name in MOLECULES.items():
        atoms = checked_structure(molecule(name))
        nwchem, pyscf = (seconds_per_call(s, atoms) for s in ("nwchem:hf/3-21g", "hf/3-21g"))
        print(f"{title},{len(atoms)},{nwchem:.2f},{pyscf:.2f},{nwchem / pyscf:.2f}")


if __name__ == "__main__":
    main()
