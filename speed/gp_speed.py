"""Time the GP against one bare LAPACK Cholesky of the same order, on one thread.

Run: python speed/gp_speed.py > results/reference/speed/gp.csv

At 25 atoms and 30 points, conditioning should cost at most 1.7 Choleskys, the likelihood 4.5 and
a prediction 1/500, within the memory of 3 covariance matrices.
"""

import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf
from threadpoolctl import threadpool_limits

from saddlebench.geometry.pairs import pairs_within
from saddlebench.geometry.space import Space
from saddlebench.gp.features import InverseDistances, Observations
from saddlebench.gp.hyperparameters import DataScales, NegativeLogPosterior, kernel_at
from saddlebench.gp.posterior import Posterior, constant_term

NOISE = 1e-5
PREDICTIONS = 200
SIZES = [(6, 30), (6, 100), (6, 300), (25, 10), (25, 30), (50, 10), (100, 10)]  # atoms, points


class Case:
    """A cluster of C, H and O on a jittered grid. The timings do not depend on the targets."""

    def __init__(self, n_atoms: int, n_points: int) -> None:
        rng = np.random.default_rng(0)
        self.positions = 1.4 * np.indices((5, 5, 5)).reshape(3, -1).T[:n_atoms].astype(float)
        self.positions += rng.normal(0, 0.15, self.positions.shape)
        space = Space(np.resize([6, 1, 1, 8, 1], n_atoms), np.zeros(n_atoms, dtype=bool))
        self.features = InverseDistances(pairs_within(space, self.positions), space.numbers)
        points = self.positions + rng.normal(0, 0.05, (n_points, n_atoms, 3))
        observed = [
            self.features.observe(
                x, rng.normal(), rng.normal(size=x.shape), space.internal_basis(x)
            )
            for x in points
        ]
        self.data = Observations.stack(observed)
        self.order = self.data.targets.size
        self.w = np.log([1.0, *[0.7] * len(self.features.type_elements)])

    def condition(self) -> Posterior:
        kernel = kernel_at(self.w, self.features.types)
        return Posterior(kernel, self.data, NOISE, constant_term(self.data, 1.0))

    def likelihood(self) -> None:
        scales = DataScales(self.data)
        _, gradient = NegativeLogPosterior(self.data, self.features.types, scales, NOISE, 28)(
            self.w
        )
        gradient()

    def times(self, repeats: int) -> list[float]:
        """Return the best seconds for Cholesky, conditioning, likelihood and one prediction."""
        posterior = self.condition()
        best = np.full(4, np.inf)
        for _ in range(repeats):  # interleaved, so that all four see the same machine
            matrix = np.asfortranarray(np.eye(self.order) + 0.5)
            best = np.minimum(
                best,
                [
                    seconds(lambda m=matrix: dpotrf(m, lower=1, overwrite_a=1, clean=0)),
                    seconds(self.condition),
                    seconds(self.likelihood),
                    seconds(lambda: posterior.predict(self.features, self.positions), PREDICTIONS),
                ],
            )
        return best.tolist()

    def peak_memory(self) -> float:
        """In covariance matrices."""
        tracemalloc.start()
        self.likelihood()
        self.condition()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / (8 * self.order**2)


def seconds(work: Callable[[], object], count: int = 1) -> float:
    began = time.process_time()
    for _ in range(count):
        work()
    return (time.process_time() - began) / count


def main() -> None:
    print("Atoms,Points,Order,Cholesky (ms),Conditioning,Likelihood,Prediction,Memory")
    for n_atoms, n_points in SIZES:
        case = Case(n_atoms, n_points)
        cholesky, condition, likelihood, prediction = case.times(9 if case.order < 2500 else 2)
        print(
            f"{n_atoms},{n_points},{case.order},{1e3 * cholesky:.1f},{condition / cholesky:.2f},"
            f"{likelihood / cholesky:.2f},1/{cholesky / prediction:.0f},{case.peak_memory():.1f}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
