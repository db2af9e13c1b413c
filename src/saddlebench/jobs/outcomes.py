"""One small type for each way that a job can end, with its data. Words are made from these."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from saddlebench.arrays import Floats
from saddlebench.calls.driver import Ending
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import piece_names
from saddlebench.geometry.space import Space


@dataclass(frozen=True)
class Outcome(ABC):
    name: ClassVar[str]
    """As the column `outcome` has it."""
    matches_ends: bool | None = field(default=None, kw_only=True)
    """From two ends: true if the IRC joins them, and None if that is not known."""

    @property
    def is_solved(self) -> bool:
        return isinstance(self, Solved)

    @property
    def has_energies(self) -> bool:
        """Whether there is a barrier or a reaction energy to quote."""
        return isinstance(self, Solved | NoBarrier)

    @abstractmethod
    def in_words(self, space: Space) -> str: ...


@dataclass(frozen=True)
class Solved(Outcome):
    name = "solved"
    asked: Literal["", "bonds", "ends"] = ""
    by_irc: bool = False
    """Whether the IRC has shown it, and not only the mode."""
    steps: int = 1
    highest: int = 1

    def in_words(self, space: Space) -> str:
        if self.steps > 1:
            joined = f"the IRCs of {self.steps} steps join your reactant and product"
            return f"{joined}, and step {self.highest} is the highest"
        evidence = {
            ("bonds", False): "the mode changes the bonds that you named",
            ("bonds", True): "the IRC changes the bonds that you named",
            ("ends", False): "the mode fits your two ends, but no IRC has shown what it joins",
            ("ends", True): "the IRC joins your reactant and product",
        }.get((self.asked, self.by_irc))
        held = "this is a constrained saddle, and no stationary point of the free structure"
        return "; ".join(filter(None, (held if space.held else "", evidence)))


class AtAMinimum(Solved):
    def in_words(self, space: Space) -> str:
        return "this is a minimum with the held coordinates only" if space.held else ""


@dataclass(frozen=True)
class NotConverged(Outcome):
    name = "no_saddle"
    ending: Ending

    def in_words(self, space: Space) -> str:
        return self.ending.cause or self.ending.status


class NotRelaxed(NotConverged):
    name = "no_minimum"


class NoBarrier(Outcome):
    name = "no_barrier"

    def in_words(self, space: Space) -> str:
        return "at this level, the energy only falls as the molecules meet"


class OnACusp(Outcome):
    name = "no_saddle"

    def in_words(self, space: Space) -> str:
        return (
            "the frontier orbitals cross here, so this is a cusp of the restricted surface. "
            "The saddle is a diradical, and needs an unrestricted level such as ub3lyp/6-31g*"
        )


class NoWayDown(Outcome):
    name = "no_saddle"

    def in_words(self, space: Space) -> str:
        return "the energy does not fall on both sides of this point"


@dataclass(frozen=True, eq=False)
class FellApart(Outcome):
    name = "fell_apart"
    positions: Floats

    def in_words(self, space: Space) -> str:
        return f"it only fell apart into {piece_names(space, self.positions)}"


@dataclass(frozen=True)
class WrongIndex(Outcome):
    name = "wrong_index"
    negative_modes: int

    def in_words(self, space: Space) -> str:
        count = self.negative_modes
        modes = f"{count} negative mode{'s' * (count > 1)}"
        return f"the Hessian has {modes}" if count else "this point is a minimum"


@dataclass(frozen=True)
class OtherBonds(Outcome):
    name = "other_reaction"
    found: BondChange
    wanted: BondChange
    by_irc: bool

    def in_words(self, space: Space) -> str:
        found, wanted = self.found.in_words(space), self.wanted.in_words(space)
        return f"along the {'IRC' if self.by_irc else 'mode'}, {found}; you asked: {wanted}"


@dataclass(frozen=True)
class OtherMode(Outcome):
    name = "other_reaction"
    misses: Literal["scan", "bonds", "ends"]

    def in_words(self, space: Space) -> str:
        return {
            "scan": "the mode does not change the coordinate that was scanned",
            "bonds": "the mode does not change the bonds in which the two ends differ",
            "ends": "on the surrogate, this saddle does not join the two ends in one step",
        }[self.misses]


@dataclass(frozen=True)
class Miss:
    """How a side of the IRC differs from an end. With no difference, both sides are that end."""

    role: str
    difference: str = ""
    bonds: BondChange | None = None

    def in_words(self, space: Space) -> str:
        if not self.difference:
            return f"both sides lead to your {self.role}"
        names = self.bonds.names(space) if self.bonds and self.difference == "bonds" else ("", "")
        pairs = zip(("has", "lacks"), names, strict=True)
        which = ", and ".join(f"{verb} {own}" for verb, own in pairs if own)
        words = f"one side differs from your {self.role} in its {self.difference}"
        return f"{words} (it {which})" if which else words


@dataclass(frozen=True)
class OtherEnds(Outcome):
    name = "other_reaction"
    misses: tuple[Miss, ...]
    unreached: str = ""
    """The end to which further steps were sought in vain."""

    def in_words(self, space: Space) -> str:
        misses = " and ".join(miss.in_words(space) for miss in self.misses)
        onward = self.unreached and f", and no way on from there to the {self.unreached} was found"
        return f"the IRC does not join your reactant and product: {misses}{onward}"


@dataclass(frozen=True)
class OtherMolecule(Outcome):
    name = "other_molecule"
    change: BondChange

    def in_words(self, space: Space) -> str:
        return (
            f"this molecule is no minimum at this level: relaxing it {self.change.in_words(space)}"
        )


@dataclass(frozen=True)
class NoHessian(Outcome):
    name = "incomplete"
    point: str

    def in_words(self, space: Space) -> str:
        return f"the Hessian at the {self.point} could not be computed"


@dataclass(frozen=True)
class NoSinglePoint(Outcome):
    name = "incomplete"
    formula: str
    cause: str

    def in_words(self, space: Space) -> str:
        return f"the single point of {self.formula} failed ({self.cause})"


@dataclass(frozen=True)
class IndexNotSure(Outcome):
    name = "incomplete"

    def in_words(self, space: Space) -> str:
        return "the index is not sure, and no negative curvature was measured"


@dataclass(frozen=True)
class IrcUnfinished(Outcome):
    name = "incomplete"
    side: str
    cause: str

    def in_words(self, space: Space) -> str:
        return f"the IRC reached no minimum on the {self.side} side ({self.cause})"
