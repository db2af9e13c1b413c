"""DLGP's time per step and peak memory as a slab and a molecule grow, beside the low level's.

The target level is the low-level one with its energy scaled by 1.2, and its time is left out. Each
case has a process of its own, and makes a few steps from the same local guess.
Run on an idle core: python speed/scaling.py > results/reference/speed/scaling.csv
"""

import multiprocessing
import resource
import time
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import add_adsorbate, fcc100
from ase.calculators.calculator import Calculator, all_changes
from ase.constraints import FixAtoms
from threadpoolctl import threadpool_limits

from saddlebench import find_saddle
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.structures.structure import Structure

CALLS = 4


class Timed(Calculator):
    implemented_properties = ["energy", "forces"]
    gets_state = True

    def __init__(self, surface: str, atoms: Atoms, factor: float) -> None:
        super().__init__()
        self.engine, self.factor = SurfaceSpec.of(surface).open(Structure.of(atoms)), factor
        self.seconds: list[float] = []

    def calculate(self, atoms: Any = None, properties: Any = None, _: Any = all_changes) -> None:
        super().calculate(atoms)
        began = time.process_time()
        energy, gradient = self.engine.evaluate(atoms.positions)
        self.seconds.append(time.process_time() - began)
        self.results = {"energy": self.factor * energy, "forces": -self.factor * gradient}


def slab(free: int) -> Atoms:
    """Gold near a bridge of Al(100), with two free layers of four."""
    side = round((free / 2) ** 0.5)
    atoms = fcc100("Al", (side, side, 4), vacuum=8.0)
    atoms.set_constraint(FixAtoms(mask=atoms.get_tags() > 2))
    add_adsorbate(atoms, "Au", 1.9, "hollow")
    atoms.positions[-1] += [1.1, 0.05, 0.0]
    return atoms


def molecule(free: int) -> Atoms:
    """A hydrogen atom that abstracts the last one of a straight alkane."""
    count = (free - 3) // 3
    carbons = np.array([[1.27 * at, 0.43 * (-1) ** at, 0] for at in range(count)])
    pairs = [c + [0, 0.63 * np.sign(c[1]), z] for c in carbons for z in (-0.89, 0.89)]
    outwards = np.array([0.83, -0.56 * np.sign(carbons[-1, 1]), 0])
    ends = [carbons[0] - [0.9, 0.61, 0], *(carbons[-1] + r * outwards for r in (1.35, 2.3))]
    atoms = Atoms(f"C{count}H{2 * count + 3}", [*carbons, *pairs, *ends])
    atoms.info["multiplicity"] = 2
    return atoms


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(kind: str, free: int) -> None:
    atoms, surface = (slab(free), "emt") if kind == "Slab" else (molecule(free), "gfn2")
    with threadpool_limits(1):
        before = peak_megabytes()
        low, true = Timed(surface, atoms, 1.0), Timed(surface, atoms, 1.2)
        for calculator in (low, true):
            calculator.get_forces(atoms.copy())
        surfaces, began = peak_megabytes(), time.process_time()
        record = find_saddle(
            atoms, "dlgp", true, parameters={"prior": low}, max_calls=CALLS, estimate=False
        )
    own = time.process_time() - began - sum(low.seconds[1:] + true.seconds[1:])
    steps = record.pes_calls
    cells = [kind, len(Structure.of(atoms).space.free), f"{record.prior_calls / steps:.0f}"]
    cells += [f"{sum(low.seconds[1:]) / steps:.2f}", f"{own / steps:.2f}"]
    cells += [f"{surfaces - before:.0f}", f"{peak_megabytes() - surfaces:.0f}"]
    print(*cells, sep=",", flush=True)


if __name__ == "__main__":
    print(
        "System,Free atoms,Low-level calls per step,Their time (s),DLGP's own time (s),"
        "Memory of both levels (MB),DLGP's own memory (MB)",
        flush=True,
    )
    for kind in ("Slab", "Molecule"):
        for free in (30, 100, 300):
            child = multiprocessing.get_context("spawn").Process(target=measure, args=(kind, free))
            child.start()
            child.join()
