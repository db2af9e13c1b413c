"""The files of one search."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from ase.calculators.singlepoint import SinglePointCalculator

from saddlebench.errors import InputError
from saddlebench.files.atomic import replacing, write_atomically
from saddlebench.files.csv_out import write_csv
from saddlebench.files.structures import write_frames
from saddlebench.search.driver import Search
from saddlebench.search.outcome import as_atoms
from saddlebench.search.provenance import environment, to_json
from saddlebench.search.record import COLUMNS, FORMAT, Record

JOURNAL, VERIFICATION_JOURNAL = "journal.jsonl", "verification.jsonl"
RESULTS = ("run.csv", "saddle.xyz", "trajectory.xyz", "trace.csv", "settings.json")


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


def write_folder(out: Path, search: Search, record: Record, surface_options: Any) -> None:
    """Write run.csv last: once it is there, the rest is too."""
    (out / "run.csv").unlink(missing_ok=True)
    template = search.atoms.copy()
    template.info = {key: template.info[key] for key in ("charge", "multiplicity")}
    template.info["format"] = FORMAT
    write_frames(
        out / "trajectory.xyz",
        [template, *(as_atoms(template, progress.point) for progress in search.history)],
    )
    if record.atoms is None:
        (out / "saddle.xyz").unlink(missing_ok=True)
    else:
        saddle = template.copy()
        saddle.positions = record.atoms.positions
        saddle.set_array("mode", record.mode)
        saddle.calc = SinglePointCalculator(saddle, **record.atoms.calc.results)
        write_frames(out / "saddle.xyz", [saddle])
    trace = [progress.row() for progress in search.history]
    write_csv(out / "trace.csv", trace, None if trace else ["format", "step"])
    described = {
        "format": FORMAT,
        "method": search.method.name,
        "parameters": vars(search.method.parameters),
        "surface": record.surface,
        "surface_options": dict(surface_options or {}),
        "engine": search.engine.details(),
        **asdict(search.settings),
        **environment(),
    }
    write_atomically(out / "settings.json", to_json(described, indent=2) + "\n")
    write_csv(out / "run.csv", [record.row()], COLUMNS)
