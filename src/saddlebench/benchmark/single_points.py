"""The job that gives a finished search or minimum its single points, and what it leaves."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from saddlebench.benchmark.runs import FORMAT, SINGLE_POINT_MB, SINGLE_POINTS
from saddlebench.calls.high_level import HighLevel
from saddlebench.calls.progress import Printer
from saddlebench.calls.store import CHECKPOINTS
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.files.tables import read_table
from saddlebench.files.writing import write_csv
from saddlebench.jobs.outcomes import Solved
from saddlebench.jobs.single_points import at_high_level
from saddlebench.results.folder import Folder
from saddlebench.results.profile_file import FILE, StoredProfile, read_profile, save_profile

_COLUMNS = ("format", "level", "formula", "energy", "spin_squared", "t1", "failure")


def high_level_of(config: Mapping[str, Any], threads: int = 1) -> HighLevel:
    low = SurfaceSpec.of(config["surface"], config["surface_options"])
    level, options = config["single_point"], config.get("single_point_options")
    return HighLevel.of(
        level, options, low, threads, config["search"]["max_seconds"], SINGLE_POINT_MB
    )


def run(config: Mapping[str, Any], file: Path, threads: int) -> str:
    """Write the table, whatever has become of the job and its single points."""
    high, row = high_level_of(config, threads), {"format": FORMAT, "level": config["single_point"]}
    rows = [row | {"failure": "it has no profile.npz; delete its record, and run again"}]
    if (file.parent / FILE).exists():
        stored, low = read_profile(file.parent), SurfaceSpec.of(config["surface"])
        shared = Path("results", config["name"], CHECKPOINTS)
        with Folder(file.parent, shared=shared) as folder, Printer():
            profile, outcome = at_high_level(stored.profile, Solved(), low, high, folder.store)
            save_profile(folder / FILE, replace(stored, profile=profile))
        rows = [row | {"failure": outcome.in_words(stored.structure.space)}]
        if outcome.is_solved:
            rows = [
                row | {"formula": one.atoms.get_chemical_formula()} | asdict(one.single_point)
                for one in profile.molecules
                if one.single_point
            ]
    write_csv(file, rows, _COLUMNS)
    return str(rows[0].get("failure") or f"{len(rows)} single points")


def quoted_profile(folder: Path, config: Mapping[str, Any]) -> tuple[StoredProfile | None, str]:
    """Return a job's profile at the level of the config, or why its single points failed."""
    if "single_point" in config:
        failure = read_table(folder / SINGLE_POINTS).rows[0].text("failure")
        return None if failure else read_profile(folder), failure
    if not (folder / FILE).exists():
        return None, ""
    stored = read_profile(folder)
    plain = stored.profile.with_each(lambda one: replace(one, single_point=None))
    return replace(stored, profile=replace(plain, high_level="")), ""
