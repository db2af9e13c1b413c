"""Relaxing a structure to a checked minimum: the nearest one, or its species' lowest conformer."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import asdict, dataclass, replace

import numpy as np
from ase import Atoms
from threadpoolctl import threadpool_limits

from saddlebench.arrays import Floats
from saddlebench.calls import keys
from saddlebench.calls.cost import Cost
from saddlebench.calls.counted import CountedSurface
from saddlebench.calls.driver import stopped_by
from saddlebench.calls.low_level import open_prior
from saddlebench.calls.progress import announce
from saddlebench.calls.store import Store
from saddlebench.calls.surfaces import Surfaces
from saddlebench.chemistry.species import Species
from saddlebench.contract import Point
from saddlebench.errors import OutOfCalls, OutOfTime, PriorError, SurfaceError
from saddlebench.geometry.space import longest_move
from saddlebench.guesses.conformers import low_conformers
from saddlebench.jobs import outcomes, verdict
from saddlebench.jobs.hessians import Measurement, hessian_at
from saddlebench.jobs.problem import Problem
from saddlebench.methods.descent import descend, move_down
from saddlebench.reactions.stationary import Stationary, species_of
from saddlebench.structures.structure import Structure
from saddlebench.surrogate.levels import parameters_of
from saddlebench.surrogate.path import ModelPath

MOST_ESCAPES = 2
"""From points that turn out to have a negative mode."""
CLOSE = 0.15
"""eV on the low-level method, within which a conformer may be the lowest."""
_SAME_MINIMUM = 1e-3  # eV
_NEAR = 0.8  # Å
_MOST_CONFORMERS = 8
_FEW_ATOMS = 3  # whose full Hessian costs no more than an estimate


@dataclass(frozen=True, eq=False)
class Minimisation:
    outcome: outcomes.Outcome
    cost: Cost
    minimum: Stationary | None = None
    """None unless the forces have converged."""

    @property
    def is_another_point(self) -> bool:
        """Whether it has converged on something that is no minimum of this species."""
        return isinstance(self.outcome, outcomes.OtherMolecule | outcomes.WrongIndex)

    def or_else(self, known: Stationary | None) -> "Minimisation":
        """Take a `known` minimum of the same species in its place, if that is the better one."""
        own = self.minimum
        if known and own and (self.is_another_point or known.energy < own.energy - _SAME_MINIMUM):
            return Minimisation(outcomes.AtAMinimum(), self.cost, known)
        return self

    def as_hand(self, species: Species) -> "Minimisation":
        if self.minimum and self.minimum.hands[0] != species == self.minimum.hands[1]:
            return replace(self, minimum=self.minimum.mirrored())
        return self


def minimise(problem: Problem, store: Store, *, keeps_bonds: bool = False) -> Minimisation:
    """Return the minimum below the problem's structure."""
    with relaxing(problem, store) as surfaces:
        return minimum_from(problem, surfaces, problem.structure.positions, keeps_bonds)


@contextmanager
def relaxing(problem: Problem, store: Store) -> Iterator[Surfaces]:
    key = keys.relaxation(problem.structure, problem.method, problem.surface)
    with closing(Surfaces(problem.structure, problem.surface, problem.settings, store, key)) as own:
        own.limit_threads()
        yield own


def lowest_conformer(
    problem: Problem, store: Store, known: Stationary | None = None, *, from_its_start: bool = False
) -> Minimisation:
    """Return the lowest minimum of a molecule, which all jobs of a benchmark compute only once.

    Its mirror image is the same job. The job that completes it bears its cost.
    `known` is a minimum of it that is checked already.
    `from_its_start` is for a user's own geometry, which may be lower than any that is found.
    """
    structure, settings = problem.structure, problem.settings
    levels = problem.surface, problem.low_levels
    start = structure if from_its_start else None
    hands = [species_of(structure.moved_to(hand * structure.positions)) for hand in (1, -1)]
    key = keys.lowest_conformer(min(hands), *levels, settings, start)
    if key.name in store.in_hand:
        return replace(store.in_hand[key.name], cost=Cost()).as_hand(hands[0]).or_else(known)
    with store.sharing(key) as shared:
        if saved := shared.arrays(key):
            cost = Cost(relaxation=saved["relaxation"], minimum_hessians=saved["minimum_hessians"])
            minimum = Stationary.from_arrays(saved, structure)
            found = Minimisation(
                outcomes.AtAMinimum(), cost if saved["payer"] == store.name else Cost(), minimum
            )
        else:
            found = _lowest_of_its_conformers(problem, shared, key, known)
            if found.minimum and found.outcome.is_solved:
                bill = asdict(found.cost) | {"payer": store.name}
                shared.save_arrays(key, found.minimum.to_arrays() | bill)
    store.in_hand[key.name] = found
    return found.as_hand(hands[0]).or_else(known)


def _lowest_of_its_conformers(
    problem: Problem, store: Store, key: keys.Key, known: Stationary | None
) -> Minimisation:
    """Its conformers are stored first, so that any job can go on with the calls of another."""
    structure = problem.structure
    announce(f"{structure.atoms.get_chemical_formula()} by itself, in its lowest conformer")
    if (saved := store.arrays(keys.conformers(key))) is None:
        try:
            saved = {"conformers": np.array(_conformers(problem)), **structure.atoms.arrays}
        except OutOfTime as error:
            return Minimisation(outcomes.NotRelaxed(stopped_by(error, problem.settings)), Cost())
        store.save_arrays(keys.conformers(key), saved)
    starts = list(saved.pop("conformers"))
    own = known if known and np.array_equal(saved["positions"], known.positions) else None
    if own and len(starts) == 1:
        return Minimisation(outcomes.AtAMinimum(), Cost(), own)
    problem = replace(problem, structure=Structure(Atoms(**saved), structure.state))
    with relaxing(problem, store) as surfaces:
        best = int(energies_of(surfaces, starts).argmin())
        if own and best == 0:
            return Minimisation(outcomes.AtAMinimum(), Cost(relaxation=surfaces.target.calls), own)
        return minimum_from(problem, surfaces, starts[best], keeps_bonds=True).or_else(known)


