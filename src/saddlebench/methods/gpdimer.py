"""GPDimer and OTGPD: the dimer on a Gaussian process, which one call per relaxation improves."""

import hashlib
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from ase.data import chemical_symbols

from saddlebench.arrays import Floats
from saddlebench.contract import Method, Point, Start, Step, Surface
from saddlebench.errors import MethodError
from saddlebench.geometry.emd import EarthMover, farthest_points
from saddlebench.geometry.pairs import Pairs
from saddlebench.geometry.space import across, unit
from saddlebench.gp.features import InverseDistances, Observations
from saddlebench.gp.hyperparameters import (
    LOG_VARIANCE_WALL,
    DataScales,
    NegativeLogPosterior,
    kernel_at,
    minimise,
)
from saddlebench.gp.posterior import Posterior, constant_term
from saddlebench.keywords import require_positive
from saddlebench.methods.differences import probe
from saddlebench.methods.displacement import Displacement, first_dimer
from saddlebench.methods.lbfgs import Lbfgs
from saddlebench.surrogate.training import Region, TrainingSet, decline_if_too_large

_INITIAL_ROTATIONS = 200
# eV/Å. Noise and tolerances are sized for this threshold, and shrink with the force below it.
_USUAL_FMAX = 0.01

_REMEMBERED_FITS = 6
_LARGEST_SUBSET = 30

_NEARBY = 0.005  # Å over all components
_MAX_RETURNS = 20

_EMPTY_INVERSE_CURVATURE = 0.01  # Å²/eV
_SURELY_INTERNAL = -2.0  # eV/Å²
_MOSTLY_RIGID = 0.7


@dataclass(frozen=True)
class GPDimerParameters:
    displacement: Displacement = "least_coordinated"
    prior: str = "none"
    """The low-level method for `softest_mode`."""

    emd_trust: bool = False
    """Measure trust by the earth mover's distance, in place of the log ratio of distances."""
    adaptive_trust: bool = False
    """Let the EMD radius grow with the data. Without this it stays at its ceiling."""
    farthest_subset: bool = False
    """Fit the hyperparameters on a farthest-point subset."""
    oscillation_detection: bool = False
    """Widen that subset when the hyperparameters swing back and forth."""
    variance_barrier: bool = False
    """Keep the signal variance under 2 eV²."""
    rigid_projection: bool = False
    """Remove overall translation and rotation from the steps."""
    authors_rules: bool = False
    """Drop three of our departures: the dimer may follow a rigid motion, it turns only after its
    test of convergence, and a point visited again counts again in the fit."""

    separation: float = 0.01
    """From midpoint to image, Å."""
    initial_rotation_tolerance: float = 0.0873
    """rad (5°)"""
    initial_rotation_rounds: int = 6
    rotation_tolerance: float = 0.01
    """While relaxing, rad."""
    max_rotations: int = 10
    """Per translation."""
    max_iterations: int = 200
    """Per relaxation."""
    max_relaxations: int = 300
    max_step: float = 0.05
    """Length of a step at negative curvature, at most, Å."""
    convex_step: float = 0.1
    """Length of a step at positive curvature, Å."""
    noise: float = 1e-5
    """Variance of energies (eV²) and of gradients (eV²/Å²)."""
    fit_tolerance: float = 1e-4
    """On the change of the log posterior."""
    subset_size: int = 10
    max_distance_ratio: float = 1.5
    """The bound of the log-ratio trust."""
    max_periodic_distance_ratio: float = 1.15
    """The same in a periodic cell, where 1.5 would let an atom reach the next site."""
    trust_minimum: float = 0.15
    """Å"""
    trust_growth: float = 0.35
    """Å"""
    trust_half_points: float = 50
    """Training points that earn half of the growth."""
    trust_floor: float = 0.25
    """The lowest that the ceiling gets, Å."""
    trust_size_scale: float = 1.3
    """The ceiling is this over the square root of the number of atoms, Å."""

    def __post_init__(self) -> None:
        require_positive(self)

    def emd_radius(self, n_points: int, n_atoms: int) -> float:
        """Return a radius (Å) that grows with the data, up to a ceiling that falls with size."""
        share = 1 - 2 ** (-n_points / self.trust_half_points) if self.adaptive_trust else 1.0
        ceiling = max(self.trust_floor, self.trust_size_scale / n_atoms**0.5)
        return min(self.trust_minimum + self.trust_growth * share, ceiling)


