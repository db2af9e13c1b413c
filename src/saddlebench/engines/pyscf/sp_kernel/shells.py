"""A PySCF basis as s and sp shells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from saddlebench.arrays import Floats, Ints

SP = 4
"""The functions of an sp shell: s, px, py and pz."""


class Unsuitable(Exception):
    """The kernel cannot serve this calculation. The message says why."""


class Unavailable(Unsuitable):
    """The kernel suits this calculation, but cannot be loaded in this installation."""


@dataclass(frozen=True, eq=False)
class Shells:
    """Functions are numbered shell by shell, with the s shells first."""

    order: Ints
    """PySCF's number for each function."""
    atom: Ints
    """This and the rest have an entry for each primitive."""
    shell: Ints
    """Named by its first function."""
    has_p: Ints
    exponent: Floats
    coefficients: Floats
    """(primitives, SP), with the normalisation."""

    @classmethod
    def of(cls, molecule: Any) -> "Shells":
        if molecule.has_ecp():
            raise Unsuitable("the basis has core potentials")
        starts, order, primitives = molecule.ao_loc_nr(), list[int](), []
        for group in _sharing_exponents(molecule):
            s, p = (_normalised(molecule, part) for part in (group[0], group[-1]))
            shell = molecule.bas_atom(group[0]), len(order), len(group) - 1
            for k, exponent in enumerate(molecule.bas_exp(group[0])):
                primitives.append((*shell, exponent, [s[k], p[k], p[k], p[k]]))
            for part in group:
                order += range(starts[part], starts[part + 1])
        return cls(np.array(order), *map(np.array, zip(*primitives, strict=True)))


def _normalised(molecule: Any, part: int) -> Floats:
    momentum = molecule.bas_angular(part)
    radial = molecule.bas_ctr_coeff(part)[:, 0] * molecule.gto_norm(
        momentum, molecule.bas_exp(part)
    )
    return radial * np.sqrt((2 * momentum + 1) / (4 * np.pi))


def _sharing_exponents(molecule: Any) -> list[list[int]]:
    """Return PySCF's shells as [s] and then as [s, p]."""
    groups: dict[tuple[int, bytes], list[int]] = {}
    for part in range(molecule.nbas):
        key = molecule.bas_atom(part), molecule.bas_exp(part).tobytes()
        groups.setdefault(key, []).append(part)
    for group in groups.values():
        momenta = [molecule.bas_angular(part) for part in group]
        if momenta not in ([0], [0, 1]) or any(molecule.bas_nctr(part) > 1 for part in group):
            raise Unsuitable("the basis has shells other than s and sp")
    return sorted(groups.values(), key=len)
