"""The dimer on the fitted surface, and the trust regions that stop it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.geometry.emd import EarthMover
from saddlebench.geometry.pairs import Pairs
from saddlebench.geometry.space import across, unit
from saddlebench.methods.gpdimer.parameters import GPDimerParameters
from saddlebench.methods.lbfgs import Lbfgs
from saddlebench.surrogate.training import Region

_EMPTY_INVERSE_CURVATURE = 0.01  # Å²/eV
_SURELY_INTERNAL = -2.0  # eV/Å²
_MOSTLY_RIGID = 0.7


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
