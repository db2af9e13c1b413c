"""The thin-plate regression spline in one dimension (Wood, J. R. Stat. Soc. B 65, 95, 2003)."""

import numpy as np
from scipy import linalg

from saddlebench.arrays import Floats


def spline_basis(x: Floats, at: Floats, rank: int, scale_on: np.ndarray) -> Floats:
    """Return the basis of the data `x` at the points `at`, in mixed-model form.

    Column 0 is the unpenalised line. The other `rank` - 2 sum to zero over `x`, and their
    coefficients are independent with one standard deviation. A prior means something only
    together with the columns' scale, so that is the one brms has: see the steps below.
    `scale_on` masks the rows of `x` that set the scale of the line.
    """
    knots = np.unique(x)
    values, vectors = linalg.eigh(_radial(knots, knots))
    kept = np.sort(np.argsort(-np.abs(values))[:rank])[::-1]
    values, vectors = values[kept], vectors[:, kept]

    # The wiggly part must have no component along the constant and the line.
    constraints = np.stack([knots - x.mean(), np.ones_like(knots)]) @ vectors
    free = linalg.rq(constraints)[1][: rank - 2].T
    wiggles = _radial(x, knots) @ vectors @ free
    penalty = free.T @ (values[:, None] * free)

    # With columns of unit mean square, the penalty's norm is made the design's norm squared.
    design = np.column_stack([wiggles, np.ones_like(x), x - x.mean()])
    sizes = np.sqrt((design**2).mean(axis=0))
    design_norm = np.linalg.norm(design / sizes, np.inf)
    penalty *= design_norm**2 / np.linalg.norm(penalty / np.outer(sizes[:-2], sizes[:-2]), 1)

    whitening = linalg.inv(linalg.cholesky(penalty))
    centre = wiggles.mean(axis=0)
    typical_square = (((wiggles - centre) @ whitening)[scale_on] ** 2).mean()
    line_scale = np.sqrt(typical_square / ((x - x.mean())[scale_on] ** 2).mean())
    penalised = (_radial(at, knots) @ vectors @ free - centre) @ whitening
    return np.column_stack([(at - x.mean()) * line_scale, penalised])


def _radial(x: Floats, knots: Floats) -> Floats:
    return np.abs(x[:, None] - knots) ** 3 / 12
