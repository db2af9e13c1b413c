"""Which way to climb: along the half-formed bonds for as long as there are any."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.geometry.space import unit
from saddlebench.surrogate.shape import Shape

RIDGE = -1.5  # eV/Å². A mode this steep is a reaction, whose sign the low-level method knows.
SOFTEST = 0.02  # eV/Å², the least curvature that counts
_FOLLOWING = 1.0  # eV/Å². Softer modes count as this stiff in a bond's compliance.
_SAME_MODE, _GOING_ON = 0.3, 0.9  # overlaps
_REACTING = 0.3  # Å that the half-formed bonds change, per Å of a mode that belongs to them
_STRAINED = 0.1  # eV/Å on the half-formed bonds
_FULL_STIFFNESS = 6.0  # eV/Å², of a bond that is only stretched
_BYSTANDER = 0.15  # what the curvature of a mode that changes no such bond counts for


@dataclass(frozen=True, eq=False)
class Stop:
    """A place on the model, and the direction to climb there."""

    shape: Shape
    along: Floats
    """(d,) unit coefficients of the shape's modes."""
    course: Literal["uphill", "forwards", "downhill"] = "uphill"
    """`forwards` holds while the curvature is positive, and `downhill` climbs nothing."""

    @property
    def mode(self) -> Floats:
        """(3N,), of unit length."""
        return unit(self.shape.modes @ self.along)

    @property
    def curvature(self) -> float:
        """eV/Å²"""
        length = np.linalg.norm(self.shape.modes @ self.along)
        return float(self.along**2 @ self.shape.curvatures / length**2)

    @property
    def dragged(self) -> bool:
        """Whether the direction is no normal mode."""
        return bool(np.count_nonzero(self.along) > 1)

    @property
    def reacts(self) -> bool:
        """Whether the direction changes the half-formed bonds."""
        change = np.linalg.norm(self.shape.bond_rates @ self.along)
        return bool(change > _REACTING * np.linalg.norm(self.shape.modes @ self.along))


def free_choice(shape: Shape, last_mode: Floats, drags: bool = True) -> Stop:
    """Take a negative mode of the half-formed bonds; else go against their force; else the lowest.

    The second case is what keeps a reaction whose mode has faded beside the ridge.
    """
    lengths = np.linalg.norm(shape.modes, axis=0)
    curvatures = shape.curvatures / lengths**2
    changes = np.linalg.norm(shape.bond_rates, axis=0) / lengths
    share = np.minimum(changes / _REACTING, 1.0) ** 2
    best = (curvatures * (_BYSTANDER + share)).argmin() if curvatures[0] < 0 else 0
    found = curvatures[best] < (-SOFTEST if share[best] == 1 else RIDGE)
    if drags and not found and (against := _against_the_bonds_force(shape, last_mode)) is not None:
        return Stop(shape, against)
    return Stop(shape, np.eye(len(lengths))[best])


def aimed_choice(shape: Shape, aim: Floats, last_mode: Floats) -> Stop:
    """Take a ridge like the (3N,) aim; else keep to the bonds it changes; else drag along it."""
    along = unit(shape.coefficients(aim))
    onwards = unit(shape.coefficients(last_mode))
    if (ridge := _negative_mode_like(shape, along, RIDGE, onwards)) is not None:
        return ridge
    if Stop(shape, along).reacts and (free := free_choice(shape, last_mode)).reacts:
        return free
    if (weak := _negative_mode_like(shape, along, -SOFTEST, along)) is not None:
        return weak
    # Behind the reactant's minimum, uphill is the wrong way. Past the crest, forwards is.
    past = (shape.bond_rates @ along) @ shape.bond_progress > 0
    return Stop(shape, along, "uphill" if past else "forwards")


def _negative_mode_like(shape: Shape, aim: Floats, below: float, last: Floats) -> Stop | None:
    steep = shape.curvatures < below * (shape.modes**2).sum(axis=0)
    likeness = np.maximum(np.abs(aim), np.abs(last) - _SAME_MODE) * steep
    if likeness.max() < _SAME_MODE:
        return None
    return Stop(shape, np.eye(len(aim))[likeness.argmax()])


def doubtful_mode(here: Stop) -> Floats | None:
    """Return the softest motion of the half-formed bonds, if `here` is about to pass them over.

    A low-level method often lacks a low barrier, and at its top no force gives it away.
    """
    shape = here.shape
    if not len(shape.bond_rates) or here.reacts or here.curvature < RIDGE or here.dragged:
        return None
    stiffness = np.maximum(np.abs(shape.curvatures), _FOLLOWING)
    compliances, combinations = np.linalg.eigh(shape.bond_rates / stiffness @ shape.bond_rates.T)
    if compliances[-1] < 1 / _FULL_STIFFNESS:
        return None
    return unit(shape.modes @ (combinations[:, -1] @ shape.bond_rates / stiffness))


def _against_the_bonds_force(shape: Shape, last_mode: Floats) -> Floats | None:
    """Return None if the half-formed bonds are at rest, or as stiff as whole ones at the outset.

    A climb that has begun goes on, since the walk would otherwise go up and down for ever.
    """
    forces = shape.bond_forces
    if np.linalg.norm(forces) < _STRAINED:
        return None
    along = unit(forces) @ shape.bond_rates
    compliance = (along**2 / np.maximum(np.abs(shape.curvatures), SOFTEST)).sum()
    has_begun = abs(unit(shape.modes @ along) @ last_mode) > _GOING_ON
    return unit(along) if has_begun or compliance > 1 / _FULL_STIFFNESS else None
