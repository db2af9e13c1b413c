"""The molecules at each end of an IRC, one at a time, each in its lowest conformer."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from itertools import permutations

import numpy as np
from ase import Atoms
from threadpoolctl import threadpool_limits

from saddlebench.arrays import Floats
from saddlebench.calls.counted import CountedPrior, CountedSurface
from saddlebench.calls.journal import Journal
from saddlebench.calls.keys import fingerprint
from saddlebench.calls.low_level import open_prior, prior_candidates
from saddlebench.calls.progress import announce
from saddlebench.calls.surfaces import Surfaces
from saddlebench.chemistry.bond_changes import BondChange
from saddlebench.chemistry.bonds import piece_labels
from saddlebench.chemistry.separated import Molecule, Separated, State, likely_states
from saddlebench.chemistry.stereo import Skeleton
from saddlebench.chemistry.thermo import of_an_atom
from saddlebench.errors import InputError, OutOfCalls, OutOfTime
from saddlebench.guesses.conformers import low_conformers
from saddlebench.reactions.drawing import Drawing
from saddlebench.reactions.reaction import is_molecular
from saddlebench.results.record import Descent, Record
from saddlebench.structures import electrons
from saddlebench.structures.structure import Structure
from saddlebench.tasks.minimising import minimised
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.screening import CLOSE, lowest_of
from saddlebench.tasks.store import Store, part_of

_MOST_CONFORMERS = 8
_FEW_ATOMS = 3  # whose full Hessian costs no more than an estimate


class _Failed(Exception):
    pass


def with_separated_molecules(problem: Problem, record: Record, store: Store | None) -> Record:
    if not _is_wanted(problem, record):
        return record
    drawings = problem.reaction.drawings if problem.reaction else (Drawing(), Drawing())
    molecules = _Molecules(problem, store)
    sides = zip(record.descents, drawings, strict=True)
    found = (replace(side, separated=molecules.of(side, drawing)) for side, drawing in sides)
    return replace(record, descents=tuple(found))


def _is_wanted(problem: Problem, record: Record) -> bool:
    """A calculator object may be set up for one system, so it is only used so if that is asked."""
    if not (record.solved and record.descents and is_molecular(problem.structure)):
        return False
    if problem.settings.separate is not None:
        return problem.settings.separate
    space = problem.structure.space
    has_several = any(
        piece_labels(space, side.path[-1].positions).any() for side in record.descents
    )
    is_reaction = bool(problem.ends and problem.ends.differ_in_bonds)
    return isinstance(problem.surface.source, str) and (has_several or is_reaction)


class _Molecules:
    """One that occurs twice is calculated once."""

    def __init__(self, problem: Problem, store: Store | None) -> None:
        self._problem, self._store = problem, store
        self._known: dict[object, Molecule] = {}
        self._calls = self._journals = 0

    def of(self, side: Descent, drawing: Drawing) -> Separated:
        end, settings, before = side.path[-1], self._problem.settings, self._calls
        labels = piece_labels(self._problem.structure.space, end.positions)
        pieces = [_bare(end[labels == label]) for label in np.unique(labels)]
        found, failure = [], ""
        try:
            for piece, state in zip(pieces, self._states(pieces, drawing), strict=True):
                structure = _structure(piece, state)
                known = None
                if len(pieces) == 1:
                    known = Molecule(structure.to_atoms(), side.energy, side.thermo)
                found.append(self._lowest(structure, known))
        except (OutOfCalls, OutOfTime) as error:
            found, failure = [], settings.limit_reached(error)
        except (_Failed, InputError, RuntimeError) as error:  # of the surface, or ASE's line search
            found, failure = [], str(error)
        return Separated(tuple(found), self._calls - before, settings.standard_state, failure)

    def _states(self, pieces: list[Atoms], drawing: Drawing) -> Sequence[State]:
        """As drawn; or else the lowest at the target level of the likely ones."""
        whole, formulas = self._problem.structure, [one.get_chemical_formula() for one in pieces]
        total = whole.charge, whole.multiplicity
        drawn = {
            tuple(state[1:] for state in order)
            for order in permutations(drawing.states[:6])
            if [state[0] for state in order] == formulas
            if sum(state[1] for state in order) == whole.charge
        }
        ways = sorted(drawn) or likely_states([sum(one.numbers.tolist()) for one in pieces], total)
        if len(pieces) == 1:
            return [total]
        if not ways:
            raise _Failed("the charge and spin of each molecule are not clear")
        if len(ways) == 1:
            return ways[0]
        energies = {
            (index, state): self._energy(_structure(pieces[index], state))
            for index, state in sorted({pair for way in ways for pair in enumerate(way)})
        }
        return min(ways, key=lambda way: sum(energies[pair] for pair in enumerate(way)))

    def _energy(self, structure: Structure) -> float:
        with suppress(RuntimeError), self._opened(structure) as (surfaces, *_):
            return surfaces.target(structure.positions).energy
        return np.inf

    def _lowest(self, structure: Structure, known: Molecule | None) -> Molecule:
        """`known` is the same molecule where the IRC ended."""
        skeleton = Skeleton(structure.space, structure.positions)
        marks = zip(skeleton.kinds, map(tuple, skeleton.descriptors.tolist()), strict=True)
        masses = structure.atoms.get_masses().sum().round(1)
        key = tuple(sorted(marks)), structure.charge, structure.multiplicity, masses
        if key not in self._known:
            name = structure.atoms.get_chemical_formula()
            announce(f"{name} by itself, in its lowest conformer")
            starts = self._conformers(structure)
            found = None if known and not starts[1:] else self._relaxed(structure, starts, known)
            if not (kept := [one for one in (known, found) if one]):
                raise _Failed(f"{name} has no minimum by itself")
            self._known[key] = min(kept, key=lambda one: one.energy)
        return min(filter(None, (self._known[key], known)), key=lambda one: one.energy)

    def _conformers(self, structure: Structure) -> list[Floats]:
        """Its own, and then the others that may be the lowest."""
        if len(structure) <= _FEW_ATOMS:
            return [structure.positions]
        with self._low_level(structure) as surface:
            seed = self._problem.settings.seed
            found = low_conformers(structure, surface, CLOSE, seed) if surface else []
        return found[:_MOST_CONFORMERS] or [structure.positions]

    @contextmanager
    def _low_level(self, structure: Structure) -> Iterator[CountedPrior | None]:
        wanted, target = self._problem.low_level, self._problem.surface
        candidates = prior_candidates(wanted, target, structure)
        prior = open_prior(wanted, candidates, target, structure, lambda _: None)
        with threadpool_limits(1), closing(prior.engine) if prior else nullcontext():
            if prior:
                limit = self._problem.settings.max_seconds
                prior.check_time = CountedSurface(
                    prior.engine, structure.space, max_seconds=limit
                ).check_time
            yield prior

    @contextmanager
    def _opened(self, structure: Structure) -> Iterator[tuple[Surfaces, Store | None, str]]:
        problem = self._problem
        problem.surface.check(structure)
        self._journals += 1
        store = part_of(self._store, f"molecule{self._journals}")
        key = fingerprint(structure, problem.method, problem.surface)
        journal = Journal(store.journal("journal"), key) if store else None
        with closing(Surfaces(structure, problem.surface, problem.settings, journal)) as surfaces:
            try:
                surfaces.begin()
                surfaces.limit_threads()
                yield surfaces, store, key
            finally:
                self._calls += surfaces.target.calls

    def _relaxed(
        self, structure: Structure, starts: list[Floats], known: Molecule | None
    ) -> Molecule | None:
        """None if it changes its bonds on the way, or keeps a negative mode."""
        problem = replace(self._problem, structure=structure, ends=None, reaction=None)
        settings = problem.settings
        full = settings.verify_minima or (settings.estimate and len(structure) <= _FEW_ATOMS)
        with self._opened(structure) as (surfaces, store, key):
            if (best := lowest_of(surfaces, starts)) == 0 and known:
                return known
            start = surfaces.target(starts[best])
            if len(structure) == 1:
                thermo = of_an_atom(structure.to_atoms(), start.energy, settings.temperature)
                return Molecule(structure.to_atoms(), start.energy, thermo)
            point, checks = minimised(problem, surfaces, store, key, start, full)
        self._calls += sum(check.calls for check in checks)
        space = structure.space
        if point is None or BondChange.between(space, structure.positions, point.positions).changed:
            return None
        atoms = structure.moved_to(point.positions).to_atoms()
        return Molecule(atoms, point.energy, checks[-1].thermo if checks else None)


def _bare(atoms: Atoms) -> Atoms:
    return Atoms(atoms.numbers, atoms.positions, masses=atoms.arrays.get("masses"))


def _structure(atoms: Atoms, state: State) -> Structure:
    """It may be a lone atom, which no search takes."""
    return Structure(atoms, electrons.resolve_state(atoms, *state, {}))
