"""The model and the view of the low-level method that suit a system's size."""

from collections.abc import Sequence

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.contract import Method, Point, Prior
from saddlebench.geometry.space import Space
from saddlebench.surrogate.carried_hessian import CarriedHessian
from saddlebench.surrogate.model import DualLevelModel
from saddlebench.surrogate.parameters import DLGPParameters
from saddlebench.surrogate.region import Region
from saddlebench.surrogate.shape import LowLevelView, Model

_LARGEST_SMALL = 60  # free atoms of a molecule
_DISTINCT = 0.02  # Å over all components
_MOST_LEARNED = 20  # points


def parameters_of(method: Method) -> DLGPParameters:
    """The stages around a search build the surrogate as its method does, if that has one."""
    own = method.parameters
    return own if isinstance(own, DLGPParameters) else DLGPParameters()


def two_levels(
    space: Space, positions: Floats, aim: Floats | None, parameters: DLGPParameters, prior: Prior
) -> tuple[Model, LowLevelView]:
    if not space.periodic and len(space.free) <= _LARGEST_SMALL:
        model = DualLevelModel(Region(space, positions, positions), parameters)
        return model, CarriedHessian(prior, space, model.features)

    from saddlebench.surrogate.recent_calls import TrailedSurface
    from saddlebench.surrogate.sparse_model import SparseModel
    from saddlebench.surrogate.springs import Network

    network = Network(space, positions)
    return SparseModel(network, positions, parameters), TrailedSurface(prior, network, aim)


def learned_levels(
    space: Space,
    known: Sequence[Point],
    mode: Floats | None,
    prior: Prior,
    parameters: DLGPParameters,
) -> tuple[Model, LowLevelView]:
    """Learn from any method's true calls: from the last of them, and a spread of the rest."""
    chosen = [known[-1]]
    for point in reversed(known):
        nearest = min(np.linalg.norm(point.positions - other.positions) for other in chosen)
        if nearest > _DISTINCT and len(chosen) < _MOST_LEARNED:
            chosen.append(point)
    model, low = two_levels(space, known[-1].positions, mode, parameters, prior)
    for point in chosen:
        model.add(point, prior(point.positions), refit=point is chosen[-1])
    return model, low
