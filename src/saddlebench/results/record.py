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
    """One search, failed or not, in eV, Å and seconds. None is written as an empty cell.

    Each text describes the fields above it, and is the manual's too.
    """

    format: int = FORMAT
    system: str
    method: str
    surface: str
    seed: int
    """What ran."""
    status: Status
    success: bool
    message: str = ""
    """How the search itself ended, whether that is `converged`, and any warnings."""
    pes_calls: int = 0
    """The search's calls: distinct geometries at the target level, failed ones included."""
    prior_calls: int = 0
    """Those of the guesses and the search to the low-level method."""
    verify_calls: int = 0
    """Further calls for the saddle's Hessian. An analytic one counts as one."""
    wall_s: float = 0.0
    pes_s: float = 0.0
    """The search's time over all restarts, without its checks; and the part at the target level."""
    energy_start: float | None = None
    energy_saddle: float | None = None
    force_norm: float | None = None
    """At the first call, and at the last step."""
    curvature: float | None = None
    """The method's own last estimate along its mode, in eV/Å²."""
    rmsd: float | None = None
    """From the start."""
    negative_modes: int | None = None
    verdict: Literal["", "first_order", "wrong_index", "flat"] = ""
    imaginary_cm: float | None = None
    """From the Hessian, if one was measured."""
    bonds_formed: str = ""
    bonds_broken: str = ""
    """Along the mode, which points along your direction, to your product, or from the start."""
    prior: str = ""
    solvent: str = ""
    prior_solvent: str = ""
    """The low-level method, and the solvents of both levels with their models."""
    kind: Literal["", "reaction", "conformation", "fell_apart"] = ""
    """`reaction`; `conformation` if no bond changes; `fell_apart` if pieces have only parted."""
    matches_ends: bool | None = None
    """From two ends: true if the IRC joins them, and false if it is known not to."""
    revision: int | None = None
    processor: str = ""
    """A method's revision rises whenever its steps change."""
    outcome: str = "no_saddle"
    solved: bool = False
    reason: str = ""
    """Whether you got what you asked for, after all checks, or why not."""
    hessian: str = ""
    """`full`, `estimated`, or `lowest_modes`, which gives the index alone."""
    free_energy: float | None = None
    free_energy_error: float | None = None
    """Of the saddle, and half the width of the 95% interval of an estimated one."""
    spin_squared: float | None = None
    """⟨S²⟩ of an unrestricted PySCF calculation. The message warns if it is a tenth too high."""
    held: str = ""
    held_forces: str = ""
    """The held coordinates, and the force that would make each grow, in eV/Å or eV/rad."""
    index_calls: int | None = None
    """How many of the Hessian's calls made the index sure."""
    reaction_energy: float | None = None
    """Between the separated molecules of both sides, with any single points."""
    separated_calls: int = 0
    spin_calls: int = 0
    """Further calls for those molecules, and to compare spins."""
    single_point: str = ""
    single_point_calls: int = 0
    """The higher level, and how many structures have an energy at it."""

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
