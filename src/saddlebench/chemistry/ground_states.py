"""The electronic ground states of atoms and small molecules, as experiment has them.

Atomic levels are NIST's. Those of diatomic molecules are from Huber and Herzberg's tables.
"""

from ase import Atoms
from ase.data import ground_state_magnetic_moments
from ase.formula import Formula

_BY_MULTIPLICITY = {
    1: "C2 CO CS SiO N2 BH BF AlH BeO MgO CH+ OH- CN- NO+ C3 O3 SO2 HNO HCN CH2O C2H2 N2O "
    "SiH2 GeH2 SiF2 SiCl2 CF2 CCl2 CBr2 CHF CHCl CHBr CFCl",
    2: "CH SiH CF CCl CN BO NO NS PO OH SH OF ClO BrO O2+ O2- N2+ CO+ NH2 PH2 HO2 HCO NO2 CH3",
    3: "O2 SO S2 SeO Se2 NH PH NF NCl NBr PF B2 BN Al2 Si2 SiC OH+ SH+ NO- CH- NH2+ CH2 CN2 C2O",
}
_LEVELS = {  # the degeneracy of each low level, and its energy in cm⁻¹
    "B": ((2, 0), (4, 15.3)),
    "C": ((1, 0), (3, 16.4), (5, 43.4)),
    "O": ((5, 0), (3, 158.3), (1, 227.0)),
    "F": ((4, 0), (2, 404.1)),
    "Al": ((2, 0), (4, 112.1)),
    "Si": ((1, 0), (3, 77.1), (5, 223.2)),
    "S": ((5, 0), (3, 396.1), (1, 573.6)),
    "Cl": ((4, 0), (2, 882.4)),
    "Sc": ((4, 0), (6, 168.3)),
    "Ti": ((5, 0), (7, 170.1), (9, 386.9)),
    "V": ((4, 0), (6, 137.4), (8, 323.5), (10, 553.0)),
    "Fe": ((9, 0), (7, 415.9), (5, 704.0), (3, 888.1), (1, 978.1)),
    "Co": ((10, 0), (8, 816.0), (6, 1406.8), (4, 1809.3)),
    "Ni": ((9, 0), (7, 1332.2), (5, 2216.5)),
    "Ga": ((2, 0), (4, 826.2)),
    "Ge": ((1, 0), (3, 557.1), (5, 1410.0)),
    "Se": ((5, 0), (3, 1989.5), (1, 2534.4)),
    "Br": ((4, 0), (2, 3685.2)),
    "I": ((4, 0), (2, 7603.0)),
    "C+": ((2, 0), (4, 63.4)),
    "N+": ((1, 0), (3, 48.7), (5, 130.8)),
    "O-": ((4, 0), (2, 177.1)),
    "S-": ((4, 0), (2, 483.5)),
}
_SPLITTINGS = {  # of the two halves of a ²Π state, in cm⁻¹
    **{"CH": 28, "CF": 77, "CCl": 135, "SiH": 143, "NO": 120, "NS": 223, "PO": 224},
    **{"OH": 140, "SH": 377, "OF": 197, "ClO": 320, "BrO": 968, "O2+": 197, "O2-": 160},
}
TRANSITION_METALS = (*range(21, 30), *range(39, 48), *range(57, 80), *range(89, 112))


def known_multiplicity(atoms: Atoms, charge: int) -> int | None:
    """An ion of a main-group element is like the atom that has as many electrons."""
    if len(atoms) > 1:
        return _MULTIPLICITIES.get(_name(atoms, charge))
    number = int(atoms.numbers[0])
    if charge and {number, number - charge} & set(TRANSITION_METALS):
        return None
    return 1 + int(ground_state_magnetic_moments[number - charge])


def electronic_levels(
    atoms: Atoms, charge: int, multiplicity: int
) -> tuple[tuple[int, float], ...]:
    """Return the degeneracy and the energy in cm⁻¹ of each level of this state."""
    is_ground_state = multiplicity == known_multiplicity(atoms, charge)
    known = _LEVELS_BY_NAME.get(_name(atoms, charge)) if is_ground_state else None
    return known or ((multiplicity, 0.0),)


def _name(atoms: Atoms, charge: int) -> tuple[str, int]:
    return atoms.get_chemical_formula(), charge


def _parsed(name: str) -> tuple[str, int]:
    return Formula(name.rstrip("+-")).format("hill"), name.count("+") - name.count("-")


_MULTIPLICITIES = {
    _parsed(name): own for own, names in _BY_MULTIPLICITY.items() for name in names.split()
}
_LEVELS_BY_NAME = {_parsed(name): levels for name, levels in _LEVELS.items()} | {
    _parsed(name): ((2, 0), (2, splitting)) for name, splitting in _SPLITTINGS.items()
}
