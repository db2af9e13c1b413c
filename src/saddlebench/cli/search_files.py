"""The files that `saddlebench search` saves beyond those of every search."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.files.atomic import replacing, write_frames
from saddlebench.files.csv_out import write_csv
from saddlebench.geometry.connectivity import BOND, piece_labels
from saddlebench.geometry.space import longest_move
from saddlebench.search.folder import RESULTS
from saddlebench.search.progress import Progress
from saddlebench.search.record import FORMAT, Record
from saddlebench.structures.structure import Structure

if TYPE_CHECKING:
    from saddlebench.search.connect import Descent

FILES = {
    "saddle.xyz": "the last geometry and its mode",
    "mode.xyz": "the mode as an animation, for `ase gui`",
    "convergence.png": "energy and force against calls",
    "trajectory.xyz": "every step",
    "run.csv": "the record",
    "reverse.xyz": "where the reverse descent ended",
    "forward.xyz": "where the forward descent ended",
    "path.xyz": "from one minimum over the saddle to the other",
    "connect.csv": "both minima and barriers",
}
_FRAMES = 24
_AMPLITUDE = 0.3
"""Å, of the atom that moves most."""


def remove_old_files(out: Path) -> None:
    """Leave nothing of an earlier search that could be taken for this one's."""
    for name in set(FILES) - set(RESULTS):
        (out / name).unlink(missing_ok=True)


def write_animation(out: Path, structure: Structure, record: Record) -> None:
    if record.atoms is None or record.mode is None:
        return
    swing = _AMPLITUDE * record.mode / longest_move(record.mode)
    phases = np.sin(2 * np.pi * np.arange(_FRAMES) / _FRAMES)
    frames = [structure.frame(record.atoms.positions + phase * swing) for phase in phases]
    write_frames(out / "mode.xyz", frames)


def write_convergence_plot(
    out: Path, steps: Sequence[Progress], record: Record, fmax: float
) -> None:
    if not steps:
        return
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(6.0, 4.8), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    calls = [step.pes_calls for step in steps]
    style = {"color": "#0072B2", "marker": "o", "markersize": 3.5, "linewidth": 1.2}
    top.plot(calls, [step.point.energy - steps[0].point.energy for step in steps], **style)
    top.set_ylabel("Energy change (eV)")
    title = f"{record.system}: {record.method} on {record.surface}, {record.status}"
    top.set_title(title.replace("$", r"\$"), fontsize=11, wrap=True)
    bottom.semilogy(calls, [max(step.point.force_norm, 1e-9) for step in steps], **style)
    bottom.axhline(fmax, color="0.4", linestyle="--", linewidth=1, label=f"fmax = {fmax:g}")
    bottom.legend(frameon=False)
    bottom.set(xlabel="Calls to the surface", ylabel="Force norm (eV/Å)", xlim=(0, None))
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (top, bottom):
        axes.spines[["top", "right"]].set_visible(False)
    with replacing(out / "convergence.png") as scratch:
        figure.savefig(scratch, dpi=150)


def write_descents(out: Path, structure: Structure, descents: Sequence[Descent]) -> None:
    reverse, forward = descents
    for descent in descents:
        write_frames(out / f"{descent.side}.xyz", descent.path[-1:])
    write_frames(out / "path.xyz", reverse.path[::-1] + forward.path[1:])
    write_csv(out / "connect.csv", [descent_row(structure, descent) for descent in descents])


def descent_row(structure: Structure, descent: Descent) -> dict[str, object]:
    return {
        "format": FORMAT,
        "side": descent.side,
        "converged": not descent.failure,
        "message": descent.failure,
        "calls": descent.calls,
        "energy": descent.energy,
        "barrier": descent.barrier,
        "fragments": fragments(structure, descent.path[-1].positions),
    }


def fragments(structure: Structure, positions: Floats, reach: float = BOND) -> str:
    """Name the separate pieces, as in `CH3 + 2 H2`."""
    labels, symbols = piece_labels(structure.space, positions, reach), structure.atoms.symbols
    pieces = (symbols[labels == label].get_chemical_formula() for label in np.unique(labels))
    return " + ".join(f"{n} {piece}" if n > 1 else piece for piece, n in Counter(pieces).items())
