"""Comparing the multiplicities of a molecule at the target level, where none is known."""

from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from saddlebench.calls import keys
from saddlebench.calls.cost import Cost
from saddlebench.calls.progress import announce
from saddlebench.calls.store import Store
from saddlebench.calls.surfaces import Surfaces
from saddlebench.errors import InputError
from saddlebench.jobs.minimise import lowest_conformer
from saddlebench.jobs.problem import Problem
from saddlebench.structures import spins
from saddlebench.structures.spins import Piece
from saddlebench.structures.structure import Structure

FORBIDDEN = "the reaction is spin-forbidden: the ground states of its two sides differ in spin"


@dataclass(frozen=True, eq=False)
class Comparison:
    piece: Piece
    energies: Mapping[int, float]
    """By multiplicity, in eV. One that has failed is left out."""
    cost: Cost

    @property
    def lowest(self) -> Piece:
        """The molecule with the one candidate that has won."""
        best = min(self.energies, key=self.energies.__getitem__, default=self.piece.candidates[0])
        return replace(self.piece, candidates=(best,), origin="compared")

    def __str__(self) -> str:
        (best,), formula = self.lowest.candidates, self.piece.atoms.get_chemical_formula()
        others = [
            f"{self.energies[one] - self.energies[best]:.2f} eV below multiplicity {one}"
            if one in self.energies
            else f"and multiplicity {one} could not be computed"
            for one in self.piece.candidates
            if one != best
        ]
        return f"{formula} is lowest with multiplicity {best}, {', '.join(others)}"


def in_lowest_state(problem: Problem, store: Store, *, is_saddle: bool = True) -> Problem:
    """Return the problem with its spin decided, and with a remark on how and at what cost."""
    structure, sides = problem.structure, problem.sides
    compared: list[Comparison] = []

    def decided(piece: Piece) -> Piece:
        if piece.origin != "open":
            return piece
        compared.append(compare(problem, store, piece, relaxed=bool(sides) or not is_saddle))
        return compared[-1].lowest

    if structure.state.multiplicity_from == "open" and problem.compares_spins:
        own = sides or [[(Piece.of(structure.atoms, structure.charge, is_saddle=is_saddle),)]]
        own = [[tuple(map(decided, way)) for way in side] for side in own]
        total = spins.total_of(own, is_drawn=True)
        assert total is not None
        problem, sides = problem.with_multiplicity(total[0], "compared"), own if sides else []
    remarks = [*dict.fromkeys(map(str, compared))]
    remarks += [FORBIDDEN] * bool(sides and spins.is_forbidden(sides))
    for remark in remarks:
        announce(remark[0].upper() + remark[1:])
    calls = sum(one.cost.after_the_search for one in compared)
    return replace(problem, remarks=tuple(remarks), spent=Cost(spins=calls))


def compare(problem: Problem, store: Store, piece: Piece, *, relaxed: bool = True) -> Comparison:
    """Each state is `relaxed` to its lowest conformer, or else gets one call where it is."""
    formula, listed = piece.atoms.get_chemical_formula(), ", ".join(map(str, piece.candidates))
    announce(f"Comparing the multiplicities {listed} of {formula}")
    energies: dict[int, float] = {}
    cost = Cost()
    for multiplicity in piece.candidates:
        with suppress(InputError):  # as when the level is restricted
            problem.surface.check(molecule := piece.in_state(multiplicity))
            if relaxed:
                found = lowest_conformer(problem.of_molecule(molecule), store)
                energy, own = found.minimum.energy if found.minimum else np.inf, found.cost
            else:
                energy, own = single_point(problem, store, molecule)
            energies |= {multiplicity: energy} if energy < np.inf else {}
            cost += own
    return Comparison(piece, energies, cost)


def single_point(problem: Problem, store: Store, structure: Structure) -> tuple[float, Cost]:
    """The energy is infinite if the call fails."""
    problem.surface.check(structure)
    key, energy = keys.single_point(structure, problem.method, problem.surface), np.inf
    surfaces = Surfaces(structure, problem.surface, problem.settings, store, key)
    with closing(surfaces), suppress(RuntimeError):
        surfaces.limit_threads()
        energy = surfaces.target(structure.positions).energy
    return energy, Cost(relaxation=surfaces.target.calls)
