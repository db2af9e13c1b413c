"""The files of one search."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from saddlebench.chemistry.bonds import piece_names
from saddlebench.chemistry.thermo import Thermo
from saddlebench.errors import InputError
from saddlebench.files.atomic import replacing, write_atomically, write_frames
from saddlebench.files.csv_out import write_csv
from saddlebench.search.driver import Search
from saddlebench.search.fingerprint import to_json
from saddlebench.search.record import COLUMNS, FORMAT, Record
from saddlebench.structures.structure import Structure
from saddlebench.tasks.machine import environment

JOURNAL, VERIFICATION_JOURNAL = "journal.jsonl", "verification.jsonl"
BAND = "band.xyz"
_ON_REQUEST = (
    *("frequencies.csv", "thermo.csv"),
    *("reverse.xyz", "forward.xyz", "path.xyz", "connect.csv"),
)
RESULTS = ("run.csv", "saddle.xyz", "trajectory.xyz", "trace.csv", "settings.json", *_ON_REQUEST)


def prepare_folder(out: Path) -> None:
    """Find out before any costly call that the results could not be saved."""
    try:
        with replacing(out / ".writable") as scratch:
            scratch.touch()
        (out / ".writable").unlink()
    except OSError as error:
        raise InputError(f"Cannot write to the folder {out}: {error.strerror}.") from None


def set_results_aside(out: Path, superseded: Path) -> None:
    """Keep an earlier search's results with its journal, where they cannot pass for this one's."""
    for name in RESULTS:
        if (out / name).exists():
            (out / name).rename(superseded / name)


def write_folder(out: Path, search: Search, record: Record) -> None:
    """Write run.csv last: once it is there, the rest is too."""
    for name in ("run.csv", *_ON_REQUEST):
        (out / name).unlink(missing_ok=True)
    _write_thermo(out, record)
    structure, points = search.structure, [progress.point for progress in search.history]
    frames = [structure.frame(structure.positions)]
    frames += [structure.frame(point.positions, point.energy, point.gradient) for point in points]
    for frame in frames:
        frame.info["format"] = FORMAT
    write_frames(out / "trajectory.xyz", frames)
    if last := points[-1] if points else search.surface.first:
        saddle = structure.frame(last.positions, last.energy, last.gradient)
        saddle.info["format"] = FORMAT
        saddle.set_array("mode", record.mode)
        write_frames(out / "saddle.xyz", [saddle])
    else:
        (out / "saddle.xyz").unlink(missing_ok=True)
    trace = [progress.row() for progress in search.history]
    write_csv(out / "trace.csv", trace, None if trace else ["format", "step"])
    described = {
        "format": FORMAT,
        "method": search.method.name,
        "parameters": vars(search.method.parameters),
        "surface": record.surface,
        "surface_options": search.spec.keywords,
        "solvent": record.solvent,
        "prior": record.prior,
        "prior_solvent": record.prior_solvent,
        "engine": search.engine.details(),
        **asdict(search.settings),
        **environment(),
    }
    write_atomically(out / "settings.json", to_json(described, indent=2) + "\n")
    write_csv(out / "run.csv", [record.row()], COLUMNS)


def write_descents(out: Path, structure: Structure, record: Record) -> None:
    reverse, forward = record.descents
    for descent in record.descents:
        write_frames(out / f"{descent.side}.xyz", descent.path[-1:])
    write_frames(out / "path.xyz", reverse.path[::-1] + forward.path[1:])
    write_csv(out / "connect.csv", descent_rows(structure, record))
    _write_thermo(out, record)


def descent_rows(structure: Structure, record: Record) -> list[dict[str, object]]:
    return [
        {
            "format": FORMAT,
            "side": descent.side,
            "converged": not descent.failure,
            "message": descent.failure or descent.remark,
            "calls": descent.calls,
            "energy": descent.energy,
            "barrier": descent.barrier,
            "fragments": piece_names(structure.space, descent.path[-1].positions),
            "end": descent.end,
            "hessian_calls": descent.hessian_calls,
            "free_energy_barrier": (
                record.thermo.free_energy - descent.thermo.free_energy
                if record.thermo and descent.thermo
                else None
            ),
        }
        for descent in record.descents
    ]


def thermo_by_point(record: Record) -> dict[str, Thermo]:
    points = {"saddle": record.thermo} | {side.side: side.thermo for side in record.descents}
    return {name: thermo for name, thermo in points.items() if thermo}


def _write_thermo(out: Path, record: Record) -> None:
    energies, frequencies = [], []
    for name, thermo in thermo_by_point(record).items():
        row: dict[str, Any] = {"format": FORMAT, "point": name}
        frequencies += [row | {"frequency_cm": round(f, 2)} for f in thermo.frequencies_cm.tolist()]
        energies.append(row | {k: v for k, v in vars(thermo).items() if k != "frequencies_cm"})
    if energies:
        write_csv(out / "thermo.csv", energies)
        write_csv(out / "frequencies.csv", frequencies)
