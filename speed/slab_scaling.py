"""The GP methods' own time and memory for an adatom hop on a slab of 201 atoms, 101 of them free.

Run: python speed/slab_scaling.py > results/reference/speed/slab.csv
"""

import resource
import time

import numpy as np
from ase import Atoms
from ase.build import add_adsorbate, fcc100
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.optimize import BFGS
from threadpoolctl import threadpool_limits

from saddlebench import Record, find_saddle


def timed_search(start: Atoms, method: str) -> tuple[Record, np.ndarray]:
    """Return the record and each step's CPU seconds, those of EMT included."""
    clock = [time.process_time()]
    record = find_saddle(start, method, EMT(), on_step=lambda _: clock.append(time.process_time()))
    return record, np.diff(clock)


def main() -> None:
    slab = fcc100("Al", (5, 10, 4), vacuum=8.0)
    add_adsorbate(slab, "Au", 1.7, "hollow")
    slab.set_constraint(FixAtoms(mask=slab.get_tags() > 2))
    slab.calc = EMT()
    BFGS(slab, logfile=None).run(fmax=0.002)
    minimum = slab.get_potential_energy()
    slab.positions[-1] += [0.9, 0.05, 0.15]

    print("Method,Status,Calls,Barrier (eV),Mean step (s),Slowest step (s),Peak so far (MB)")
    for method in ("dimer", "gpdimer", "otgpd", "dlgp"):
        record, steps = timed_search(slab, method)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        barrier = record.energy_saddle - minimum
        print(
            f"{method},{record.status},{record.pes_calls},{barrier:.4f},"
            f"{steps.mean():.2f},{steps.max():.2f},{peak:.0f}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
