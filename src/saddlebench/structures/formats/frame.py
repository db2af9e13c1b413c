"""What every reader returns."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import atomic_masses, atomic_masses_common, chemical_symbols
from numpy.typing import ArrayLike

from saddlebench.structures.checks import constraints_for

SOURCES = "stated_in"
"""The key in `atoms.info` for `Structure.sources`."""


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

    @property
    def symbol(self) -> str:
        return chemical_symbols[self.number]


def two_ends(*frames: Frame) -> list[Frame]:
    """Of a reactant, a product and perhaps a guess."""
    roles = ("reactant", "product", "guess")
    return [replace(frame, role=role) for frame, role in zip(frames, roles, strict=False)]


def warn_of_a_later_job(path: Path) -> None:
    logging.getLogger(__name__).warning(
        "%s: a job that starts from an earlier one's result is passed over, with its charge, spin "
        "and constraints.",
        path,
    )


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


def set_isotopes(atoms: Atoms, masses: ArrayLike, commonest: bool = False) -> Atoms:
    """Where a file must give masses, only an isotope's states something: not 63.5 or 1.0 for Cu.

    commonest: whether the program's default is the commonest isotope, and not the mean.
    """
    usual = (atomic_masses_common if commonest else atomic_masses)[atoms.numbers]
    shifts = np.asarray(masses) - usual
    isotopes = (
        (abs(shifts) > 0.6) & (shifts > np.where(atoms.numbers < 3, -1.001, -3.1)) & (shifts < 3.1)
    )
    if isotopes.any():
        atoms.set_masses(np.where(isotopes, masses, usual if commonest else atoms.get_masses()))
    return atoms
