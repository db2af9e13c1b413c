"""The lowest curvatures alone, from the directions in which conjugate gradients solve H·x = b.

A random load b has a part along every mode. It cannot be balanced until each negative mode has
shown itself among the probes, so a small residual says that none is hidden.
"""

from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.chemistry.vibrations import Hessian, shape_of
from saddlebench.contract import Point, Surface
from saddlebench.geometry.space import Space, across, unit
from saddlebench.surrogate.springs import Network, Springs

_BALANCED = 0.1  # norm of the residual, where b is about 1 along each mode
_FEW = 9  # coordinates, which are all probed: two probes can balance a load and miss a mode
_ALONG = 0.98  # overlap of a probe with a mode that it measures
_STEEP = 1.0  # eV/Å², beyond the error of any such difference


def lowest_modes(
    space: Space,
    point: Point,
    surface: Surface,
    mode: Floats | None,
    order: int,
    length: float,
    most_probes: int,
) -> Hessian:
    """Return the lowest `order` + 1 curvatures, from probes of `length` Å.

    Each is an upper bound of the true one, so a negative one is a proof.
    """
    origin = point.positions
    rigid = space.barred_basis(shape_of(space, origin))
    springs = Springs(Network(space, origin), origin)
    load = space.masked(np.random.default_rng(0).standard_normal(origin.shape))
    load = across(rigid, load).ravel()
    direction = springs.moves(load) if mode is None else space.masked(mode)
    probed: Floats = np.empty((origin.size, 0))
    moves = changes = probed
    size = int(space.movable.sum()) - rigid.shape[1]
    fewest = size if size <= _FEW else 0
    for count in range(1, most_probes + 1):
        known = np.column_stack([rigid, moves])
        direction = unit(space.masked(across(known, across(known, direction.reshape(-1, 3)))))
        probe = surface.advance(origin, origin + length * direction)
        move = (probe.positions - origin).ravel()
        probed = np.column_stack([probed, unit(move)])
        change = across(rigid, probe.gradient - point.gradient).ravel()
        curvatures, moves, changes = _ritz_pairs(
            np.column_stack([moves, move]), np.column_stack([changes, change])
        )
        found = Hessian(moves[:, : order + 1], np.diag(curvatures[: order + 1]), "lowest_modes")
        residual = load - changes @ np.linalg.lstsq(moves.T @ changes, load @ moves)[0]
        direction = springs.moves(residual)
        is_balanced = np.linalg.norm(residual) < _BALANCED and moves.shape[1] >= fewest
        if is_balanced or found.negative_modes > order:
            # Differences on one side err in a mix of stiff and soft, but hardly along a mode.
            directness = np.abs(moves.T[: order + 1] @ probed).max(axis=1)
            weak = np.flatnonzero((directness < _ALONG) & (np.abs(found.curvatures) < _STEEP))
            if not len(weak):
                return replace(found, index_calls=count)
            direction = moves[:, weak[-1]]
            moves, changes = (np.delete(each, weak[-1], axis=1) for each in (moves, changes))
    return replace(found, index_calls=None)


def _ritz_pairs(moves: Floats, changes: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the curvatures and unit modes within the span of the moves, and H times each mode."""
    span, triangle = np.linalg.qr(moves)
    responses = changes @ np.linalg.inv(triangle)
    curvatures, weights = np.linalg.eigh((span.T @ responses + responses.T @ span) / 2)
    return curvatures, span @ weights, responses @ weights
