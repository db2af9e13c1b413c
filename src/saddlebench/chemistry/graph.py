"""Bond graphs as matrices: their pieces, their rings, and which atoms they cannot tell apart."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from saddlebench.arrays import Bools, Ints
from saddlebench.chemistry.bonds import Bond, Bonds


def matrix_of(bonds: Iterable[Bond], size: int) -> Bools:
    bonded = np.zeros((size, size), dtype=bool)
    for first, second in bonds:
        bonded[first, second] = bonded[second, first] = True
    return bonded


def bonds_in(bonded: Bools) -> Bonds:
    return {(first, second) for first, second in np.argwhere(np.triu(bonded)).tolist()}


def pieces_of(bonded: Bools) -> Ints:
    return connected_components(bonded, directed=False)[1]


def beyond(bonded: Bools, first: int, second: int) -> Bools | None:
    """Return the atoms that go with `second` when a bond is cut, or None if it is in a ring."""
    cut = bonded.copy()
    cut[first, second] = cut[second, first] = False
    pieces = pieces_of(cut)
    return None if pieces[first] == pieces[second] else pieces == pieces[second]


def ring_systems(bonded: Bools) -> Ints:
    """Number the sets of rings that share atoms. An atom in no ring is a set by itself."""
    inner = bonded & (bonded.sum(axis=0) > 1) & (bonded.sum(axis=1) > 1)[:, None]
    in_rings = (bond for bond in bonds_in(inner) if beyond(bonded, *bond) is None)
    return pieces_of(matrix_of(in_rings, len(bonded)))


def kinds_of(colours: Sequence[Hashable], edges: Ints | Bools) -> list[int]:
    """Give like atoms one number, whatever their order (Morgan). Colours are made of numbers."""
    links = [[(int(row[at]), at) for at in np.flatnonzero(row).tolist()] for row in edges]
    kinds = list(map(hash, colours))
    while True:
        finer = [
            hash((kind, *sorted((edge, kinds[at]) for edge, at in own)))
            for kind, own in zip(kinds, links, strict=True)
        ]
        if len(set(finer)) == len(set(kinds)):
            return finer
        kinds = finer