@dataclass(frozen=True)
class OTGPDParameters(GPDimerParameters):
    displacement: Displacement = "softest_mode"
    prior: str = "auto"
    emd_trust: bool = True
    adaptive_trust: bool = True
    farthest_subset: bool = True
    oscillation_detection: bool = True
    variance_barrier: bool = True
    rigid_projection: bool = True
    rotation_tolerance: float = 0.1
    fit_tolerance: float = 1e-2


class GPDimer(Method):
    """The dimer on an inverse-distance Gaussian process, refitted to all data after every call."""

    name = "gpdimer"
    Parameters: ClassVar[type] = GPDimerParameters

    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        decline_if_too_large(start.space)
        positions, mode = first_dimer(self.parameters.displacement, start, surface)
        midpoint = surface.advance(start.positions, positions)
        region = Region(start.space, midpoint.positions, mode)
        yield from _Search(self.parameters, region, surface).run(midpoint, mode)


class OTGPD(GPDimer):
    """GPDimer with an earth mover's trust radius, a farthest-point fit and a variance barrier."""

    name = "otgpd"
    Parameters = OTGPDParameters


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


class LogRatioTrust:
    """No distance between two atoms may differ by more than a factor from a training point's."""

    def __init__(self, pairs: Pairs, known: Floats, radius: float) -> None:
        self.radius, self._pairs = radius, pairs
        self._known = np.log([pairs.distances(positions) for positions in known])

    def distance(self, positions: Floats) -> float:
        ratios = np.log(self._pairs.distances(positions)) - self._known
        return float(np.abs(ratios).max(axis=1).min())

    def holds(self, positions: Floats) -> bool:
        return self.distance(positions) <= self.radius


class EarthMoverTrust:
    """The earth mover's distance to the nearest training point may not exceed a radius."""

    def __init__(self, emd: EarthMover, known: Floats, radius: float) -> None:
        self.radius, self._emd, self._known = radius, emd, known

    def distance(self, positions: Floats) -> float:
        return min(self._emd(positions, known) for known in self._known)

    def holds(self, positions: Floats) -> bool:
        # The bound settles nearly every step without an assignment problem.
        bound = self._emd.upper_bounds(positions, self._known).min()
        return bound <= self.radius or self.distance(positions) <= self.radius


Trust = LogRatioTrust | EarthMoverTrust


def collision_factor(pairs: Pairs, positions: Floats, step: Floats) -> float:
    """Return the factor, at most 1, that holds each move to a sixth of the shortest distance."""
    allowed = 0.99 * pairs.nearest_neighbour_distances(positions) / 6
    return 1 / max(1.0, float((np.linalg.norm(step, axis=1) / allowed).max()))


class RepeatCounter:
    """Counts the relaxations that ended by a known point, since the force last reached a new low.

    The last steps to a saddle are as short, but they lower the force. The returns need not be
    consecutive: a stuck search often alternates between one point and an excursion from it.
    """

    def __init__(self) -> None:
        self._count, self._lowest_force = 0, math.inf

    def note(self, distance_to_data: float, force_norm: float) -> None:
        """Take in the end of a relaxation, and raise MethodError after too many returns."""
        if force_norm < self._lowest_force:
            self._count, self._lowest_force = 0, force_norm
        elif distance_to_data < _NEARBY:
            self._count += 1
        if self._count >= _MAX_RETURNS:
            raise MethodError(
                f"the search only repeats its points: it came back to them {self._count} times "
                f"with no force below {self._lowest_force:.2g} eV/Å; try another start or method"
            )


def curvature_and_torque(
    centre: Floats, image: Floats, mode: Floats, separation: float
) -> tuple[float, Floats]:
    """Return both from the gradients at a dimer's midpoint and at its image."""
    response = (image - centre) / separation
    curvature = float(np.vdot(response, mode))
    return curvature, 2 * (curvature * mode - response)


def trial_angle(torque: float, curvature: float) -> float:
    return 0.5 * math.atan2(torque, 2 * abs(curvature))


@dataclass(frozen=True, eq=False)
class Relaxed:
    positions: Floats
    mode: Floats
    curvature: float
    outcome: Literal["converged", "left_trust", "out_of_iterations"]


