import json

import ase.io
import numpy as np
import pytest
from ase.build import molecule

from saddlebench.files.writing import write_csv
from saddlebench.results.record import COLUMNS, Record


def simulate_benchmark(
    folder,
    methods=("slow", "fast"),
    n_systems=6,
    seeds=(0,),
    *,
    coverage=None,
    analysis=None,
    planned=None,
    files=False,
):
    """Write a results folder whose runs follow known laws.

    Each method needs half the calls of the one before it, starting from 200, with a system sd of
    0.3 and a shape of 15. Time is 2 s × calls^1.2, times 1.5 for each later method, with a
    system sd of 0.4 and a shape of 10. The second method's odds of success are 9, the others' 3.
    `coverage` maps a method to the number of systems that it ran.
    """
    random = np.random.default_rng(7)
    systems = [f"{number:03d}" for number in range(n_systems)]
    hard, large = random.normal(0, [[0.3], [0.4]], (2, n_systems))
    records = []
    for rank, method in enumerate(methods):
        for index, system in enumerate(systems[: (coverage or {}).get(method)]):
            for seed in seeds:
                mean_calls = 200 / 2 ** min(rank, 4) * np.exp(hard[index])
                calls = max(1, random.poisson(random.gamma(15, mean_calls / 15)))
                seconds = random.gamma(10, 2 * calls**1.2 * 1.5**rank * np.exp(large[index]) / 10)
                success = random.random() < (0.9 if rank == 1 else 0.75)
                record = Record(
                    system=system,
                    method=method,
                    surface="gfn2",
                    seed=seed,
                    status="converged" if success else "max_calls",
                    success=success,
                    pes_calls=calls,
                    wall_s=seconds,
                    pes_s=0.8 * seconds,
                    energy_start=-100.0,
                    energy_saddle=-101 + random.normal() * (random.random() < 0.2),
                    rmsd=random.random(),
                    verdict="first_order" if success else "",
                )
                records.append(record.row())
                if files:
                    _write_run_files(folder / "runs" / method / system / str(seed), rank, random)
    write_csv(folder / "runs.csv", records, COLUMNS)
    write_csv(
        folder / "systems.csv",
        (
            {"system": name, "n_fragments": 1 + k % 3, "selected": True, "reference_energy": -101}
            for k, name in enumerate(systems)
        ),
    )
    description = {
        "format": 1,
        "name": folder.name,
        "methods": list(methods),
        "seeds": list(seeds),
        "planned_runs": planned or len(records),
        "config": {"methods": dict.fromkeys(methods, {}), "analysis": analysis or {}},
    }
    (folder / "benchmark.json").write_text(json.dumps(description))
    return folder


def _write_run_files(folder, rank, random):
    steps = [{"step": step, "force_norm": 3 * 0.6**step, "phase": "climb"} for step in range(12)]
    fitted = ("fit_s", "signal_variance", "length_scale_C-H", "length_scale_C-O", "trust_distance")
    for step in steps if rank else ():
        step |= dict(zip(fitted, random.lognormal(-1, 0.7, 5), strict=True))
        step |= {"fit_evaluations": random.integers(3, 40), "trust_radius": 0.5}
    write_csv(folder / "trace.csv", steps)
    atoms = molecule("CH3OH")
    ase.io.write(folder / "trajectory.xyz", atoms)
    atoms.positions[2] *= 1.3 + 0.05 * rank
    ase.io.write(folder / "saddle.xyz", atoms)
    (folder / "settings.json").write_text(json.dumps({"cpu": "Abacus 9", "threads": 1}))


@pytest.fixture(scope="session")
def simulate():
    return simulate_benchmark
