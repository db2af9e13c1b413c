"""Farthest-point sampling."""

from collections.abc import Sequence

from saddlebench.arrays import Floats


def farthest_points(distances: Floats, chosen: Sequence[int], size: int) -> list[int]:
    """Extend `chosen` to `size` points, each time by the one farthest from all chosen so far."""
    subset = list(chosen)
    while len(subset) < min(size, len(distances)):
        gaps = distances[subset].min(axis=0)
        gaps[subset] = -1.0
        subset.append(int(gaps.argmax()))
    return subset
