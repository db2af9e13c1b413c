"""From a route and its molecules to their profile, with the mirror images that count in it."""

from collections.abc import Sequence
from functools import cached_property
from itertools import starmap, zip_longest

from saddlebench.jobs.problem import Problem
from saddlebench.jobs.route import Route
from saddlebench.jobs.separation import Molecules
from saddlebench.reactions.profile import Conditions, Molecule, Profile, Separated, Well
from saddlebench.reactions.stationary import Stationary


class Hands:
    """Which mirror images of a route count in its free energies.

    If one of its minima is achiral, the route is taken in both hands, and a chiral product is the
    racemate. Between two enantiomers, both hands of a saddle lead from the one to the other.
    """

    def __init__(self, route: Route) -> None:
        is_joined = route.branches and all(branch.has_minimum for branch in route.branches)
        self._minima = [one.end for one in (*route.branches, *route.intermediates) if is_joined]

    @cached_property
    def of_minima(self) -> bool | None:
        """None leaves it to each point."""
        is_molecule = self._minima and self._minima[0].system.space.floating
        return any(minimum.is_achiral for minimum in self._minima) if is_molecule else None

    @property
    def of_saddles(self) -> bool | None:
        if self.of_minima is False:
            return self._minima[0].hands[0] == self._minima[1].hands[1]
        return self.of_minima


def conditions_of(problem: Problem) -> Conditions:
    settings = problem.settings
    return Conditions(settings.temperature, settings.standard_state, settings.frequency_scale)


def profile_of(problem: Problem, route: Route, found: Sequence[Molecules]) -> Profile:
    conditions, hands = conditions_of(problem), Hands(route)

    def well(together: Stationary | None, own: Molecules | None) -> Well:
        whole = Molecule(together, conditions, hands.of_minima) if together else None
        if own is None:
            return Well(whole)
        # A racemate counts twice as a whole, and so in the first of its chiral molecules only.
        chiral = (one for one in own.minima if not one.is_achiral)
        is_racemic = hands.of_minima and together and not together.is_achiral
        twice = next(chiral, None) if is_racemic else None
        molecules = (
            Molecule(one, conditions, one is twice or None, ground.origin)
            for one, ground in zip(own.minima, own.ground_states, strict=True)
        )
        return Well(whole, Separated(tuple(molecules), own.cost.after_the_search, own.failure))

    ends = [one.end for one in (*route.branches[:1], *route.intermediates, *route.branches[1:])]
    wells = starmap(well, zip_longest(ends, found))
    steps = [one.step for one in route.steps or [route] if one.top.step]
    saddles = (Molecule(step.saddle, conditions, hands.of_saddles) for step in steps)
    return Profile(tuple(wells), tuple(saddles), conditions, problem.surface.label)


def profile_of_a_minimum(problem: Problem, minimum: Stationary) -> Profile:
    conditions = conditions_of(problem)
    return Profile((Well(Molecule(minimum, conditions)),), (), conditions, problem.surface.label)
