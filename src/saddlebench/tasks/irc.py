"""The check of what a saddle joins: the IRC down each side, and which end each side is."""

from dataclasses import replace

import numpy as np
from ase import Atoms

from saddlebench.reactions.ends import ROLES, Ends
from saddlebench.results.record import SIDES, Record
from saddlebench.tasks.descents import Descents
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.saddle import Saddle
from saddlebench.tasks.summary import forwards, joined
from saddlebench.tasks.verdict import mode_change, path_change

_SAME_MODE = 0.5  # overlap


def is_needed(problem: Problem, record: Record) -> bool:
    """Unless the user has said, it runs where nothing else shows that the reaction is theirs."""
    if problem.settings.connect is not None:
        return problem.settings.connect
    if problem.bonds and record.kind != "fell_apart":
        return not problem.bonds.is_part_of(mode_change(record))
    return problem.ends is not None


def connected(saddle: Saddle, record: Record) -> Record:
    """Add both descents. With two ends, `reverse` is the side of the reactant."""
    assert record.mode is not None
    # The method's own mode keeps these journals valid when a Hessian is asked for later.
    mode, hessian_calls = forwards(saddle.start, saddle.point.positions, saddle.last.mode), 0
    began_on_the_hessian = saddle.has_journal("connect-reverse", record.verify_calls, "path")
    if began_on_the_hessian or abs(np.vdot(mode, record.mode)) < _SAME_MODE:
        mode, hessian_calls = record.mode, record.verify_calls
    if np.vdot(mode, record.mode) < 0:
        record = turned(record)
    record = replace(record, descents=tuple(Descents(saddle, mode, (hessian_calls, "path"))))
    return _named(saddle.problem, record)


def _named(problem: Problem, record: Record) -> Record:
    if not (ends := problem.ends):
        return record
    record = _with_ends(ends, record)
    if ends.differ_in_bonds and problem.structure.space.floating and _roles(record) < set(ROLES):
        # From a reactant without a hand, a search finds either hand of the product.
        image = _with_ends(ends, _mirrored(problem, record))
        record = max(record, image, key=lambda one: len(_roles(one)))
    roles = [side.role for side in record.descents]
    if sum(map(str.__eq__, roles, ROLES[::-1])) > sum(map(str.__eq__, roles, ROLES)):
        record = turned(record)
    named = (replace(side, name=role) for side, role in zip(record.descents, ROLES, strict=True))
    record, space = replace(record, descents=tuple(named)), problem.structure.space
    if not ends.differ_in_bonds or any(side.failure for side in record.descents):
        return record
    formed, broken = path_change(space, record).names(space)  # which says more than the mode
    return replace(record, bonds_formed=formed, bonds_broken=broken)


def _with_ends(ends: Ends, record: Record) -> Record:
    reached = (
        replace(side, end="" if side.failure else ends.which_end(side.path[-1].positions))
        for side in record.descents
    )
    return replace(record, descents=tuple(reached))


def _roles(record: Record) -> set[str]:
    return {side.role for side in record.descents if side.role}


def _mirrored(problem: Problem, record: Record) -> Record:
    def image(atoms: Atoms) -> Atoms:
        forces, energy = atoms.get_forces(), atoms.get_potential_energy()
        frame = problem.structure.frame(-atoms.positions, energy, forces)
        frame.info |= atoms.info
        return frame

    assert record.atoms is not None and record.mode is not None
    return replace(
        record,
        atoms=image(record.atoms),
        mode=-record.mode,
        descents=tuple(replace(one, path=list(map(image, one.path))) for one in record.descents),
        message=joined(record.message, "the saddle that was found is given as its mirror image"),
    )


def turned(record: Record) -> Record:
    """Return the same saddle, crossed the other way."""
    assert record.mode is not None
    sides = zip(record.descents[::-1], SIDES, strict=False)
    return replace(
        record,
        mode=-record.mode,
        bonds_formed=record.bonds_broken,
        bonds_broken=record.bonds_formed,
        descents=tuple(replace(descent, side=side, name=side) for descent, side in sides),
    )