def _conformers(problem: Problem) -> list[Floats]:
    """Return the molecule's own, and then the others that may be the lowest."""
    structure, settings = problem.structure, problem.settings
    is_rigid = len(structure) <= _FEW_ATOMS
    if is_rigid or not (prior := open_prior(problem.low_level, problem.surface, structure)):
        return [structure.positions]
    with threadpool_limits(1), closing(prior.engine):
        clock = CountedSurface(prior.engine, structure.space, max_seconds=settings.max_seconds)
        prior.check_time = clock.check_time
        return low_conformers(structure, prior, CLOSE, settings.seed)[:_MOST_CONFORMERS]


def energies_of(surfaces: Surfaces, conformers: Sequence[Floats]) -> Floats:
    """Leave the engine on the SCF solution of the lowest. An energy that is not known is infinite.

    Each gets one call at the target level, since xTB often puts close ones out of order.
    """
    if len(conformers) < 2:
        return np.full(len(conformers), np.inf)
    announce(f"Comparing {len(conformers)} conformers on {surfaces.spec.label}")
    energies = np.full(len(conformers), np.inf)
    solutions: dict[int, bytes | None] = {}
    for index, positions in enumerate(conformers):
        with suppress(SurfaceError, OutOfCalls, OutOfTime):  # the next stage meets them again
            surfaces.begin()
            if index and surfaces.structure.multiplicity > 1:
                surfaces.forget_solution()
            energies[index] = surfaces.target(positions).energy
            solutions[index] = surfaces.keep_solution()
    if (solution := solutions.get(int(energies.argmin()))) and not surfaces.is_replaying:
        with suppress(SurfaceError):
            surfaces.engine.restore(solution)
    return energies


def minimum_from(
    problem: Problem, surfaces: Surfaces, start: Floats, keeps_bonds: bool, full: bool | None = None
) -> Minimisation:
    """Relax and check, and go down any negative mode. A small Hessian is `full` by default."""
    structure, settings, hessian_calls = problem.structure, problem.settings, 0
    if full is None:
        full = settings.verify_minima or (settings.estimate and len(structure) <= _FEW_ATOMS)
    check, minimum = Measurement(), None
    try:
        surfaces.begin()
        announce(f"Relaxing on {surfaces.spec.label}")
        point, move = surfaces.target(start), 0 * start
        for escapes in range(MOST_ESCAPES + 1 if len(structure) > 1 else 0):
            if escapes or point.force_norm >= settings.fmax:
                point = _relaxed(problem, surfaces, point, move)
            reached = keys.point_reached(surfaces.key, surfaces.target.calls)
            with surfaces.checking():
                known, lend = _near(surfaces, point), lambda _: nullcontext(surfaces.engine)
                check = hessian_at(problem, surfaces, reached, known, lend, full=full)
            hessian_calls += check.calls
            if escapes == MOST_ESCAPES or (down := way_off(structure, point, check)) is None:
                break
            move = down
        minimum = Stationary(structure, point, check.hessian, surfaces.target.spin_squared(point))
        minimum = minimum.on_solution(surfaces.engine.state())
        outcome = verdict.of_a_minimum(structure, minimum, check.failure, keeps_bonds)
    except (OutOfCalls, OutOfTime, RuntimeError) as error:
        outcome = outcomes.NotRelaxed(stopped_by(error, settings))
    cost = Cost(relaxation=surfaces.target.calls, minimum_hessians=hessian_calls)
    return Minimisation(outcome, cost, minimum)


def way_off(structure: Structure, point: Point, check: Measurement) -> Floats | None:
    """Return the move off a point that should be a minimum, if it has a negative mode."""
    if not ((hessian := check.hessian) and hessian.negative_modes):
        return None
    announce("Going down a negative mode")
    return move_down(structure.space, point, hessian.directions[0], hessian.curvatures[0])


def _relaxed(problem: Problem, surfaces: Surfaces, origin: Point, move: Floats) -> Point:
    """Where the surrogate does not reach the minimum, a plain minimiser goes on."""
    structure, fmax = problem.structure, problem.settings.fmax
    last: Floats = origin.positions + move
    with suppress(PriorError):
        if len(structure) > 2 and (prior := surfaces.low_level(problem.low_level)):
            masses, parameters = structure.atoms.get_masses(), parameters_of(problem.method)
            known = _near(surfaces, origin)
            path = ModelPath(structure.space, masses, known, origin.gradient, prior, parameters)
            for step in path.escape(origin, move, surfaces.target, fmax):
                last = step.point.positions
                if step.is_last:
                    return step.point
    *_, point = descend(structure, last, surfaces.target, fmax)
    return point


def _near(surfaces: Surfaces, point: Point) -> list[Point]:
    """Return the calls in its conformer, with itself last."""
    calls = surfaces.target.points()
    return [*(one for one in calls if longest_move(one.positions - point.positions) < _NEAR), point]
