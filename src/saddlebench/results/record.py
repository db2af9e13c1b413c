"""The records of a search and of a minimum, as users get them, and their rows in a table."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Literal

from saddlebench.errors import Status

if TYPE_CHECKING:
    from ase import Atoms

    from saddlebench.arrays import Floats
    from saddlebench.chemistry.bond_changes import BondChange
    from saddlebench.chemistry.thermo import Thermo
    from saddlebench.files.tables import Row
    from saddlebench.jobs.proposals import ScanPoint
    from saddlebench.reactions.profile import Barrier, Profile, Separated

FORMAT = 1
Outcome = Literal[
    "solved", "no_saddle", "wrong_index", "fell_apart", "other_reaction", "incomplete", "no_barrier"
]
"""The names of a search's outcomes."""


@dataclass(frozen=True)
class Descent:
    side: str
    """`reverse`, or `forward`, which is along the record's mode."""
    path: list[Atoms]
    """From the saddle down. `info["surface"]` is `true_surface` or `model`; both ends are true."""
    calls: int
    failure: str
    """Why it stopped short of a minimum; empty if it did not."""
    end: str = ""
    """Which of the user's two ends the minimum is, if either, in words."""
    role: str = ""
    """The same without a word on its conformation: `reactant`, `product` or nothing."""
    hessian_calls: int = 0
    thermo: Thermo | None = None
    remark: str = ""
    name: str = ""
    """With two ends, `reactant` or `product`. Otherwise the same as `side`."""
    hessian: str = ""
    spin_squared: float | None = None
    separated: Separated | None = None
    """The molecules of the minimum, apart and each in its lowest conformer."""
    rate_setting: Barrier | None = None
    """The barrier to quote from this side: from those molecules, or from an intermediate."""

    @property
    def energy(self) -> float:
        return float(self.path[-1].get_potential_energy())

    @property
    def barrier(self) -> float:
        return float(self.path[0].get_potential_energy()) - self.energy


@dataclass(frozen=True)
class GuessRow:
    """One guess from two ends, in eV. The outcome is empty unless it was searched."""

    source: str
    bonds_formed: str
    bonds_broken: str
    low_level_barrier: float | None
    outcome: str = ""
    energy_saddle: float | None = None
    chosen: bool = False


