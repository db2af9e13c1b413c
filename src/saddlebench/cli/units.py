"""Energies as `saddlebench search` prints them."""

from saddlebench.reactions.profile import UNITS

Rows = list[tuple[str, str]]


def with_error(energy: float, error: float | None) -> str:
    return f"{energy:.5f} eV" if error is None else f"{energy:.3f} ± {error:.3f} eV"


def in_both_units(energy: float, unit: str, error: float | None = None) -> str:
    if error is None:
        return f"{energy:z.4f} eV, {energy * UNITS[unit]:z.2f} {unit}"
    other = f"{energy * UNITS[unit]:z.1f} ± {error * UNITS[unit]:.1f} {unit}"
    return f"{with_error(energy, error)}, {other}"
