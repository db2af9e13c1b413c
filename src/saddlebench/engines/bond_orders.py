"""Wiberg bond orders from GFN2-xTB."""

import numpy as np
from ase.units import Bohr
from tblite.exceptions import TBLiteRuntimeError, TBLiteValueError
from tblite.interface import Calculator

from saddlebench.arrays import Floats
from saddlebench.errors import InputError, SurfaceError
from saddlebench.structures.structure import Structure

_TEMPERATURES_HARTREE = (9.5e-4, 4.75e-3, 1.6e-2)
"""300 K, then about 1500 and 5000 K for stretched structures whose SCF does not converge."""


def wiberg_bond_orders(structure: Structure) -> Floats:
    """Return the symmetric (N, N) matrix."""
    if structure.periodic:
        raise InputError("Wiberg bond orders need a molecule, and this structure is periodic.")
    atoms, charge, unpaired = structure.atoms, structure.charge, structure.multiplicity - 1
    for temperature in _TEMPERATURES_HARTREE:
        try:
            calculator = Calculator(
                "GFN2-xTB", atoms.numbers, atoms.positions / Bohr, charge=charge, uhf=unpaired
            )
            calculator.set("verbosity", 0)
            calculator.set("temperature", temperature)
            stored = calculator.singlepoint().get("bond-orders")
        except (TBLiteRuntimeError, TBLiteValueError) as problem:
            failure = problem
            continue
        # For open shells tblite reports the shape (N, N, 2) over memory laid out as (2, N, N).
        orders = np.array(stored).reshape(-1, len(atoms), len(atoms))[0]
        if not np.allclose(orders, orders.T, atol=1e-8):
            raise SurfaceError("This version of tblite stores bond orders in an unknown layout.")
        return orders
    raise SurfaceError(f"GFN2-xTB gave no bond orders: {failure}")
