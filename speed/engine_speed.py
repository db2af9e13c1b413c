"""Time HF/3-21G on the sp kernel, on plain PySCF and on NWChem, on one thread. Print a CSV table.

It needs NWChem, and the Sella set in SADDLEBENCH_DATA or as `--preset paper` downloads it.
Run on an idle core: python speed/engine_speed.py > results/reference/speed/engines.csv
"""

import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
from ase.build import molecule

from saddlebench import find_saddle
from saddlebench.datasets import published_sets
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.structures.structure import Structure

ENGINES = [("hf/3-21g", {}), ("hf/3-21g", {"sp_kernel": False}), ("nwchem:hf/3-21g", {})]
WARM_CALLS, SEARCH_CALLS = 3, 15


def warm_call_seconds(atoms: Structure) -> list[float]:
    """Return each engine's median over the calls after the first. The engines take turns."""
    seconds = []
    with ExitStack() as stack:
        engines = [
            stack.enter_context(closing(SurfaceSpec.of(name, options).open(atoms, isolated=True)))
            for name, options in ENGINES
        ]
        for move in np.random.default_rng(0).normal(0, 0.03, (1 + WARM_CALLS, len(atoms), 3)):
            clock = [time.perf_counter()]
            for engine in engines:
                engine.evaluate(atoms.positions + move)
                clock.append(time.perf_counter())
            seconds.append(np.diff(clock))
    return np.median(seconds[1:], axis=0).tolist()


def search_seconds_per_call(atoms: Structure) -> list[float]:
    """Of a whole OTGPD search: the engine's start, its first SCF and the method's own time too."""
    seconds = []
    for name, options in ENGINES:
        began = time.perf_counter()
        record = find_saddle(
            atoms.to_atoms(), "otgpd", name, surface_options=options, max_calls=SEARCH_CALLS
        )
        seconds.append((time.perf_counter() - began) / record.pes_calls)
    return seconds


def show(title: str, atoms: Structure, seconds: list[float]) -> None:
    kernel, *others = seconds
    cells = [f"{value:.2f}" for value in seconds] + [f"{other / kernel:.1f}" for other in others]
    print(",".join([title, str(len(atoms)), *cells]), flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        samples = {
            sample.name: sample for sample in published_sets.SellaSet({}).samples(Path(scratch))
        }
        molecules = {
            "Ethanol": Structure.of(molecule("CH3CH2OH")),
            "Butane": Structure.of(molecule("trans-butane")),
            "S018": samples["S018"].read(),
            "D009 (UHF)": samples["D009"].read(),
        }
    SurfaceSpec.of("hf/3-21g").open(molecules["Ethanol"])  # compiles the kernel, if need be
    print("Molecule,Atoms,Kernel (s),PySCF (s),NWChem (s),PySCF / kernel,NWChem / kernel")
    for title, atoms in molecules.items():
        show(title, atoms, warm_call_seconds(atoms))
    atoms = molecules["S018"]
    show(f"S018 in a search of {SEARCH_CALLS} calls", atoms, search_seconds_per_call(atoms))


if __name__ == "__main__":
    main()
