"""The surrogate E ≈ ρ·E_low + constant + pair terms + Matérn correction, as one GP."""

from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import bond_lengths, half_formed, still_half_formed
from saddlebench.contract import Point
from saddlebench.gp.features import InverseDistances
from saddlebench.gp.kernel import Kernel, matern52
from saddlebench.gp.observations import Observations, stack
from saddlebench.gp.pair_terms import PairTerms
from saddlebench.gp.posterior import Posterior, constant_term
from saddlebench.surrogate.carried_hessian import CarriedPoint
from saddlebench.surrogate.parameters import DLGPParameters
from saddlebench.surrogate.region import Region
from saddlebench.surrogate.shape import Shape, closeness
from saddlebench.surrogate.training import TrainingSet
from saddlebench.surrogate.valence import Valence

# Prior standard deviations.
_SCALE = 0.2
_CONSTANT = 30.0  # eV
_PAIR_TERMS = 0.32  # eV


class DualLevelModel:
    def __init__(self, region: Region, parameters: DLGPParameters) -> None:
        pairs = region.pairs
        self._bonds = bond_lengths(region.space.numbers, pairs.first, pairs.second)
        self.features = InverseDistances(pairs, region.space.numbers, self._bonds)
        self._region, self._parameters = region, parameters
        self._true = TrainingSet(region, self.features)
        self._low = TrainingSet(region, self.features)
        self._pair_terms = PairTerms(self.features.types, _PAIR_TERMS * parameters.pair_terms)
        self._scale_spread = _SCALE * parameters.scale_prior

    def __len__(self) -> int:
        return len(self._true)

    def add(self, true: Point, low: Point, refit: bool = True) -> None:
        if not len(self):
            self._meant = half_formed(self._region.space, self.features.pairs, true.positions)
        self._low.add(low)
        self._true.add(true)
        self._latest = true, low
        if not refit:
            return
        data, low_targets = self._true.observations(), self._low.observations().targets
        data = replace(data, targets=data.targets - low_targets)
        terms = [
            self._scale_spread * low_targets[:, :, None],
            constant_term(data, _CONSTANT**2),
            self._pair_terms.columns(data),
        ]
        self._known, parameters = data.features, self._parameters
        self._valence = Valence(self.features, self._known, parameters.angles)
        scales = np.full(len(self._valence), 1 / parameters.length)
        self._posterior = Posterior(
            Kernel(matern52, parameters.signal**2, scales),
            replace(self._in_valence(), targets=data.targets),
            parameters.noise,
            np.concatenate(terms, axis=2),
        )
        self.scale = 1 + self._scale_spread * float(self._posterior.term_weights[0])

    def _in_valence(self) -> Observations:
        observed = []
        for index in self._true.in_use():
            positions = self._true.points[index].positions
            point = self._valence.at(positions, self._region.basis(positions))
            jacobian = np.vstack([np.zeros_like(point.values), point.jacobian])
            observed.append(
                Observations(point.values[None], jacobian[None], np.zeros((1, len(jacobian))))
            )
        return stack(observed)

    def point(self, low: Point) -> Point:
        true, anchor = self._latest
        energy, gradient = self._corrected(low)
        return Point(low.positions, true.energy + energy - self._corrected(anchor)[0], gradient)

    def _corrected(self, low: Point) -> tuple[float, Floats]:
        """The energy lacks a constant."""
        values, slopes = self.features.linearise(low.positions)
        by_pairs, pair_slopes, _ = self._pair_terms.evaluate(
            values, self._posterior.term_weights[2:]
        )
        valence = self._valence.at(low.positions, np.eye(low.positions.size))
        by_kernel, by_valence = self._posterior.in_features(valence.values)
        gradient = self.scale * low.gradient + self.features.gradient(slopes, pair_slopes)
        gradient += (valence.jacobian @ by_valence).reshape(-1, 3)
        return self.scale * low.energy + by_pairs + by_kernel, self._region.space.masked(gradient)

    def shape(self, low: CarriedPoint) -> Shape:
        values, basis = low.features, low.basis
        jacobian = basis.T @ low.jacobian
        _, pair_slopes, pair_bends = self._pair_terms.evaluate(
            values, self._posterior.term_weights[2:]
        )
        valence = self._valence.at(low.point.positions, basis)
        by_valence = self._posterior.in_features(valence.values)[1]
        gradient = self.scale * low.point.gradient.ravel() @ basis
        gradient += jacobian @ pair_slopes + valence.jacobian @ by_valence
        hessian = self.scale * basis.T @ low.hessian @ basis
        hessian += (jacobian * pair_bends) @ jacobian.T
        hessian += self._posterior.second_derivative(valence.values, valence.jacobian)
        hessian += valence.curvature(by_valence)
        # A curved step does not feel the force along a bond that it turns. Left in, that part
        # makes a squeezed bond look like a steep reaction.
        by_bond = basis @ gradient @ low.inverse
        hessian += self.features.curvature(low.point.positions, pair_slopes - by_bond, basis)
        hessian += (jacobian * (2 * by_bond / values)) @ jacobian.T

        weights = still_half_formed(
            self._region.space, self.features.pairs, low.point.positions, self._meant
        )
        half = np.flatnonzero(weights)
        rates = -jacobian[:, half] * (weights[half] * self._bonds[half] / values[half] ** 2)
        return Shape.of(low, basis, gradient, hessian, rates, 1 / values[half])

    def distance_to_data(self, positions: Floats) -> float:
        values = self.features.values(positions)
        return float(np.linalg.norm((self._known - values) * closeness(values), axis=1).min())

    def travel_to_data(self, positions: Floats) -> float:
        return float(self._true.distances_from(positions).min())
