"""The molecules that may lie halfway through a reaction, such as the hemiaminal before an imine."""

from itertools import combinations

import numpy as np
from rdkit import rdBase
from rdkit.Chem import rdDetermineBonds

from saddlebench.arrays import Bools, Ints
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import are_metals
from saddlebench.chemistry.graph import bonds_in, kinds_of, matrix_of
from saddlebench.chemistry.lewis import singly_bonded

_LEAST, _MOST = 2, 8  # bonds that change in one step, and in both
_MOST_TRIES = 1000


def first_steps(numbers: Ints, before: Bools, change: BondChange, charge: int) -> list[BondChange]:
    """Return the parts of a change that lead to closed shells, with no more charges than an end.

    Each leads to other molecules. Those that split the change most evenly come first.
    """
    changed, size = sorted(change.changed), len(numbers)
    if not 2 * _LEAST <= len(changed) <= _MOST or are_metals(numbers).any():
        return []

    def label(bonded: Bools) -> tuple[int, ...]:
        return tuple(sorted(kinds_of(numbers.tolist(), bonded)))

    ends = before, before ^ matrix_of(changed, size)
    allowed = max(_formal_charges(numbers, end, charge) for end in ends)
    if allowed == np.inf:
        return []
    seen, found = set(map(label, ends)), []
    counts = range(_LEAST, len(changed) - _LEAST + 1)
    for count in sorted(counts, key=lambda count: abs(2 * count - len(changed))):
        for part in map(set, combinations(changed, count)):
            bonded = before ^ matrix_of(part, size)
            if (bonded[numbers == 1].sum(axis=1) == 1).all() and label(bonded) not in seen:
                seen.add(label(bonded))
                if _formal_charges(numbers, bonded, charge) <= allowed:
                    found.append(BondChange(change.formed & part, change.broken & part))
    return found


def _formal_charges(numbers: Ints, bonded: Bools, charge: int) -> float:
    """Count the charged atoms of a Lewis structure. Infinite if it has no closed shell."""
    molecule = singly_bonded(numbers, bonds_in(bonded))
    try:
        with rdBase.BlockLogs():
            rdDetermineBonds.DetermineBondOrders(
                molecule, charge, embedChiral=False, maxIterations=_MOST_TRIES
            )
    except (ValueError, RuntimeError, IndexError):
        return np.inf
    if any(atom.GetNumRadicalElectrons() for atom in molecule.GetAtoms()):
        return np.inf
    return sum(abs(atom.GetFormalCharge()) for atom in molecule.GetAtoms())
