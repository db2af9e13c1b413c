"""Fit the spreads of the Hessian's estimate to the tuning set, by their evidence.

Run full_hessians.py on `tuning` first.
Run: python studies/tune_hessian_spreads.py results/hessians/tuning
"""

import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
from full_hessians import Stored, low_level
from scipy.optimize import minimize

from saddlebench.arrays import Floats
from saddlebench.hessian.completion import Completion, LowLevel
from saddlebench.hessian.force_constants import Spreads

PROBES, LENGTH = 6, 0.01  # Å
SMALLEST = 6  # atoms


def differences(point: Stored, low: LowLevel) -> list[tuple[Floats, Floats]]:
    """Return those of the search's points, and of mixes of the modes as the estimate takes them."""
    curvatures, modes = np.linalg.eigh(low.basis.T @ point.hessian @ low.basis)
    signs = np.random.default_rng(0).choice([-1, 1], (len(modes), PROBES))
    mixes = np.linalg.qr(modes @ (signs / np.sqrt(np.abs(curvatures) + 0.02)[:, None]))[0]
    excess = point.hessian - low.basis @ low.hessian @ low.basis.T
    moves = LENGTH * (low.basis @ mixes).T
    return [
        *map(low.difference, low.useful(point.known)),
        *((move, excess @ move) for move in moves),
    ]


def main() -> None:
    cases = []
    for point in map(Stored.load, sorted(Path(sys.argv[1]).glob("*.npz"))):
        if len(point.structure) >= SMALLEST and point.surface != "emt":
            prior = low_level(point.structure, point.surface)
            low = LowLevel(point.structure.space, point.known[-1], prior)
            cases.append((low, differences(point, low)))
    first = asdict(Spreads())

    def surprise(logarithms: Floats) -> float:
        spreads, total = Spreads(*np.exp(logarithms)), 0.0
        for low, seen in cases:
            completion = Completion(low, spreads)
            for difference in seen:
                completion.add(*difference)
            total += completion.posterior.fit()
        return total / len(cases)

    def show(logarithms: Floats) -> None:
        values = (
            f"{name}={value:.3g}" for name, value in zip(first, np.exp(logarithms), strict=True)
        )
        print(f"{surprise(logarithms):.2f}", *values, flush=True)

    show(start := np.log(list(first.values())))
    options = {"maxiter": 12, "eps": 1e-4}
    minimize(surprise, start, method="L-BFGS-B", callback=show, options=options)


if __name__ == "__main__":
    main()
