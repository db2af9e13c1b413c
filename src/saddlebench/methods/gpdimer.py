"""GPDimer and OTGPD: the dimer on a Gaussian process, which one call per relaxation improves."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Method, Point, Start, Step, Surface
from saddlebench.geometry.emd import EarthMover
from saddlebench.gp.features import InverseDistances
from saddlebench.methods.differences import probe
from saddlebench.methods.displacement import Displacement, first_dimer
from saddlebench.methods.gp_dimer_fitting import Fitter
from saddlebench.methods.gp_dimer_moves import SurrogateDimer, curvature_and_torque, trial_angle
from saddlebench.methods.gp_dimer_parameters import GPDimerParameters
from saddlebench.methods.gp_dimer_trust import (
    EarthMoverTrust,
    LogRatioTrust,
    Returns,
    Trust,
    adaptive_radius,
)
from saddlebench.surrogate.region import Region, decline_if_too_large
from saddlebench.surrogate.training import TrainingSet

_INITIAL_ROTATIONS = 200
# eV/Å. Noise and tolerances are sized for this threshold, and shrink with the force below it.
_USUAL_FMAX = 0.01


class GPDimer(Method):
    """The dimer on an inverse-distance Gaussian process, refitted to all data after every call."""

    name = "gpdimer"
    Parameters: ClassVar[type] = GPDimerParameters

    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        decline_if_too_large(start.space)
        positions, mode = first_dimer(self.parameters.displacement, start, surface)
        midpoint = surface.advance(start.positions, positions)
        region = Region(start.space, midpoint.positions, mode)
        yield from _Loop(self.parameters, region, surface).run(midpoint, mode)


class _Loop:
    def __init__(self, parameters: GPDimerParameters, region: Region, surface: Surface) -> None:
        self._parameters, self._region, self._surface = parameters, region, surface
        self._training = TrainingSet(region, InverseDistances(region.pairs, region.space.numbers))
        self._emd = EarthMover(region.space, region.active)
        # Only the harness's own surface has a journal; a user's wrapper of it need not.
        remembered = getattr(surface, "remembered", lambda _, compute: compute())
        self._fitter = Fitter(self._training, self._emd, parameters, remembered)

    def run(self, midpoint: Point, mode: Floats) -> Iterator[Step]:
        self._training.add(midpoint)
        mode, curvature = self._initial_rotations(midpoint, mode)
        yield Step(midpoint.positions, mode, curvature)

        anchor = midpoint.positions, mode  # the latest dimer that converged on a surrogate
        returns = Returns()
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
            returns.note(distance, midpoint.force_norm)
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
        if not parameters.emd_trust:
            ratio = parameters.max_distance_ratio
            if self._region.space.periodic:
                ratio = parameters.max_periodic_distance_ratio
            return LogRatioTrust(self._region.pairs, known, np.log(ratio))
        radius = adaptive_radius(
            len(known) if parameters.adaptive_trust else np.inf,
            len(self._region.active),
            minimum=parameters.trust_minimum,
            growth=parameters.trust_growth,
            half_points=parameters.trust_half_points,
            floor=parameters.trust_floor,
            size_scale=parameters.trust_size_scale,
        )
        return EarthMoverTrust(self._emd, known, radius)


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


class OTGPD(GPDimer):
    """GPDimer with an earth mover's trust radius, a farthest-point fit and a variance barrier."""

    name = "otgpd"
    Parameters = OTGPDParameters
