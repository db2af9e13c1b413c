"""What a job has cost, by purpose."""

from dataclasses import astuple, dataclass
from operator import add


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The first six are calls at the target level."""

    spins: int = 0
    """For comparing multiplicities before the search."""
    search: int = 0
    saddle_hessians: int = 0
    irc: int = 0
    relaxation: int = 0
    minimum_hessians: int = 0
    low_level: int = 0
    """Calls of the guesses and the search. Those of the checks are not counted."""
    wall_s: float = 0.0
    target_s: float = 0.0
    """Both times are of the guesses and the search, over all restarts."""

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(**dict(zip(vars(self), map(add, astuple(self), astuple(other)), strict=True)))

    @property
    def after_the_search(self) -> int:
        return self.saddle_hessians + self.irc + self.relaxation + self.minimum_hessians
