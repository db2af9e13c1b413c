"""Training the model of the two levels of theory that suits a system's size."""

from collections.abc import Sequence

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Method, Point, Prior
from saddlebench.geometry.space import Space
from saddlebench.surrogate.dense_model import DenseModel
from saddlebench.surrogate.model import DLGPParameters, Model
from saddlebench.surrogate.sparse_model import SparseModel

_LARGEST_SMALL = 60  # free atoms of a molecule
_DISTINCT = 0.02  # Å over all components
_MOST_LEARNED = 20  # points


def parameters_of(method: Method) -> DLGPParameters:
    """Return the method's own parameters of the surrogate, or else the default ones."""
    own = method.parameters
    return own if isinstance(own, DLGPParameters) else DLGPParameters()


def trained_model(
    space: Space,
    known: Sequence[Point],
    mode: Floats | None,
    prior: Prior,
    parameters: DLGPParameters,
    most_growth: float = np.inf,
) -> Model:
    """Learn from any method's true calls: from the last of them, and a spread of the rest."""
    chosen = [known[-1]]
    for point in reversed(known):
        nearest = min(np.linalg.norm(point.positions - other.positions) for other in chosen)
        if nearest > _DISTINCT and len(chosen) < _MOST_LEARNED:
            chosen.append(point)
    model: Model
    if space.periodic or len(space.free) > _LARGEST_SMALL:
        model = SparseModel(space, known[-1].positions, mode, prior, parameters)
    else:
        model = DenseModel(space, known[-1].positions, prior, parameters, most_growth)
    for point in chosen:
        model.add(point, prior(point.positions), refit=point is chosen[-1])
    return model
