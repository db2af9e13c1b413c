"""The files of one search."""

import platform
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from saddlebench.errors import InputError
from saddlebench.files.atomic import replacing, write_atomically, write_frames
from saddlebench.files.csv_out import write_csv
from saddlebench.search.driver import Search
from saddlebench.search.fingerprint import to_json
from saddlebench.search.record import COLUMNS, FORMAT, Record

JOURNAL, VERIFICATION_JOURNAL = "journal.jsonl", "verification.jsonl"
RESULTS = ("run.csv", "saddle.xyz", "trajectory.xyz", "trace.csv", "settings.json")
_PACKAGES = (
    *("saddlebench", "numpy", "scipy", "ase", "pyscf", "numba", "tblite", "xtb", "sella"),
    *("dftd3", "dftd4"),
)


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
    (out / "run.csv").unlink(missing_ok=True)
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
        **_environment(),
    }
    write_atomically(out / "settings.json", to_json(described, indent=2) + "\n")
    write_csv(out / "run.csv", [record.row()], COLUMNS)


def _environment() -> dict[str, object]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {"versions": versions, "cpu": _cpu_name()}


def _cpu_name() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
