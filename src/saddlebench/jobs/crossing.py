"""Noticing that the frontier orbitals cross, where a restricted surface has a cusp for a saddle.

The sign is xTB's gap. An unstable Hartree-Fock solution would not do, since most pericyclic saddles
have one.
"""

import re
from dataclasses import replace

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.calls.cost import Cost
from saddlebench.chemistry.ground_states import TRANSITION_METALS
from saddlebench.contract import Step
from saddlebench.engines.xtb import TbliteEngine, frontier_gap
from saddlebench.jobs.problem import Problem
from saddlebench.reactions.ends import Ends
from saddlebench.reactions.reaction import is_molecular

_NEARLY, _CROSSED = 0.7, 0.3  # eV


class OrbitalsCross(Exception):
    """It ends a restricted search, so that the whole job can begin again unrestricted."""

    def __init__(self, step: Step, ends: Ends | None, cost: Cost) -> None:
        self.step, self.ends, self.cost = step, ends, cost

    def unrestricted(self, problem: Problem) -> Problem:
        spec = problem.surface
        name = re.sub(r"^(df-)?", r"\1u", spec.source.strip().lower(), count=1)
        surface = replace(spec, source=name, model=replace(spec.model, reference="u"))
        remark = f"the frontier orbitals cross, so all is computed unrestricted, with {name}"
        changes = {"surface": surface, "crossing": self.step, "ends": self.ends or problem.ends}
        return replace(problem, **changes, spent=self.cost, remarks=(*problem.remarks, remark))  # type: ignore[arg-type]


def should_go_unrestricted(problem: Problem, positions: Floats) -> bool:
    """A level that begins with `r` stays restricted."""
    spec = problem.surface
    may = spec.engine.breaks_symmetry and not spec.model.reference and problem.may_change_level
    return may and _gap(problem, positions) < _NEARLY


def is_on_a_cusp(problem: Problem, positions: Floats) -> bool:
    """Of a user's calculator it is not known whether it is restricted."""
    spec = problem.surface
    is_restricted = spec.model.reference != "u" if spec.model.basis else spec.engine is TbliteEngine
    return is_restricted and _gap(problem, positions) < _CROSSED


def _gap(problem: Problem, positions: Floats) -> float:
    """The d orbitals of a metal lie close together in any case."""
    structure, spec = problem.structure, problem.surface
    has_metal = np.isin(structure.atoms.numbers, TRANSITION_METALS).any()
    if (
        not problem.is_watched
        or structure.multiplicity > 1
        or has_metal
        or not is_molecular(structure)
    ):
        return np.inf
    method = spec.model.method if spec.engine is TbliteEngine else "gfn2"
    return frontier_gap(structure.moved_to(positions), method)
