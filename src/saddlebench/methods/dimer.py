"""The dimer method at the target level."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Method, Start, Step, Surface
from saddlebench.errors import MethodError
from saddlebench.geometry.space import Space, longest_move, unit
from saddlebench.keywords import require_positive
from saddlebench.methods.differences import probe
from saddlebench.methods.displacement import Displacement, first_dimer
from saddlebench.methods.lbfgs import Lbfgs

_PROBE = 0.01  # Å


@dataclass(frozen=True)
class DimerParameters:
    displacement: Displacement = "least_coordinated"
    prior: str = "none"
    """The low-level method for `softest_mode`."""
    separation: float = 0.01
    """From midpoint to image, Å."""
    rotation_tolerance: float = 0.0873
    """rad (5°)"""
    max_rotations: int = 10
    """Per translation."""
    max_move: float = 0.05
    """Of any one atom in one step, Å."""
    memory: int = 25
    """L-BFGS pairs."""
    max_steps: int = 1000

    def __post_init__(self) -> None:
        require_positive(self)


class Dimer(Method):
    """Minimum-mode following with conjugate-gradient rotation and L-BFGS translation."""

    name = "dimer"
    Parameters = DimerParameters

    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        positions, mode = first_dimer(self.parameters.displacement, start, surface)
        positions = surface.advance(start.positions, positions).positions
        dimer = _TrueDimer(surface, start.space, self.parameters)
        for count in range(self.parameters.max_steps):
            mode, curvature = dimer.rotate(positions, mode)
            if count == 0:
                yield Step(positions, mode, curvature)
            step = dimer.translation(positions, mode, curvature)
            positions = surface.advance(positions, positions + step).positions
            yield Step(positions, mode, curvature)


class _TrueDimer:
    """The moves of a dimer whose gradients are calls to the target level."""

    def __init__(self, surface: Surface, space: Space, parameters: DimerParameters) -> None:
        self._surface, self._space, self._parameters = surface, space, parameters
        self._memory = Lbfgs(parameters.memory)
        self._last_rotation: tuple[Floats, Floats] | None = None
        self._last_translation: tuple[Floats, Floats] | None = None

    def rotate(self, positions: Floats, mode: Floats) -> tuple[Floats, float]:
        """Turn by Polak–Ribière's conjugate gradients, whose direction outlives translations."""
        separation, tolerance = self._parameters.separation, self._parameters.rotation_tolerance
        centre = self._gradient(positions)
        image = self._gradient_beside(positions, mode, separation)
        curvature = float(np.vdot(image - centre, mode)) / separation
        for _ in range(self._parameters.max_rotations):
            response = (image - centre) / separation
            torque = -2 * (response - np.vdot(response, mode) * mode)
            if np.linalg.norm(torque) < 1e-12:
                break
            plane = self._conjugate(torque, mode)
            b = float(np.vdot(response, plane))
            trial = -0.5 * np.arctan2(b, abs(curvature))
            if abs(trial) <= tolerance:
                break
            trial_mode = mode * np.cos(trial) + plane * np.sin(trial)
            trial_image = self._gradient_beside(positions, trial_mode, separation)
            trial_curvature = np.vdot(trial_image - centre, trial_mode) / separation

            # The curvature is a sinusoid in twice the angle; go to its minimum.
            a = (curvature - trial_curvature + b * np.sin(2 * trial)) / (1 - np.cos(2 * trial))
            angle = 0.5 * np.arctan2(-b, -a)
            curvature = float(curvature - a - np.hypot(a, b))
            mode = unit(mode * np.cos(angle) + plane * np.sin(angle))
            image = (image * np.sin(trial - angle) + trial_image * np.sin(angle)) / np.sin(trial)
            image += centre * (1 - np.cos(angle) - np.sin(angle) * np.tan(trial / 2))
            if abs(angle) <= tolerance:
                break
        return mode, curvature

    def _conjugate(self, torque: Floats, mode: Floats) -> Floats:
        direction = torque
        if self._last_rotation is not None:
            old_torque, old_direction = self._last_rotation
            old_size = np.vdot(old_torque, old_torque)
            if abs(np.vdot(torque, old_torque)) < 0.5 * old_size:
                direction = torque + np.vdot(torque, torque - old_torque) / old_size * old_direction
        direction = direction - np.vdot(direction, mode) * mode
        self._last_rotation = torque, direction
        return unit(direction)

    def translation(self, positions: Floats, mode: Floats, curvature: float) -> Floats:
        """Return the L-BFGS step on the force with its component along the mode reversed."""

        def driving_force(gradient: Floats) -> Floats:
            uphill = np.vdot(gradient, mode) * mode
            return 2 * uphill - gradient if curvature <= 0 else uphill

        force = driving_force(self._gradient(positions))
        if not force.any():
            raise MethodError("no force drives the dimer")
        if (last := self._last_translation) is None:
            drop = force - driving_force(self._gradient_beside(positions, unit(force), _PROBE))
            inverse_curvature = _PROBE / (float(np.vdot(drop, unit(force))) or -1.0)
        elif self._memory.remember(positions - last[0], last[1] - force):
            inverse_curvature = self._memory.inverse_curvature(0.0)
        else:
            raise MethodError("the dimer has stopped moving")
        self._last_translation = positions, force

        if inverse_curvature < 0:
            return self._restart(1000 * force)
        step = self._memory.step(force, inverse_curvature)
        if longest_move(step) >= self._parameters.max_move or np.vdot(step, force) < 0:
            return self._restart(inverse_curvature * force)
        return step

    def _restart(self, step: Floats) -> Floats:
        self._memory.clear()
        return step * min(1.0, self._parameters.max_move / longest_move(step))

    def _gradient(self, positions: Floats) -> Floats:
        return self._centred(self._surface(positions).gradient)

    def _gradient_beside(self, midpoint: Floats, direction: Floats, length: float) -> Floats:
        """Return it `length` Å away, extrapolated from nearer by if the call there fails."""
        point, reached = probe(self._surface, midpoint, direction, length)
        gradient = self._centred(point.gradient)
        return gradient + (length / reached - 1) * (gradient - self._gradient(midpoint))

    def _centred(self, gradient: Floats) -> Floats:
        """Subtract the mean over the atoms, if none is fixed."""
        return gradient if self._space.anchored else gradient - gradient.mean(axis=0)
