"""The molecules at each end of an IRC, one at a time, each in its lowest conformer."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from saddlebench.calls import keys
from saddlebench.calls.cost import Cost
from saddlebench.calls.store import Store
from saddlebench.calls.surfaces import Surfaces
from saddlebench.chemistry.bonds import piece_labels
from saddlebench.chemistry.species import Species
from saddlebench.errors import InputError, OutOfCalls, OutOfTime
from saddlebench.jobs.minimise import Minimisation, lowest_conformer, species_of
from saddlebench.jobs.problem import Problem
from saddlebench.jobs.route import Route
from saddlebench.reactions.drawing import Drawing
from saddlebench.reactions.reaction import is_molecular
from saddlebench.reactions.stationary import Branch, Stationary
from saddlebench.structures.electrons import ChargeAndSpin, states_of_molecules
from saddlebench.structures.structure import Structure


@dataclass(frozen=True, eq=False)
class Molecules:
    """Those of one side. There are none if one of them has failed."""

    minima: tuple[Stationary, ...]
    cost: Cost
    failure: str = ""


def separated_molecules(problem: Problem, route: Route, store: Store) -> list[Molecules]:
    """Return them for the reverse and the forward side, or nothing if they are not wanted."""
    if not _is_wanted(problem, route):
        return []
    drawings = problem.reaction.drawings if problem.reaction else (Drawing(), Drawing())
    separator = _Separator(problem, store)
    return [separator.molecules_of(*side) for side in zip(route.branches, drawings, strict=True)]


def _is_wanted(problem: Problem, route: Route) -> bool:
    """A calculator object may be set up for one system, so it is only used so if that is asked."""
    if not (route.outcome.is_solved and route.branches and is_molecular(problem.structure)):
        return False
    if problem.settings.separate is not None:
        return problem.settings.separate
    space = problem.structure.space
    has_several = any(piece_labels(space, side.end.positions).any() for side in route.branches)
    is_reaction = bool(problem.ends and problem.ends.differ_in_bonds)
    return isinstance(problem.surface.source, str) and (has_several or is_reaction)


class _Separator:
    """It remembers each species, so that one which occurs twice is calculated and counted once."""

    def __init__(self, problem: Problem, store: Store) -> None:
        self._problem, self._store, self._cost = problem, store, Cost()
        self._found: dict[Species, Minimisation] = {}

    def molecules_of(self, branch: Branch, drawing: Drawing) -> Molecules:
        whole, end = self._problem.structure, branch.end
        atoms, labels = (
            whole.moved_to(end.positions).atoms,
            piece_labels(whole.space, end.positions),
        )
        pieces = [atoms[labels == label] for label in np.unique(labels)]
        minima, failure, self._cost = [], "", Cost()
        try:
            for piece, state in zip(pieces, self._states(pieces, drawing), strict=True):
                structure = Structure.molecule(piece, *state)
                is_checked = len(pieces) == 1 and not branch.hessian_failure
                found = self._lowest(
                    structure, replace(end, system=structure) if is_checked else None
                )
                if found.minimum is None or found.is_another_point:
                    reason = found.outcome.in_words(structure.space)
                    failure = f"{piece.get_chemical_formula()} has no minimum by itself ({reason})"
                    break
                minima.append(found.minimum)
        except InputError as error:
            failure = str(error)
        except (OutOfCalls, OutOfTime) as error:
            failure = self._problem.settings.limit_reached(error)
        return Molecules(() if failure else tuple(minima), self._cost, failure)

    def _states(self, pieces: list[Atoms], drawing: Drawing) -> Sequence[ChargeAndSpin]:
        """Where several are likely, take those that are the lowest at the target level."""
        ways = states_of_molecules(pieces, self._problem.structure.state, drawing.states)
        if len(ways) == 1:
            return ways[0]
        energies = {
            (index, state): self._energy(Structure.molecule(pieces[index], *state))
            for index, state in sorted({pair for way in ways for pair in enumerate(way)})
        }
        return min(ways, key=lambda way: sum(energies[pair] for pair in enumerate(way)))

    def _energy(self, structure: Structure) -> float:
        problem, energy = self._problem, np.inf
        problem.surface.check(structure)
        key = keys.single_point(structure, problem.method, problem.surface)
        surfaces = Surfaces(structure, problem.surface, problem.settings, self._store, key)
        with closing(surfaces), suppress(RuntimeError):
            surfaces.limit_threads()
            energy = surfaces.target(structure.positions).energy
        self._cost += Cost(relaxation=surfaces.target.calls)
        return energy

    def _lowest(self, structure: Structure, known: Stationary | None) -> Minimisation:
        """`known` is the same molecule where the IRC ended."""
        if (species := species_of(structure)) not in self._found:
            self._problem.surface.check(structure)
            problem = replace(self._problem, structure=structure, ends=None, reaction=None)
            self._found[species] = lowest_conformer(problem, self._store, known)
            self._cost += self._found[species].cost
        return self._found[species].or_else(known)
