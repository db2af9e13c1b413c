"""What every reader returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.data import atomic_masses

from saddlebench.structures.checks import constraints_for


@dataclass(frozen=True)
class Frame:
    build: Callable[[], Atoms]
    """Called only for a frame that is used, so a long file is quick and one bad record harmless."""
    energy: float | None = None
    """In any unit that the file's frames share."""
    role: str = ""
    """In a two-ended job: reactant, product or guess."""


@dataclass(frozen=True)
class Site:
    """An atom, apart from its position."""

    number: int
    """0 for a dummy atom, which only helps to place the others."""
    mass: float | None = None
    """In amu, where the file states one."""
    fixed: str = ""
    """The axes along which it is fixed, such as `xyz`."""


def assemble(sites: Sequence[Site], positions: Sequence, **stated: float | None) -> Atoms:
    """Make atoms without the dummies, with positions in Å and `stated` in their `info`."""
    kept = [index for index, site in enumerate(sites) if site.number]
    atoms = Atoms(
        numbers=[sites[index].number for index in kept],
        positions=[positions[index] for index in kept] or None,
        info={key: value for key, value in stated.items() if value is not None},
    )
    real = [sites[index] for index in kept]
    if any(site.mass is not None for site in real):
        atoms.set_masses([atomic_masses[s.number] if s.mass is None else s.mass for s in real])
    atoms.set_constraint(constraints_for(np.array([[a in s.fixed for a in "xyz"] for s in real])))
    return atoms
