"""The molecules of each minimum along a route, one at a time, each in its lowest conformer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from saddlebench.arrays import Floats
from saddlebench.calls.cost import Cost
from saddlebench.calls.store import Store
from saddlebench.chemistry.bonds import piece_labels
from saddlebench.errors import InputError, OutOfCalls, OutOfTime
from saddlebench.jobs import outcomes, states
from saddlebench.jobs.minimise import lowest_conformer
from saddlebench.jobs.problem import Problem
from saddlebench.jobs.route import Route
from saddlebench.reactions.drawing import Drawing
from saddlebench.reactions.reaction import is_molecular
from saddlebench.reactions.stationary import Branch, Stationary
from saddlebench.structures import spins
from saddlebench.structures.spins import Piece


@dataclass(frozen=True, eq=False)
class Molecules:
    """Those of one minimum. There are none if one of them has failed."""

    minima: tuple[Stationary, ...]
    cost: Cost
    failure: str = ""
    ground_states: tuple[Piece, ...] = ()
    """For each, what is known of its ground state, which it need not be in."""
    remarks: tuple[str, ...] = ()


def separated_molecules(problem: Problem, route: Route, store: Store) -> list[Molecules]:
    """Return them for the first minimum, each intermediate and the last; or for none.

    With no barrier they are those of the user's two ends, and give only the reaction energy.
    """
    first, last = problem.reaction.drawings if problem.reaction else (Drawing(), Drawing())
    if not _is_wanted(problem, route):
        return []
    if problem.ends and isinstance(route.outcome, outcomes.NoBarrier):
        plain = replace(problem.settings, estimate=False, verify_minima=False)
        plain = problem.settings if problem.is_benchmarked else plain  # to share a mechanism's
        ends = zip((problem.structure.positions, problem.ends.product), (first, last), strict=True)
        return [_molecules(replace(problem, settings=plain), store, *end) for end in ends]
    minima = [route.branches[0], *route.intermediates, route.branches[1]]
    drawings = [first, *(Drawing() for _ in route.intermediates), last]
    places = [branch.end.positions for branch in minima]
    for side in (0, -1):
        if problem.ends and (reached := minima[side].reached).contacts:
            places[side] = problem.ends.by_role[reached.role].positions  # free of the metal
    return [_molecules(problem, store, *own) for own in zip(places, drawings, minima, strict=True)]


def _is_wanted(problem: Problem, route: Route) -> bool:
    """A calculator object may be set up for one system, so it is only used so if that is asked."""
    is_joined = route.outcome.is_solved and route.branches
    if not (is_joined or isinstance(route.outcome, outcomes.NoBarrier)):
        return False
    if not is_molecular(problem.structure) or problem.settings.separate is not None:
        return is_molecular(problem.structure) and bool(problem.settings.separate)
    space = problem.structure.space
    has_several = any(piece_labels(space, side.end.positions).any() for side in route.branches)
    is_reaction = bool(problem.ends and problem.ends.changes_the_molecule)
    return isinstance(problem.surface.source, str) and (has_several or is_reaction)


def _molecules(
    problem: Problem, store: Store, positions: Floats, drawing: Drawing, irc: Branch | None = None
) -> Molecules:
    whole, costs = problem.structure.moved_to(positions), [Cost()]
    minima, ground_states, remarks = [], [], []
    is_stated = whole.state.multiplicity_from in ("argument", "structure")
    try:
        ways = spins.states_of(spins.side_of(whole, drawing.states), whole.multiplicity)
        way = _lowest_way(problem, store, ways, costs)
        for piece, multiplicity in way:
            problem.surface.check(molecule := piece.in_state(multiplicity))
            is_checked = irc and len(way) == 1 and not irc.hessian_failure
            known = replace(irc.end, system=molecule) if irc and is_checked else None
            found = lowest_conformer(problem.of_molecule(molecule), store, known)
            costs.append(found.cost)
            if found.minimum is None or found.is_another_point:
                formula, why = (
                    piece.atoms.get_chemical_formula(),
                    found.outcome.in_words(molecule.space),
                )
                raise InputError(f"{formula} has no minimum by itself ({why})")
            if piece.origin == "open" and problem.compares_spins and not is_stated:
                comparison = states.compare(problem, store, piece)
                piece, costs = comparison.lowest, [*costs, comparison.cost]
                remarks.append(str(comparison))
            minima.append(found.minimum)
            ground_states.append(piece)
    except (InputError, OutOfCalls, OutOfTime) as error:
        is_limit = not isinstance(error, InputError)
        failure = problem.settings.limit_reached(error) if is_limit else str(error)  # type: ignore[arg-type]
        return Molecules((), sum(costs, Cost()), failure)
    return Molecules(tuple(minima), sum(costs, Cost()), "", tuple(ground_states), tuple(remarks))


def _lowest_way(
    problem: Problem, store: Store, ways: Sequence[Sequence[tuple[Piece, int]]], costs: list[Cost]
) -> Sequence[tuple[Piece, int]]:
    """Where several charges and spins are likely, one call for each molecule and state decides."""
    energies: dict[tuple[int, int, int], float] = {}

    def energy(index: int, piece: Piece, multiplicity: int) -> float:
        if (state := (index, piece.charge, multiplicity)) not in energies:
            energies[state], cost = states.single_point(
                problem, store, piece.in_state(multiplicity)
            )
            costs.append(cost)
        return energies[state]

    if len(ways) == 1:
        return ways[0]
    return min(ways, key=lambda way: sum(energy(at, *one) for at, one in enumerate(way)))
