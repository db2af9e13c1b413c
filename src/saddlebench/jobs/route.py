"""Joining two ends: by one step, or else by going on from each intermediate."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise

from saddlebench.calls.cost import Cost
from saddlebench.calls.progress import Progress, announce
from saddlebench.chemistry.bonds import piece_names
from saddlebench.errors import InputError
from saddlebench.jobs import outcomes, verdict
from saddlebench.jobs.attempts import Attempt, Result
from saddlebench.jobs.crossing import OrbitalsCross
from saddlebench.jobs.search import SaddleSearch
from saddlebench.reactions.ends import ROLES, Ends
from saddlebench.reactions.reaction import Reaction, is_molecular, onward
from saddlebench.reactions.stationary import Branch, ElementaryStep

_MOST_LEVELS = 3
LOWER = 0.05  # eV, by which a route in steps must beat a single one

OnStep = Callable[[Progress], None]
Legs = dict[int, Reaction]
"""From the minimum on a side of a saddle to the end that it still falls short of."""


@dataclass(frozen=True, eq=False)
class Route:
    """All that a search has found. It has several steps only if they join its two ends."""

    top: Result
    """The highest step."""
    branches: tuple[Branch, ...]
    """From that saddle over all other steps to the two ends, if its IRC was followed."""
    outcome: outcomes.Outcome
    cost: Cost
    chosen: Attempt
    """The attempt of the first search that it comes from."""
    steps: tuple["Route", ...] = ()
    """Each by itself, from the reactant on, if there are several."""

    @classmethod
    def of(cls, result: Result, cost: Cost, chosen: Attempt) -> "Route":
        return cls(
            result, result.step.branches if result.step else (), result.outcome, cost, chosen
        )

    @property
    def step(self) -> ElementaryStep:
        assert self.top.step is not None
        return self.top.step

    @property
    def intermediates(self) -> list[Branch]:
        """Between each two steps, the lower of the two minima at which their IRCs end."""
        meeting = ((one.branches[1], other.branches[0]) for one, other in pairwise(self.steps))
        return [min(pair, key=lambda branch: branch.end.energy) for pair in meeting]

    def turned(self) -> "Route":
        """For a single step."""
        return Route.of(replace(self.top, step=self.step.turned()), self.cost, self.chosen)


def route_of(search: SaddleSearch, on_step: OnStep, level: int = 1) -> Route:
    """Check a search that has ended, and return the lowest route that joins its ends.

    That may go by way of the minima of a saddle that does not join them by itself.
    """
    stepwise = None
    while True:
        best = search.attempts.best
        route = Route.of(search.judged(best), search.cost, best)
        ceiling = route.step.saddle.energy - LOWER if route.outcome.matches_ends else math.inf
        ways = [
            (legs, one)
            for one in search.attempts.made
            if one.judged and not one.is_dead_end and (legs := _legs(one.judged))
            if one.last.point.energy < ceiling
        ]
        if route.outcome.matches_ends is None or level > _MOST_LEVELS or not ways:
            break
        legs, attempt = min(ways, key=lambda way: (len(way[0]), way[1].last.point.energy))
        try:
            stepwise = _in_steps(search, attempt, legs, route.cost.search, on_step, level)
        except OrbitalsCross as crossing:
            if route.outcome.matches_ends:
                return replace(route, cost=route.cost + crossing.cost)
            raise OrbitalsCross(crossing.step, None, route.cost + crossing.cost) from None
        search.charge(stepwise.cost)
        if stepwise.outcome.matches_ends and stepwise.step.saddle.energy < ceiling:
            return replace(stepwise, cost=search.cost)
        if not attempt.is_halfway:
            break
        attempt.is_dead_end = True  # The search stopped for it, and may have other guesses.
        if search.begins_another():
            search.run_attempts(on_step)
    chosen = route if route.outcome.matches_ends else stepwise or route
    return replace(chosen, cost=search.cost)


def _in_steps(
    search: SaddleSearch, attempt: Attempt, legs: Legs, calls: int, on_step: OnStep, level: int
) -> Route:
    """Its cost is that of the `legs` alone, which come after so many `calls`."""
    route = Route.of(search.judged(attempt), Cost(), attempt)
    steps, cost, further = [replace(route, cost=search.cost)], Cost(), []
    reached = [branch.reached for branch in route.branches]
    for side, leg in legs.items():
        try:
            part = _searched(search, side, leg, calls + cost.search, on_step, level)
        except OrbitalsCross as crossing:
            raise OrbitalsCross(crossing.step, None, crossing.cost + cost) from None
        cost += part.cost
        if not part.outcome.matches_ends:
            assert isinstance(route.outcome, outcomes.OtherEnds)
            return replace(route, cost=cost, outcome=replace(route.outcome, unreached=ROLES[side]))
        own = list(part.steps or [part])
        steps = [*steps, *own] if side else [*(one.turned() for one in own[::-1]), *steps]
        reached[side] = part.branches[1].reached._replace(role=ROLES[side])
        further.append(part.outcome)
    top = max(range(len(steps)), key=lambda index: steps[index].step.saddle.energy)
    back = [branch for one in steps[:top][::-1] for branch in one.branches[::-1]]
    on = [branch for one in steps[top + 1 :] for branch in one.branches]
    branches = tuple(
        replace(_chained([first, *rest]), reached=end)
        for first, rest, end in zip(steps[top].branches, (back, on), reached, strict=True)
    )
    outcome = verdict.of_a_route(further, len(steps), top + 1)
    return Route(steps[top].top, branches, outcome, cost, attempt, tuple(steps))


def _legs(result: Result) -> Legs:
    """Each must have fewer bonds to change than the whole, or the search could go in circles.

    Between conformers, one side must have reached its end.
    """
    ends, step = result.problem.ends, result.step
    is_short = isinstance(result.outcome, outcomes.OtherEnds)
    if not (ends and step and is_short) or ends.reactant.periodic:
        return {}
    reacts = bool(step.path_change.changed)
    reached = [branch for branch in step.branches if branch.reached.role]
    is_next_conformer = is_molecular(ends.reactant) and len(reached) == 1
    if reacts != ends.differ_in_bonds or not (reacts or is_next_conformer):
        return {}
    try:
        legs = {
            side: onward(ends, branch.end.positions, role)
            for side, (branch, role) in enumerate(zip(step.branches, ROLES, strict=True))
            if branch.reached.role != role
        }
    except InputError:
        return {}
    left = (_size(leg.mappings[0]) for leg in legs.values())
    return legs if not reacts or all((0, 0) < size < _size(ends) for size in left) else {}


def _size(ends: Ends) -> tuple[int, int]:
    """Count the bonds that change among the non-metals, and then all."""
    own = ends.change.among_nonmetals(ends.reactant.space.numbers)
    return len(own.changed), len(ends.change.changed)


def _searched(
    search: SaddleSearch, side: int, leg: Reaction, calls: int, on_step: OnStep, level: int
) -> Route:
    """Search one leg, with what the earlier `calls` have left of the limit."""
    first, settings = leg.mappings[0], search.problem.settings
    names = piece_names(first.reactant.space, first.reactant.positions)
    announce(f"The IRC stops at an intermediate, {names}. On from there to the {ROLES[side]}")
    strategy = "neb" if settings.strategy == "neb" else "auto"
    settings = replace(settings, max_calls=max(1, settings.max_calls - calls), strategy=strategy)
    problem = replace(search.problem, structure=first.reactant, ends=first, reaction=leg)
    problem = replace(problem, settings=settings, crossing=None, spent=Cost())

    def counting_on(progress: Progress) -> None:
        on_step(replace(progress, pes_calls=progress.pes_calls + calls))

    with closing(SaddleSearch(problem, search.store)) as further:
        further.run(counting_on)
        return route_of(further, counting_on, level + 1)


def _chained(way: Sequence[Branch]) -> Branch:
    """Go down the first, up the second, down the third, and so on."""
    path = way[0].path
    for up, down in zip(way[1::2], way[2::2], strict=True):
        path += up.path[::-1] + down.path[1:]
    return replace(way[-1], path=path, cost=sum((branch.cost for branch in way), Cost()))