@dataclass(frozen=True, eq=False)
class SurrogateDimer:
    gradient: Callable[[Floats], Floats]
    region: Region
    parameters: GPDimerParameters

    def rotate(
        self, positions: Floats, centre: Floats, mode: Floats, tolerance: float, limit: int
    ) -> tuple[Floats, float, int]:
        """Return the new mode, its curvature, and the number of passes that it took."""
        memory = Lbfgs(positions.size)
        curvature, torque = self._measure(positions, centre, mode)
        passes = 0
        while passes < limit:
            passes += 1
            plane = memory.step(torque, memory.inverse_curvature(_EMPTY_INVERSE_CURVATURE))
            plane -= np.vdot(plane, mode) * mode
            if (size := math.sqrt(np.vdot(plane, plane))) < 1e-14:
                break
            plane /= math.copysign(size, np.vdot(torque, plane))
            pull = float(np.vdot(torque, plane))
            trial = trial_angle(pull, curvature)
            if trial < tolerance:
                break
            cos, sin = math.cos(trial), math.sin(trial)
            _, trial_torque = self._measure(positions, centre, mode * cos + plane * sin)
            trial_pull = np.vdot(trial_torque, plane * cos - mode * sin)
            a = (trial_pull - pull * math.cos(2 * trial)) / (2 * math.sin(2 * trial))
            angle = 0.5 * math.atan2(pull, -2 * a)
            turned = unit(mode * math.cos(angle) + plane * math.sin(angle))
            curvature, new_torque = self._measure(positions, centre, turned)
            memory.remember(turned - mode, torque - new_torque)
            mode, torque = turned, new_torque
            if angle < tolerance:
                break
        return mode, curvature, passes

    def relax(self, positions: Floats, mode: Floats, tolerance: float, trust: Trust) -> Relaxed:
        """Climb until no gradient component is above `tolerance`, or until trust ends."""
        parameters = self.parameters
        memory = Lbfgs(positions.size)
        previous: tuple[Floats, Floats] | None = None
        for iteration in range(parameters.max_iterations):
            gradient = self.gradient(positions)
            settled = np.abs(gradient).max() < tolerance
            if settled and parameters.authors_rules:
                curvature, _ = self._measure(positions, gradient, mode)
                return Relaxed(positions, mode, curvature, "converged")
            mode, curvature = self._lowest_mode(positions, gradient, mode)
            # A stationary start with positive curvature is a minimum, which has to be climbed.
            if settled and (iteration > 0 or curvature < 0):
                return Relaxed(positions, mode, curvature, "converged")

            along = np.vdot(gradient, mode)
            force = 2 * along * mode - gradient
            if previous is None or curvature >= 0:
                memory.clear()
            else:
                memory.remember(previous[0], previous[1] - force)
            step, altered = self._propose(positions, force, mode, curvature, memory)
            previous = None if altered else (step, force)
            if iteration > 0 and not trust.holds(positions + step):
                return Relaxed(positions, mode, curvature, "left_trust")
            positions = positions + step
        return Relaxed(positions, mode, curvature, "out_of_iterations")

    def _lowest_mode(
        self, positions: Floats, gradient: Floats, mode: Floats
    ) -> tuple[Floats, float]:
        """Rotate, but never onto a rigid motion.

        Where every vibration curves upwards, a rigid motion is the lowest mode of all. A dimer
        that follows it only carries the molecule away, and never recovers.
        """
        limits = self.parameters.rotation_tolerance, self.parameters.max_rotations
        turned, curvature, _ = self.rotate(positions, gradient, mode, *limits)
        if curvature < _SURELY_INTERNAL or self.parameters.authors_rules:
            return turned, curvature
        rigid = self.region.space.rigid_basis(positions)
        if np.linalg.norm(turned.ravel() @ rigid) < _MOSTLY_RIGID:
            return turned, curvature
        internal = partial(across, rigid)
        confined = replace(self, gradient=lambda at: internal(self.gradient(at)))
        return confined.rotate(positions, internal(gradient), unit(internal(mode)), *limits)[:2]

    def _propose(
        self, positions: Floats, force: Floats, mode: Floats, curvature: float, memory: Lbfgs
    ) -> tuple[Floats, bool]:
        """Return a step, and whether it is anything other than the plain L-BFGS one."""
        parameters = self.parameters
        if curvature >= 0:
            step, altered = math.copysign(parameters.convex_step, np.vdot(force, mode)) * mode, True
        else:
            step = memory.step(force, memory.inverse_curvature(_EMPTY_INVERSE_CURVATURE))
            if parameters.rigid_projection and not self.region.space.anchored:
                step = self.region.space.without_rigid(positions, step)
            length = float(np.linalg.norm(step))
            if altered := length > parameters.max_step:
                step = step * parameters.max_step / length
        factor = collision_factor(self.region.pairs, positions, step)
        return step * factor, altered or factor < 1

    def _measure(self, positions: Floats, centre: Floats, mode: Floats) -> tuple[float, Floats]:
        separation = self.parameters.separation
        image = self.gradient(positions + separation * mode)
        return curvature_and_torque(centre, image, mode, separation)


