"""The estimated Hessian against the full one, at the points that full_hessians.py has stored.

Rows that the table already has are kept. With --offline no true call is made: a probe is answered
by the stored Hessian and the low level's anharmonicity, which is for tuning only.
Run: python studies/estimated_hessians.py results/hessians/bh9 \
    results/reference/studies/hessians_bh9.csv
"""

import argparse
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from ase import units
from full_hessians import Stored, low_level
from study_table import StudyTable

from saddlebench.arrays import Floats
from saddlebench.calls.counted import CountedSurface
from saddlebench.chemistry.vibrations import Hessian, shape_of, symmetric
from saddlebench.engines.base import Engine
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.hessian.estimate import estimate_hessian
from saddlebench.reactions.stationary import Stationary

KCAL = units.kcal / units.mol
TEMPERATURE = 298.15  # K
HIDDEN = -0.03  # eV/Å²


class Offline(Engine):
    def __init__(self, point: Stored) -> None:
        self._point, self._low = point, low_level(point.structure, point.surface)

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        top = self._point.known[-1]
        move = positions - top.positions
        ahead, here, behind = (self._low(top.positions + way * move).gradient for way in (1, 0, -1))
        change = (self._point.hessian @ move.ravel()).reshape(-1, 3) + (ahead + behind) / 2 - here
        return top.energy + np.vdot(top.gradient + change / 2, move), top.gradient + change


def full(point: Stored) -> Hessian:
    space, positions = point.structure.space, point.structure.positions
    basis = space.internal_basis(shape_of(space, positions))
    return Hessian(basis, symmetric(basis.T @ point.hessian @ basis))


def with_a_hidden_mode(point: Stored) -> Stored:
    """Make one of the three softest real modes negative, where no point of the search shows it."""
    true = full(point)
    index = min(true.negative_modes + len(point.name) % 3, len(true.curvatures) - 1)
    change = np.outer(*[true.directions[index].ravel()] * 2) * (HIDDEN - true.curvatures[index])
    return replace(point, hessian=point.hessian + change, known=point.known[-1:])


def compared(point: Stored, offline: bool, index_alone: bool) -> Iterator[tuple[str, object]]:
    structure, top, order = point.structure, point.known[-1], int(point.mode is not None)
    engine = Offline(point) if offline else SurfaceSpec.of(point.surface).open(structure)
    with closing(engine):
        if point.scf_state:
            engine.restore(point.scf_state)
        surface, began = CountedSurface(engine, structure.space), time.process_time()
        estimate = estimate_hessian(
            structure.space,
            structure.atoms.get_masses(),
            top,
            surface,
            known=point.known,
            low_level=None if index_alone else low_level(structure, point.surface),
            mode=point.mode,
            order=order,
        )
    found, true = (Stationary(structure, top, each) for each in (estimate, full(point)))
    yield from {"atoms": len(structure), "order": order, "calls": surface.calls}.items()
    yield "index_calls", estimate.index_calls
    yield "seconds", time.process_time() - began
    yield "full_seconds", point.hessian_seconds
    for prefix, each, hessian in (("", found, estimate), ("full_", true, full(point))):
        yield f"{prefix}negative_modes", hessian.negative_modes
        yield f"{prefix}verdict", hessian.verdict if order else ""
        yield f"{prefix}next_curvature", hessian.curvatures[order]
        yield f"{prefix}imaginary_cm", each.imaginary_cm
    if index_alone:
        return
    yield "frequency_error_cm", np.abs(found.vibrations[0] - true.vibrations[0]).mean()
    ours, theirs = found.thermo(TEMPERATURE), true.thermo(TEMPERATURE)
    for name in ("free_energy", "free_energy_raised"):
        yield f"{name}_error_kcal", (getattr(ours, name) - getattr(theirs, name)) / KCAL
        yield f"{name}_bar_kcal", getattr(ours, f"{name}_error") / KCAL


def summary(rows: pd.DataFrame) -> str:
    wrong, called_wrong = rows.full_negative_modes != rows.order, rows.negative_modes != rows.order
    sure = rows.index_calls.notna()
    lines = [
        f"{len(rows)} points, in a median of {rows.calls.median():g} calls",
        f"index: sure for {sure.sum()}, in a median of {rows.index_calls.median():g} calls",
        f"  passed {(wrong & ~called_wrong & sure).sum()} of {wrong.sum()} wrong ones",
        f"  rejected {(~wrong & called_wrong & sure).sum()} of {(~wrong).sum()} right ones",
    ]
    for name in ("free_energy", "free_energy_raised") * ("frequency_error_cm" in rows):
        errors, bars = rows[f"{name}_error_kcal"], rows[f"{name}_bar_kcal"]
        lines.append(
            f"{name}: mean error {errors.abs().mean():.3f} kcal/mol (bias {errors.mean():+.3f}, "
            f"largest {errors.abs().max():.2f}), within the bar for {(errors.abs() <= bars).sum()}"
        )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("table", type=Path)
    parser.add_argument("--offline", action="store_true")
    parser.add_argument("--index-alone", action="store_true", help="without a low-level method")
    parser.add_argument("--hide", action="store_true", help="offline, with one more negative mode")
    args = parser.parse_args()
    table = StudyTable(args.table, float_format="%.4g")
    for point in map(Stored.load, sorted(args.folder.glob("*.npz"))):
        if not table.find(system=point.name, surface=point.surface):
            point = with_a_hidden_mode(point) if args.hide else point
            cells = compared(point, args.offline or args.hide, args.index_alone)
            table.add({"system": point.name, "surface": point.surface, **dict(cells)})
    print(summary(pd.DataFrame(table.rows)))


if __name__ == "__main__":
    main()
