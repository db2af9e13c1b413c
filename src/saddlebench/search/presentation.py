"""What `saddlebench search` shows and saves beyond the record."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from ase import Atoms

from saddlebench.files.atomic import replacing
from saddlebench.files.csv_out import write_csv
from saddlebench.files.structures import write_frames
from saddlebench.geometry.connectivity import BOND, CONTACT, bonded_pairs, piece_labels
from saddlebench.geometry.space import Space, longest_move
from saddlebench.search.progress import Progress
from saddlebench.search.record import FORMAT, Record
from saddlebench.structure import fixed_mask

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
_WRITTEN_BY_THE_SEARCH = ("saddle.xyz", "trajectory.xyz", "run.csv")
_FRAMES = 24
_AMPLITUDE = 0.3
"""Å, of the atom that moves most."""


def remove_old_extras(out: Path) -> None:
    """Leave nothing of an earlier search that could be taken for this one's."""
    for name in set(FILES) - set(_WRITTEN_BY_THE_SEARCH):
        (out / name).unlink(missing_ok=True)


def write_animation(out: Path, record: Record) -> None:
    if record.atoms is None or record.mode is None:
        return
    swing = _AMPLITUDE * record.mode / longest_move(record.mode)
    frames = [record.atoms.copy() for _ in range(_FRAMES)]
    for index, frame in enumerate(frames):
        frame.positions += np.sin(2 * np.pi * index / _FRAMES) * swing
    _write_frames(out / "mode.xyz", frames)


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


def write_descents(out: Path, descents: Sequence[Descent]) -> None:
    reverse, forward = descents
    for descent in descents:
        _write_frames(out / f"{descent.side}.xyz", descent.path[-1:])
    _write_frames(out / "path.xyz", reverse.path[::-1] + forward.path[1:])
    write_csv(out / "connect.csv", [descent_row(descent) for descent in descents])


def descent_row(descent: Descent) -> dict[str, object]:
    return {
        "format": FORMAT,
        "side": descent.side,
        "converged": not descent.failure,
        "message": descent.failure,
        "calls": descent.calls,
        "energy": descent.energy,
        "barrier": descent.barrier,
        "fragments": fragments(descent.path[-1]),
    }


def fragments(atoms: Atoms, reach: float = BOND) -> str:
    """Name the separate pieces, as in `CH3 + 2 H2`."""
    labels = piece_labels(_space(atoms), atoms.positions, reach)
    pieces = (atoms.symbols[labels == label].get_chemical_formula() for label in np.unique(labels))
    return " + ".join(f"{n} {piece}" if n > 1 else piece for piece, n in Counter(pieces).items())


def heading(atoms: Atoms, method: str, surface: str) -> str:
    fixed = int(fixed_mask(atoms).sum())
    facts = [
        atoms.get_chemical_formula(),
        f"charge {atoms.info['charge']}",
        f"multiplicity {atoms.info['multiplicity']}",
        "periodic" if atoms.pbc.any() else "",
        f"{fixed} of {len(atoms)} atoms fixed" if fixed else "",
    ]
    lines = [f"{', '.join(filter(None, facts))}: {method} on {surface}"]
    count = piece_labels(_space(atoms), atoms.positions, CONTACT).max() + 1
    if count > 1:
        lines.append(f"The start has {count} separate fragments: {fragments(atoms, CONTACT)}")
    return "\n".join(lines)


def summary(record: Record, descents: Sequence[Descent], out: Path) -> str:
    rows = [("Result", "converged" if record.success else f"no saddle ({record.status})")]
    rows.append(("Note", record.message))
    if record.energy_saddle is not None and record.energy_start is not None:
        change = record.energy_saddle - record.energy_start
        rows.append(("Energy", f"{record.energy_saddle:.5f} eV, {change:+.4f} eV from the start"))
        rows.append(("Force", f"{record.force_norm:.4f} eV/Å"))
    rows.append(("Calls", _calls(record, descents)))
    rows.append(("Time", f"{record.wall_s:.1f} s, {record.pes_s:.1f} s of it in the surface"))
    rows.append(("Index", _index(record)))
    if record.success:
        rows.append(("Bonds", _changes(record.bonds_formed, record.bonds_broken)))
    rows += [(descent.side.capitalize(), _minimum(descent)) for descent in descents]
    if descents:
        rows.append(("Reaction", _reaction(descents[0].path[-1], descents[1].path[-1])))
    rows.append(("Files", f"{out}/"))
    rows += [("", f"  {name:16} {what}") for name, what in FILES.items() if (out / name).exists()]
    return "\n".join(f"{label:9} {text}" for label, text in rows if text)


def _calls(record: Record, descents: Sequence[Descent]) -> str:
    apart = (
        (record.verify_calls, "to verify"),
        (sum(descent.calls for descent in descents), "to connect"),
        (record.prior_calls, f"to the cheap surface {record.prior}"),
    )
    others = ", ".join(f"{count} {purpose}" for count, purpose in apart if count)
    return f"{record.pes_calls} to {record.surface}" + (
        f"; apart from them {others}" if others else ""
    )


def _index(record: Record) -> str:
    if not record.verdict:
        hint = "" if record.verify_calls else " (--verify computes the Hessian)"
        return f"not verified{hint}" if record.success else ""
    verdict = {
        "first_order": "verified first order",
        "wrong_index": "not first order",
        "flat": "too flat to judge",
    }[record.verdict]
    modes = f"{record.negative_modes} negative mode{'' if record.negative_modes == 1 else 's'}"
    frequency = f", {record.imaginary_cm:.0f}i cm⁻¹" if record.imaginary_cm else ""
    return f"{verdict}: {modes}{frequency}"


def _changes(formed: str, broken: str) -> str:
    parts = [f"{verb} {bonds}" for verb, bonds in (("forms", formed), ("breaks", broken)) if bonds]
    return "; ".join(parts) or "none forms or breaks"


def _minimum(descent: Descent) -> str:
    end = f"{fragments(descent.path[-1])} at {descent.energy:.5f} eV"
    if descent.failure:
        return f"no minimum ({descent.failure}); stopped with {end}"
    return f"{end}, barrier {descent.barrier:.4f} eV"


def _reaction(before: Atoms, after: Atoms) -> str:
    old, new = (bonded_pairs(_space(atoms), atoms.positions) for atoms in (before, after))
    formed, broken = (
        " ".join(f"{before.symbols[i]}{i}-{before.symbols[j]}{j}" for i, j in sorted(bonds))
        for bonds in (new - old, old - new)
    )
    return f"from reverse to forward, {_changes(formed, broken)}"


def _space(atoms: Atoms) -> Space:
    return Space(atoms.numbers, fixed_mask(atoms), atoms.cell.array, atoms.pbc)


def _write_frames(path: Path, frames: Sequence[Atoms]) -> None:
    for frame in frames:
        frame.info = {key: frame.info[key] for key in ("charge", "multiplicity")}
        frame.arrays.pop("mode", None)  # the start's, if that was an earlier saddle.xyz
    write_frames(path, frames)
