"""The two methods, and their loop of a fit, a relaxation and a call."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Method, Point, Start, Step, Surface
from saddlebench.errors import MethodError
from saddlebench.geometry.emd import EarthMover
from saddlebench.gp.features import InverseDistances
from saddlebench.methods.differences import probe
from saddlebench.methods.displacement import first_dimer
from saddlebench.methods.gpdimer.fitting import Fitter
from saddlebench.methods.gpdimer.parameters import GPDimerParameters, OTGPDParameters
from saddlebench.methods.gpdimer.relaxation import (
    EarthMoverTrust,
    LogRatioTrust,
    SurrogateDimer,
    Trust,
    curvature_and_torque,
    trial_angle,
)
from saddlebench.surrogate.training import Region, TrainingSet, decline_if_too_large

_INITIAL_ROTATIONS = 200
# eV/Å. Noise and tolerances are sized for this threshold, and shrink with the force below it.
_USUAL_FMAX = 0.01

_NEARBY = 0.005  # Å over all components
_MAX_RETURNS = 20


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
