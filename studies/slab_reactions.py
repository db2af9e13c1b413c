"""Small reactions on surfaces, each as a reactant and a product that are not yet relaxed."""

from collections.abc import Callable

import numpy as np
from ase import Atoms
from ase.build import add_adsorbate, bulk, fcc100, fcc111
from ase.constraints import FixAtoms

Pair = tuple[Atoms, Atoms]


def _with(slab: Atoms, symbol: str, height: float, site: str, offset: tuple = (0, 0)) -> Atoms:
    """The lowest layer is fixed."""
    slab = slab.copy()
    add_adsorbate(slab, symbol, height, site, offset)
    slab.set_constraint(FixAtoms(mask=slab.get_tags() == slab.get_tags().max()))
    return slab


def hop_on_100(metal: str, symbol: str, height: float, size: tuple[int, int, int]) -> Pair:
    slab = fcc100(metal, size, vacuum=5.0)
    return _with(slab, symbol, height, "hollow"), _with(slab, symbol, height, "hollow", (1, 0))


def hop_on_111(metal: str, symbol: str, height: float, size: tuple[int, int, int]) -> Pair:
    slab = fcc111(metal, size, vacuum=5.0)
    return _with(slab, symbol, height, "fcc"), _with(slab, symbol, height, "hcp")


def exchange(metal: str, size: tuple[int, int, int]) -> Pair:
    """The adatom takes a surface atom's place, and pushes that one up on the far side."""
    slab = fcc100(metal, size, vacuum=5.0)
    reactant, product = (_with(slab, metal, 1.7, "hollow", (at, at)) for at in (0, 1))
    between = (reactant.positions[-1] + product.positions[-1]) / 2
    pushed = np.linalg.norm(slab.positions - between, axis=1).argmin()
    product.positions[[pushed, -1]] = product.positions[[-1, pushed]]
    return reactant, product


def dissociation(metal: str, symbol: str, bond: float, size: tuple[int, int, int]) -> Pair:
    """A molecule lies across a bridge, and its atoms go to the hollows on either side."""
    slab = fcc100(metal, size, vacuum=5.0)
    product = _with(_with(slab, symbol, 1.0, "hollow"), symbol, 1.0, "hollow", (1, 0))
    reactant = product.copy()
    middle = product.positions[-2:].mean(axis=0) + [0, 0, 1.4]
    reactant.positions[-2:] = middle + [[-bond / 2, 0, 0], [bond / 2, 0, 0]]
    return reactant, product


def vacancy(metal: str) -> Pair:
    crystal = bulk(metal, cubic=True) * 2
    reactant, product = crystal[1:], crystal[1:]
    product.positions[0] = crystal.positions[0]
    return reactant, product


REACTIONS: dict[str, dict[str, Callable[[], Pair]]] = {
    "emt": {
        "Au hop on Al(100)": lambda: hop_on_100("Al", "Au", 1.7, (3, 3, 3)),
        "Cu hop on Cu(100)": lambda: hop_on_100("Cu", "Cu", 1.7, (3, 3, 3)),
        "O hop on Pt(111)": lambda: hop_on_111("Pt", "O", 1.2, (2, 2, 3)),
        "Pd hop on Ag(111)": lambda: hop_on_111("Ag", "Pd", 2.2, (3, 3, 3)),
        "Exchange on Pt(100)": lambda: exchange("Pt", (3, 3, 3)),
        "N2 splitting on Cu(100)": lambda: dissociation("Cu", "N", 1.05, (3, 3, 2)),
        "Vacancy in Ni": lambda: vacancy("Ni"),
    },
    "gpaw": {
        "Al hop on Al(100)": lambda: hop_on_100("Al", "Al", 1.7, (2, 2, 2)),
        "O hop on Al(111)": lambda: hop_on_111("Al", "O", 0.8, (2, 2, 2)),
        "H2 splitting on Al(100)": lambda: dissociation("Al", "H", 0.75, (2, 2, 2)),
    },
}