class _Search:
    """Fits the GP, relaxes a dimer on it and makes a call where that ends, again and again."""

    def __init__(self, parameters: GPDimerParameters, region: Region, surface: Surface) -> None:
        self._parameters, self._region, self._surface = parameters, region, surface
        self._training = TrainingSet(region, InverseDistances(region.pairs, region.space.numbers))
        self._emd = EarthMover(region.space, region.active)
        remembered = surface.remembered  # type: ignore[attr-defined]
        self._fitter = Fitter(self._training, self._emd, parameters, remembered)

    def run(self, midpoint: Point, mode: Floats) -> Iterator[Step]:
        self._training.add(midpoint)
        mode, curvature = self._initial_rotations(midpoint, mode)
        yield Step(midpoint.positions, mode, curvature)

        anchor = midpoint.positions, mode  # the latest dimer that converged on a surrogate
        repeats = RepeatCounter()
        for count in range(self._parameters.max_relaxations):
            tightening = min(1.0, midpoint.force_norm / _USUAL_FMAX)
            dimer = self._fitted_dimer(cold=count == 0, tightening=tightening)
            # The floor is on one component, so it must fall for a large system's norm to converge.
            floor = _USUAL_FMAX * tightening / max(10.0, np.sqrt(3 * len(self._region.space.free)))
            tolerance = max(np.abs(midpoint.gradient).max() / 10, floor)
            trust = self._trust()
            relaxed = dimer.relax(*anchor, tolerance, trust)
            midpoint = self._surface.advance(midpoint.positions, relaxed.positions)
            if relaxed.outcome == "converged":
                anchor = midpoint.positions, relaxed.mode
            diagnostics = self._fitter.diagnostics | {
                "trust_radius": trust.radius,
                "trust_distance": trust.distance(midpoint.positions),
                "stopped_early": relaxed.outcome == "left_trust",
                "out_of_iterations": relaxed.outcome == "out_of_iterations",
            }
            yield Step(midpoint.positions, relaxed.mode, relaxed.curvature, diagnostics)
            distance = float(self._training.distances_from(midpoint.positions).min())
            repeats.note(distance, midpoint.force_norm)
            self._training.visit(midpoint)

    def _initial_rotations(self, midpoint: Point, first_mode: Floats) -> tuple[Floats, float]:
        """Find the lowest mode on the surrogate, with a true image between rounds."""
        separation = self._parameters.separation
        tolerance = self._parameters.initial_rotation_tolerance

        def measure(mode: Floats) -> tuple[float, Floats]:
            image, reached = probe(self._surface, midpoint.positions, mode, separation)
            self._training.add(image)
            return curvature_and_torque(midpoint.gradient, image.gradient, mode, reached)

        mode = first_mode
        curvature, torque = measure(mode)
        for count in range(self._parameters.initial_rotation_rounds):
            if trial_angle(float(np.linalg.norm(torque)), curvature) <= tolerance:
                break
            dimer, previous = self._fitted_dimer(cold=True), mode
            centre = dimer.gradient(midpoint.positions)
            mode, _, passes = dimer.rotate(
                midpoint.positions, centre, first_mode, tolerance / 10, _INITIAL_ROTATIONS
            )
            if passes == 1 or (count > 0 and abs(np.vdot(mode, previous)) >= np.cos(tolerance)):
                break
            curvature, torque = measure(mode)
        return mode, curvature

    def _fitted_dimer(self, *, cold: bool, tightening: float = 1.0) -> SurrogateDimer:
        noise = self._parameters.noise * max(tightening**2, 1e-6)
        return SurrogateDimer(
            self._fitter.fit(cold=cold, noise=noise), self._region, self._parameters
        )

    def _trust(self) -> Trust:
        parameters, known = self._parameters, self._training.positions
        if parameters.emd_trust:
            radius = parameters.emd_radius(len(known), len(self._region.active))
            return EarthMoverTrust(self._emd, known, radius)
        ratio = parameters.max_distance_ratio
        if self._region.space.periodic:
            ratio = parameters.max_periodic_distance_ratio
        return LogRatioTrust(self._region.pairs, known, np.log(ratio))
