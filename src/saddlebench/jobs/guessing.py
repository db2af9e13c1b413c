"""The ways to guess a saddle, in the order in which they are tried. A new one is one entry."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from saddlebench.calls.cost import Cost
from saddlebench.calls.store import Store
from saddlebench.chemistry.bonds import are_metals
from saddlebench.errors import InputError, unknown_name
from saddlebench.jobs import proposals
from saddlebench.jobs.minimise import CLOSE
from saddlebench.jobs.problem import Problem
from saddlebench.jobs.proposals import Guess, Proposal
from saddlebench.reactions.reaction import is_molecular

_SPARE_GUESSES = 3  # of one strategy, beyond those that the user wants refined
_RIVALS = 3
_MISRANKED = 0.6  # eV by which the low-level method may misplace the saddle of another mapping
_HOPELESS = 1.5  # eV above the best of another strategy


@dataclass(frozen=True)
class Strategy:
    name: str
    suits: Callable[[Problem], bool]
    propose: Callable[[Problem, Store], Proposal]
    file: str = ""
    """The result that shows its frames."""
    can_be_named: bool = True


def _has_a_guess(problem: Problem) -> bool:
    return bool(problem.ends and problem.ends.guess is not None)


def _changes_bonds(problem: Problem) -> bool:
    return bool(problem.ends and problem.ends.differ_in_bonds and is_molecular(problem.structure))


def _may_take_steps(problem: Problem) -> bool:
    is_open = _changes_bonds(problem) and problem.settings.connect is not False
    return bool(is_open and problem.ends and proposals.first_steps_of(problem.ends))


_GRAPH = Strategy("graph", _changes_bonds, proposals.from_the_graph, "guesses.xyz")
_NEB = Strategy("neb", lambda one: bool(one.ends), proposals.from_an_neb, "band.xyz")
STRATEGIES = (
    Strategy("start", lambda problem: not (problem.ends or problem.scan), proposals.from_the_start),
    Strategy("scan", lambda problem: bool(problem.scan), proposals.from_a_scan, "scan.xyz"),
    Strategy("guess", _has_a_guess, proposals.from_the_users_guess),
    _GRAPH,
    Strategy("steps", _may_take_steps, proposals.by_an_intermediate, can_be_named=False),
    _NEB,
)


def strategies_for(problem: Problem, store: Store) -> list[Strategy]:
    if problem.crossing:  # only there is the SCF sure to part the two spins
        return [Strategy("crossing", bool, proposals.from_the_crossing)]
    suited = [strategy for strategy in STRATEGIES if strategy.suits(problem)]
    if (wanted := problem.settings.strategy) != "auto":
        if wanted not in (names := [one.name for one in STRATEGIES if one.can_be_named]):
            raise unknown_name("strategy", str(wanted), ["auto", *names])
        if not (chosen := [strategy for strategy in suited if strategy.name == wanted]):
            usable = " or ".join(one.name for one in suited if one.can_be_named)
            raise InputError(f"The strategy {wanted} does not suit this input. Use {usable}.")
        return chosen
    resumed = bool(problem.ends) and proposals.began_from_a_band(problem, store)
    return sorted(suited, key=lambda one: resumed and one is not _NEB)


def _worth_trying(guesses: Sequence[Guess], wanted: int) -> list[Guess]:
    """Where two of a kind have failed, a third would too."""
    kept = [*guesses[:1], *(one for one in guesses[1:] if one.barrier is not None)][:wanted]
    for guess in (one for one in guesses if one not in kept):
        if sum(map(guess.is_like, kept)) < 2:
            kept.append(guess)
    return kept[: wanted + _SPARE_GUESSES]


def _close_to_the_first(guesses: Sequence[Guess]) -> list[Guess]:
    first, *others = guesses
    found = [first]
    for one in (one for one in others if one.source == first.source):
        window = CLOSE if any(one.ends is other.ends for other in found) else _MISRANKED
        if _height(one) < _height(first) + window < math.inf:
            found.append(one)
    return found


def _height(guess: Guess) -> float:
    return math.inf if guess.barrier is None else guess.barrier


def competing(problem: Problem, strategies: Sequence[Strategy]) -> list[Strategy]:
    """Return those that all propose before the first call.

    An NEB needs two geometries that belong together, as those in one order of atoms do.
    """
    is_mapped = problem.reaction and problem.reaction.origin == "given"
    if strategies[0] is not _GRAPH:
        return [strategies[0]]
    return [one for one in strategies if is_mapped or one is not _NEB]


class Guesses(Iterator[Guess]):
    """Any other strategy does its work only when the guesses before it are used up."""

    def __init__(self, problem: Problem, store: Store) -> None:
        self._problem, self._store = problem, store
        self._untried = strategies_for(problem, store)
        self.first_strategy = self._untried[0]
        self._waiting: list[Guess] = []
        self.proposals: dict[Strategy, Proposal] = {}

    def __next__(self) -> Guess:
        if not (self._waiting or self._untried):
            raise StopIteration
        for strategy in () if self._waiting else competing(self._problem, self._untried):
            self._untried.remove(strategy)
            self.proposals[strategy] = found = strategy.propose(self._problem, self._store)
            self._waiting += _worth_trying(found.guesses, self._problem.settings.refine)
        return self._waiting.pop(0)

    @property
    def first(self) -> Proposal:
        return self.proposals[self.first_strategy]

    @property
    def rivals(self) -> list[Guess]:
        """Of each strategy that competes, the guesses that the low level cannot tell apart."""
        first, *more = (one.guesses for one in self.proposals.values())
        ranked = [first, *(own for own in more if own and own[0].barrier is not None)]
        lowest = min(_height(own[0]) for own in ranked)
        ranked = [own for own in ranked if (own[0].barrier or 0.0) < lowest + _HOPELESS]
        most = _RIVALS if self._problem.settings.refine == 1 else 1
        found = [one for own in ranked for one in _close_to_the_first(own)[:most]]
        return list(dict.fromkeys([*found, *self._trusted]))

    @property
    def _trusted(self) -> Sequence[Guess]:
        """Beside a metal, only an NEB keeps the ligands as the user's two ends have them."""
        ends, band = self._problem.ends, self.proposals.get(_NEB)
        return (
            band.guesses if band and ends and are_metals(ends.reactant.space.numbers).any() else ()
        )

    def reorder(self, energies: Mapping[Guess, float]) -> Guess:
        """Return the rival to begin with, by their energies at the target level. The rest wait."""
        ranked = sorted(energies, key=lambda one: (one not in self._trusted, energies[one]))
        every = [*ranked, *(one for one in self.first.guesses if one not in ranked)]
        first, *kept = _worth_trying(every, self._problem.settings.refine)
        spared = (one for one in self._waiting if one not in (first, *kept, *self.first.guesses))
        self._waiting = [*kept, *spared]
        return first

    @property
    def upcoming(self) -> Guess | None:
        return next(iter(self._waiting), None)

    @property
    def has_more(self) -> bool:
        return bool(self._waiting or self._untried)

    @property
    def cost(self) -> Cost:
        return sum((proposal.work.cost for proposal in self.proposals.values()), Cost())

    @property
    def is_out_of_time(self) -> bool:
        """If so, no further attempt can begin."""
        return any(proposal.work.is_late for proposal in self.proposals.values())
