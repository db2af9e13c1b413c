"""When, and on which points, the hyperparameters are fitted."""

import hashlib
import time
from collections import deque
from collections.abc import Callable

import numpy as np
from ase.data import chemical_symbols

from saddlebench.arrays import Floats
from saddlebench.geometry.emd import EarthMover, farthest_points
from saddlebench.gp.features import Observations
from saddlebench.gp.hyperparameters import (
    LOG_VARIANCE_WALL,
    DataScales,
    NegativeLogPosterior,
    kernel_at,
    minimise,
)
from saddlebench.gp.posterior import Posterior, constant_term
from saddlebench.methods.gpdimer.parameters import GPDimerParameters
from saddlebench.surrogate.training import TrainingSet

_REMEMBERED_FITS = 6
_LARGEST_SUBSET = 30


def oscillating(fits: Floats) -> bool:
    """Tell whether over 80% of the changes between successive (fits, w) rows reverse the last."""
    changes = np.diff(fits, axis=0)
    return bool((changes[1:] * changes[:-1] < -1e-9).mean() > 0.8)


def barrier_strength(n_points: int, n_atoms: int) -> float:
    return min(0.5, 1e-4 + 1e-3 * n_points * n_atoms)


class Fitter:
    """Carries the hyperparameters, the subset size and their history from fit to fit."""

    def __init__(
        self,
        training: TrainingSet,
        emd: EarthMover,
        parameters: GPDimerParameters,
        remembered: Callable[[str, Callable[[], list[float]]], list[float]],
    ) -> None:
        self._training, self._emd, self._parameters = training, emd, parameters
        self._remembered = remembered
        self._subset_size = parameters.subset_size
        self._history: deque[Floats] = deque(maxlen=_REMEMBERED_FITS)
        self._distances = np.zeros((0, 0))
        self._w: Floats = np.zeros(0)
        self.diagnostics: dict[str, float] = {}

    def fit(self, *, cold: bool, noise: float) -> Callable[[Floats], Floats]:
        """Fit the hyperparameters, condition on all the data, and return the mean's gradient."""
        features, region = self._training.features, self._training.region
        data = self._training.observations()
        scales = DataScales(data)
        if cold:
            self._w = scales.cold_start(len(features.type_elements))
            if self._parameters.variance_barrier:
                self._w[0] = min(self._w[0], LOG_VARIANCE_WALL - 0.1)
        self.diagnostics = {
            "n_points": len(data),
            "fit_points": 0,
            "fit_evaluations": 0,
            "fit_s": 0,
        }
        self._refit(data, scales)
        if self._needs_wider_subset():
            self._subset_size = min(self._subset_size + 2, _LARGEST_SUBSET)
            self._history.clear()
            self._refit(data, scales)
        self.diagnostics["signal_variance"] = np.exp(self._w[0])
        for elements, length in zip(features.type_elements, np.exp(self._w[1:]), strict=True):
            pair = "-".join(sorted(chemical_symbols[number] for number in elements))
            self.diagnostics[f"length_scale_{pair}"] = length

        offset = constant_term(data, scales.offset_variance)
        noises = noise * self._training.noise_shares().repeat(data.targets.shape[1])
        posterior = Posterior(kernel_at(self._w, features.types), data, noises, offset)
        return lambda positions: region.confine(posterior.predict(features, positions)[1])

    def _refit(self, data: Observations, scales: DataScales) -> None:
        """A long search's fits cost hours, so a resumed one takes them from its journal."""
        inputs = np.concatenate([self._training.positions.ravel(), self._w, [self._subset_size]])
        if self._parameters.authors_rules:
            inputs = np.append(inputs, self._training.noise_shares())
        key = hashlib.sha256(inputs.tobytes()).hexdigest()
        points, evaluations, seconds, *w = self._remembered(
            key, lambda: self._optimum(data, scales)
        )
        self._w = np.array(w)
        self._history.append(self._w.copy())
        self.diagnostics["fit_points"] = points
        self.diagnostics["fit_evaluations"] += evaluations
        self.diagnostics["fit_s"] += seconds

    def _optimum(self, data: Observations, scales: DataScales) -> list[float]:
        """Return the points fitted on, the evaluations, the seconds, and then the new w."""
        began = time.perf_counter()
        parameters, region = self._parameters, self._training.region
        shares = self._training.noise_shares() if parameters.authors_rules else np.ones(len(data))
        # A large system always fits on a subset, to keep the time per step bounded.
        if (parameters.farthest_subset or not region.whole) and len(data) > self._subset_size:
            newest = [len(data) - 1, len(data) - 2]
            chosen = farthest_points(self._distances_in_use(), newest, self._subset_size)
            data, shares = data.subset(chosen), shares[chosen]
        noise = parameters.noise * shares.repeat(data.targets.shape[1])
        elements = len(np.unique(self._training.features.type_elements))
        nu, strength = 28, 0.0
        if parameters.variance_barrier:
            nu = max(nu, elements * (elements + 1) + 2)
            strength = barrier_strength(len(data), len(region.active))
        types = self._training.features.types
        objective = NegativeLogPosterior(data, types, scales, noise, nu, strength)
        try:
            w, evaluations = minimise(objective, self._w, parameters.fit_tolerance)
        except FloatingPointError:
            # The old optimum cannot be factorised with the new point in.
            cold = np.minimum(scales.cold_start(len(self._w) - 1), 0.0)
            w, evaluations = minimise(objective, cold, parameters.fit_tolerance)
        return [len(data), evaluations, time.perf_counter() - began, *w.tolist()]

    def _needs_wider_subset(self) -> bool:
        return (
            self._parameters.farthest_subset
            and self._parameters.oscillation_detection
            and self._subset_size < _LARGEST_SUBSET
            and len(self._history) == _REMEMBERED_FITS
            and oscillating(np.array(self._history))
        )

    def _distances_in_use(self) -> Floats:
        positions, known = self._training.positions, len(self._distances)
        self._distances = np.pad(self._distances, (0, len(positions) - known))
        for new in range(known, len(positions)):
            row = [self._emd(positions[new], old) for old in positions[:new]]
            self._distances[new, :new] = self._distances[:new, new] = row
        in_use = self._training.in_use()
        return self._distances[np.ix_(in_use, in_use)]
