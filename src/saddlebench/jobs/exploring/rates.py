"""The rate over a saddle, by harmonic transition state theory with quantised vibrations."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
from ase import units

from saddlebench.arrays import Floats
from saddlebench.calls import keys
from saddlebench.calls.surfaces import Surfaces
from saddlebench.chemistry.thermo import thermochemistry
from saddlebench.chemistry.vibrations import Hessian, shape_of, symmetric
from saddlebench.contract import Point
from saddlebench.errors import OutOfTime, SurfaceError
from saddlebench.geometry.space import Space
from saddlebench.jobs.exploring.checkpoint import Finding
from saddlebench.jobs.exploring.surroundings import Surroundings

_MOST_ATOMS = 8
_STEP = 0.01  # Å
_PLANCK = units._hplanck * units.J  # eV s


def rate_of(around: Surroundings, found: Finding, temperature: float) -> float | None:
    """In s⁻¹, over this one saddle and not its symmetric copies."""
    if not (found.saddle and found.frequencies_cm and found.minimum_frequencies_cm):
        return None
    space, heat = _vibrating(around, found.vibrating_atoms), units.kB * temperature
    top, bottom = (
        thermochemistry(
            around.structure.moved_to(point.positions).to_atoms(),
            space,
            point.energy,
            np.array(frequencies),
            temperature,
        )
        for point, frequencies in (
            (found.saddle, found.frequencies_cm),
            (around.minimum.point, found.minimum_frequencies_cm),
        )
    )
    one_copy = (top.symmetry_number or 1) / (bottom.symmetry_number or 1)
    barrier = top.free_energy - bottom.free_energy
    return one_copy * heat / _PLANCK * math.exp(min(-barrier / heat, 100.0))


def with_frequencies(around: Surroundings, found: Finding) -> Finding:
    """Where the checks gave none, measure them for the atoms that move most."""
    if found.frequencies_cm and around.minimum.frequencies_cm:
        return replace(found, minimum_frequencies_cm=around.minimum.frequencies_cm)
    assert found.saddle is not None
    space, checkpoint = around.structure.space, around.checkpoint
    moves = np.linalg.norm(around.symmetry.displacements(found.saddle.positions), axis=1)
    atoms = sorted(space.free[np.argsort(-moves[space.free])[:_MOST_ATOMS]].tolist())
    saddle, found = found.saddle, replace(found, frequencies_cm=[])
    at_the_minimum: list[Floats] = []
    try:
        at_the_saddle, calls = _rows(around, saddle, atoms)
        for atom in atoms:  # each is measured once, for all saddles
            with checkpoint.claim(f"minimum/atom-{atom}", wait=True):
                rows, more = _rows(around, around.minimum.point, [atom])
            at_the_minimum, calls = at_the_minimum + rows, calls + more
    except (SurfaceError, OutOfTime):
        return found
    top = _frequencies(around, saddle, atoms, at_the_saddle)
    bottom = _frequencies(around, around.minimum.point, atoms, at_the_minimum)
    found = replace(found, check_calls=found.check_calls + calls)
    if ((top < 0).sum(), (bottom < 0).sum()) != (1, 0):
        return found
    return replace(
        found,
        hessian="partial" if len(atoms) < len(space.free) else "full",
        frequencies_cm=top.tolist(),
        minimum_frequencies_cm=bottom.tolist(),
        vibrating_atoms=atoms,
    )


def _rows(around: Surroundings, point: Point, atoms: Sequence[int]) -> tuple[list[Floats], int]:
    """Return the Hessian's row for each free coordinate of the atoms, and the new calls."""
    problem, movable = around.problem, around.structure.space.movable
    key = keys.hessian_rows(point, atoms)
    rows: list[Floats] = []
    with closing(
        Surfaces(around.structure, problem.surface, problem.settings, around.checkpoint, key)
    ) as surfaces:
        paid = len(surfaces.journal.entries) if surfaces.journal else 0
        surfaces.begin()
        for atom, axis in np.argwhere(movable & np.isin(range(len(movable)), atoms)[:, None]):
            moved = point.positions.copy()
            moved[atom, axis] += _STEP
            rows.append((surfaces.target(moved).gradient - point.gradient).ravel() / _STEP)
    return rows, len(rows) - paid


def _frequencies(
    around: Surroundings, point: Point, atoms: Sequence[int], rows: list[Floats]
) -> Floats:
    space = _vibrating(around, atoms)
    basis = space.internal_basis(shape_of(space, point.positions))
    hessian = Hessian(basis, symmetric(basis[space.movable.ravel()].T @ np.array(rows) @ basis))
    return hessian.vibrations(space, point.positions, around.structure.atoms.get_masses())[0]


def _vibrating(around: Surroundings, atoms: Sequence[int]) -> Space:
    space = around.structure.space
    return replace(space, fixed=~np.isin(range(len(space.fixed)), atoms)) if atoms else space