@dataclass(frozen=True, kw_only=True)
class Record:
    """One search, failed or not, in eV, Å and seconds. None is written as an empty cell."""

    format: int = FORMAT
    system: str
    method: str
    surface: str
    seed: int
    status: Status
    success: bool
    message: str = ""
    pes_calls: int = 0
    """Distinct geometries sent to the target level during the search."""
    prior_calls: int = 0
    verify_calls: int = 0
    wall_s: float = 0.0
    """The whole search, summed over restarts. Verification is not part of it."""
    pes_s: float = 0.0
    energy_start: float | None = None
    """At the first geometry that the method evaluated, which it may have displaced slightly."""
    energy_saddle: float | None = None
    force_norm: float | None = None
    curvature: float | None = None
    """The method's own last estimate along its mode, in eV/Å²."""
    rmsd: float | None = None
    negative_modes: int | None = None
    """Measured at the target level; None if they were not."""
    verdict: Literal["", "first_order", "wrong_index", "flat"] = ""
    """Of the verification. `flat`: the index hangs on a mode too flat to judge."""
    imaginary_cm: float | None = None
    """Size of the largest imaginary frequency, in cm⁻¹."""
    bonds_formed: str = ""
    """Along the mode, such as `C0-H3 O2-H5`. Atoms count from 0, as in ASE."""
    bonds_broken: str = ""
    prior: str = ""
    """The low-level method that was really used."""
    solvent: str = ""
    """Of the target level, with its model, such as `water (ALPB)`. Empty in vacuum."""
    prior_solvent: str = ""
    kind: Literal["", "reaction", "conformation", "fell_apart"] = ""
    """What the saddle is a saddle of. Empty unless the search converged."""
    matches_ends: bool | None = None
    """From two ends: true if the IRC joins them, and None if that is not known."""
    revision: int | None = None
    """Of the method."""
    processor: str = ""
    outcome: str = "no_saddle"
    """Whether the user got what they asked for, after all checks."""
    solved: bool = False
    reason: str = ""
    """For the outcome, in words."""
    hessian: str = ""
    free_energy: float | None = None
    free_energy_error: float | None = None
    """Half the width of a 95% interval, if the Hessian is estimated."""
    spin_squared: float | None = None
    """⟨S²⟩ at the last point, if the wave function is unrestricted."""
    held: str = ""
    """The coordinates that kept their values, as in `C0-H3=1.4 H2-C0-N1=70`."""
    held_forces: str = ""
    """On each of them, in eV/Å or eV/rad. A positive one would make it grow."""
    index_calls: int | None = None
    """How many calls of the last check made the index sure."""
    reaction_energy: float | None = None
    """Between the separated molecules of both sides."""
    separated_calls: int = 0
    spin_calls: int = 0
    single_point: str = ""
    """The higher level of the energies that are quoted, if any."""
    single_point_calls: int = 0

    profile: Profile | None = field(default=None, repr=False, compare=False)
    """The minima and saddles of a result, with their Hessians. Not a column."""
    atoms: Atoms | None = field(default=None, repr=False, compare=False)
    """The last geometry. Not a column."""
    mode: Floats | None = field(default=None, repr=False, compare=False)
    """The (N, 3) unit direction of negative curvature there. Not a column."""
    thermo: Thermo | None = field(default=None, repr=False, compare=False)
    """From the verification's Hessian. Not a column."""
    descents: tuple[Descent, ...] = field(default=(), repr=False, compare=False)
    """The reverse and the forward one, if they were asked for. Not a column."""
    steps: tuple[Record, ...] = field(default=(), repr=False, compare=False)
    """Of a reaction of several, from the reactant on. The record is then of the highest."""
    guesses: tuple[GuessRow, ...] = field(default=(), repr=False, compare=False)
    scan: tuple[ScanPoint, ...] = field(default=(), repr=False, compare=False)
    bond_change: BondChange | None = field(default=None, repr=False, compare=False)
    forces_on_holds: tuple[float, ...] = field(default=(), repr=False, compare=False)
    remarks: tuple[str, ...] = field(default=(), repr=False, compare=False)
    """These three are the values that `bonds_*`, `held_forces` and `message` put into words."""

    def free_energy_barrier(self, descent: Descent) -> float | None:
        if self.thermo is None or descent.thermo is None:
            return None
        return self.thermo.free_energy - descent.thermo.free_energy

    def free_energy_barrier_error(self, descent: Descent) -> float | None:
        """As `free_energy_error`."""
        if self.thermo is None or descent.thermo is None:
            return None
        return combined_error(self.thermo.free_energy_error, descent.thermo.free_energy_error)

    def row(self) -> dict[str, object]:
        return {column: getattr(self, column) for column in COLUMNS}


@dataclass(frozen=True, kw_only=True)
class MinimumRecord:
    """One minimisation, failed or not. Its fields mean what those of a `Record` do."""

    format: int = FORMAT
    system: str
    formula: str
    charge: int
    multiplicity: int
    solved: bool
    outcome: str
    reason: str
    message: str = ""
    energy: float | None = None
    free_energy: float | None = None
    free_energy_error: float | None = None
    temperature: float
    negative_modes: int | None = None
    hessian: str = ""
    force_norm: float | None = None
    spin_squared: float | None = None
    pes_calls: int
    verify_calls: int
    spin_calls: int
    surface: str
    solvent: str
    single_point: str = ""
    single_point_calls: int = 0
    quoted_energy: float | None = None
    quoted_free_energy: float | None = None
    """Both are with any single point, and the free energy is Grimme's."""

    profile: Profile | None = field(default=None, repr=False, compare=False)
    atoms: Atoms | None = field(default=None, repr=False, compare=False)
    thermo: Thermo | None = field(default=None, repr=False, compare=False)

    def row(self) -> dict[str, object]:
        return {
            column.name: getattr(self, column.name) for column in fields(self) if column.compare
        }


def combined_error(*errors: float | None) -> float | None:
    """Of a sum or difference of independent estimates. None stands for no estimate."""
    return math.hypot(*filter(None, errors)) or None


def stored_outcome(row: Row) -> str:
    """Return a row's outcome. A table from before that column shows it in its others."""
    if outcome := row.text("outcome"):
        return outcome.lower()
    if row.text("status").lower() != "converged":
        return "wrong_index" if row.text("verdict").lower() == "wrong_index" else "no_saddle"
    if row.text("kind") == "fell_apart":
        return "fell_apart"
    return "other_reaction" if row.boolean("matches_ends") is False else "solved"


COLUMNS = tuple(column.name for column in fields(Record) if column.compare)
