"""The ways to guess a saddle, in the order in which a task tries them. A new one is one entry."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from saddlebench.errors import InputError, unknown_name
from saddlebench.reactions.reaction import is_molecular
from saddlebench.tasks import graph_guesses, neb, scan_guess
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.proposal import Cost, Guess, Proposal
from saddlebench.tasks.screening import CLOSE
from saddlebench.tasks.store import Store

_SPARE_GUESSES = 3  # of one strategy, beyond those that the user wants refined
_RIVALS = 3


@dataclass(frozen=True)
class Strategy:
    name: str
    suits: Callable[[Problem], bool]
    propose: Callable[[Problem, Path | None, Path | None], Proposal]
    """It is given its own file, and one in which a benchmark may have done the work already."""
    file: str = ""
    goes_first: Callable[[Problem], bool] = lambda _: False


def _from_the_start(problem: Problem, file: Path | None, shared: Path | None) -> Proposal:
    return Proposal([Guess(problem.structure.positions, problem.direction)])


def _has_a_guess(problem: Problem) -> bool:
    return bool(problem.ends and problem.ends.guess is not None)


def _changes_bonds(problem: Problem) -> bool:
    return bool(problem.ends and problem.ends.differ_in_bonds and is_molecular(problem.structure))


def _is_on_one_path(problem: Problem) -> bool:
    return bool(problem.reaction and problem.reaction.on_one_path)


STRATEGIES = (
    Strategy("start", lambda problem: not (problem.ends or problem.scan), _from_the_start),
    Strategy("scan", lambda problem: bool(problem.scan), scan_guess.from_a_scan, "scan"),
    Strategy("guess", _has_a_guess, neb.from_the_users_guess, goes_first=_has_a_guess),
    Strategy("graph", _changes_bonds, graph_guesses.from_the_graph, "guesses"),
    Strategy("neb", lambda problem: bool(problem.ends), neb.from_an_neb, "band", _is_on_one_path),
)


def strategies_for(problem: Problem, bands: tuple[Path | None, ...] = ()) -> list[Strategy]:
    """`bands` may hold the NEB of an earlier release."""
    suited = [strategy for strategy in STRATEGIES if strategy.suits(problem)]
    if (wanted := problem.settings.strategy) != "auto":
        if wanted not in (names := [strategy.name for strategy in STRATEGIES]):
            raise unknown_name("strategy", str(wanted), ["auto", *names])
        if not (chosen := [strategy for strategy in suited if strategy.name == wanted]):
            usable = " or ".join(strategy.name for strategy in suited)
            raise InputError(f"The strategy {wanted} does not suit this input. Use {usable}.")
        return chosen
    resumed = bool(problem.ends) and any(neb.was_the_only_strategy(problem, one) for one in bands)
    return sorted(
        suited, key=lambda one: not (one.goes_first(problem) or (resumed and one.name == "neb"))
    )


def _worth_trying(guesses: Sequence[Guess], wanted: int) -> list[Guess]:
    """Where two of a kind have failed, a third would too."""
    kept = [guesses[0], *(one for one in guesses[1:] if one.barrier is not None)][:wanted]
    for guess in (one for one in guesses if one not in kept):
        if sum(map(guess.is_like, kept)) < 2:
            kept.append(guess)
    return kept[: wanted + _SPARE_GUESSES]


class Guesses(Iterator[Guess]):
    """A strategy does its work only when the guesses before it are used up."""

    def __init__(self, problem: Problem, store: Store | None, shared: Path | None) -> None:
        self._problem, self._store, self._shared = problem, store, shared
        self._strategies = strategies_for(
            problem, (shared, store.frames("band") if store else None)
        )
        self._waiting: list[Guess] = []
        self.proposals: dict[Strategy, Proposal] = {}

    def __next__(self) -> Guess:
        if not self._waiting:
            if len(self.proposals) == len(self._strategies):
                raise StopIteration
            strategy = self._strategies[len(self.proposals)]
            file = self._store.frames(strategy.file) if self._store and strategy.file else None
            self.proposals[strategy] = found = strategy.propose(self._problem, file, self._shared)
            self._waiting = _worth_trying(found.guesses, self._problem.settings.refine)
        return self._waiting.pop(0)

    @property
    def first(self) -> Proposal:
        return next(iter(self.proposals.values()))

    @property
    def rivals(self) -> list[Guess]:
        """The first guess, and those that the low-level method cannot tell from it."""
        first, *others = self.first.guesses
        if first.barrier is None or self._problem.settings.refine > 1:
            return [first]
        close = (one for one in others if one.is_like(first) and one.barrier is not None)
        return [first, *(one for one in close if (one.barrier or 0) < first.barrier + CLOSE)][
            :_RIVALS
        ]

    def prefer(self, rival: Guess) -> None:
        """Take it as the first guess."""
        others = (one for one in self.first.guesses if one is not rival)
        self._waiting = _worth_trying([rival, *others], 1)[1:]

    @property
    def has_more_alike(self) -> bool:
        """Whether the next is of the same strategy."""
        return bool(self._waiting)

    @property
    def has_more(self) -> bool:
        return self.has_more_alike or len(self.proposals) < len(self._strategies)

    @property
    def cost(self) -> Cost:
        costs = [proposal.cost for proposal in self.proposals.values()]
        return Cost(
            next((cost.prior for cost in costs if cost.prior), ""),
            sum(cost.calls for cost in costs),
            sum(cost.seconds for cost in costs),
            any(cost.out_of_time for cost in costs),
            sum(cost.target_calls for cost in costs),
        )
