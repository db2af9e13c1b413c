"""Wiberg bond orders from GFN2-xTB, through tblite or xtb-python."""

import numpy as np
from ase.units import Bohr, Hartree, kB

from saddlebench.arrays import Floats
from saddlebench.errors import InputError, SurfaceError
from saddlebench.structures.structure import Structure

_TEMPERATURES_HARTREE = (9.5e-4, 4.75e-3, 1.6e-2)
"""300 K, then about 1500 and 5000 K for stretched structures whose SCF does not converge."""


def wiberg_bond_orders(structure: Structure, program: str = "tblite") -> Floats:
    """Return the symmetric (N, N) matrix."""
    if structure.periodic:
        raise InputError("Wiberg bond orders need a molecule, and this structure is periodic.")
    compute = {"tblite": _from_tblite, "xtb-python": _from_xtb_python}[program]
    for temperature in _TEMPERATURES_HARTREE:
        try:
            orders = compute(structure, temperature)
        except SurfaceError as problem:
            failure = problem
            continue
        if not np.allclose(orders, orders.T, atol=1e-8):
            raise SurfaceError(f"This version of {program} stores bond orders in an unknown way.")
        return orders
    raise SurfaceError(f"GFN2-xTB gave no bond orders: {failure}")


def _from_tblite(structure: Structure, temperature: float) -> Floats:
    from tblite.exceptions import TBLiteRuntimeError, TBLiteValueError
    from tblite.interface import Calculator

    atoms, charge, unpaired = structure.atoms, structure.charge, structure.multiplicity - 1
    try:
        calculator = Calculator(
            "GFN2-xTB", atoms.numbers, atoms.positions / Bohr, charge=charge, uhf=unpaired
        )
        calculator.set("verbosity", 0)
        calculator.set("temperature", temperature)
        stored = calculator.singlepoint().get("bond-orders")
    except (TBLiteRuntimeError, TBLiteValueError) as problem:
        raise SurfaceError(str(problem)) from None
    # For open shells tblite reports the shape (N, N, 2) over memory laid out as (2, N, N).
    return np.array(stored).reshape(-1, len(atoms), len(atoms))[0]


def _from_xtb_python(structure: Structure, temperature: float) -> Floats:
    try:
        from xtb.interface import Calculator, Param, XTBException
        from xtb.libxtb import VERBOSITY_MUTED
    except ImportError:
        raise InputError("systems.bond_orders: xtb-python needs `pip install xtb`.") from None

    atoms, charge, unpaired = structure.atoms, float(structure.charge), structure.multiplicity - 1
    try:
        calculator = Calculator(
            Param.GFN2xTB, atoms.numbers, atoms.positions / Bohr, charge=charge, uhf=unpaired
        )
        calculator.set_verbosity(VERBOSITY_MUTED)
        calculator.set_electronic_temperature(temperature * Hartree / kB)
        return calculator.singlepoint().get_bond_orders()
    except XTBException as problem:
        raise SurfaceError(str(problem)) from None
