"""A guess at which all the bonds in which two ends differ are half formed at once."""

import numpy as np
from scipy.optimize import minimize

from saddlebench.arrays import Floats
from saddlebench.chemistry.bonds import ACROSS_AN_ANGLE, HALF_BOND, LONG_BOND, bond_lengths
from saddlebench.contract import Prior
from saddlebench.guesses.ends import Ends

# The least and the greatest stretch of a pair that is bonded at neither end, at one, and at both.
_LIMITS = np.array([(ACROSS_AN_ANGLE, np.inf), (HALF_BOND, HALF_BOND), (0.0, LONG_BOND)])
_RESTRAINT = 15.0  # eV/Å²
_OPTIONS = {"maxfun": 200, "gtol": 0.03, "ftol": 0.0, "maxcor": 30}  # gtol in eV/Å


def concerted(ends: Ends, start: Floats, surface: Prior) -> Floats:
    """Relax all else. A band may instead take a lower way, in several steps."""
    space = ends.reactant.space
    first, second = np.triu_indices(len(start), 1)
    bonded_at = np.zeros((len(start),) * 2, dtype=int)
    for pair in (*ends.bonds[0], *ends.bonds[1]):
        bonded_at[pair] += 1
    lengths = bond_lengths(space.numbers, first, second)
    shortest, longest = _LIMITS[bonded_at[first, second]].T * lengths

    def restrained(flat: Floats) -> tuple[float, Floats]:
        point = surface(flat.reshape(-1, 3))
        vectors = point.positions[first] - point.positions[second]
        distances = np.linalg.norm(vectors, axis=1)
        excess = distances - np.clip(distances, shortest, longest)
        pulls = (_RESTRAINT * excess / distances)[:, None] * vectors
        gradient = point.gradient.copy()
        np.add.at(gradient, first, pulls)
        np.subtract.at(gradient, second, pulls)
        return point.energy + 0.5 * _RESTRAINT * excess @ excess, space.masked(gradient).ravel()

    fit = minimize(restrained, start.ravel(), jac=True, method="L-BFGS-B", options=_OPTIONS)
    return fit.x.reshape(-1, 3)
