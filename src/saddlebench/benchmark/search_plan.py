"""What the rules ask about a benchmark. Snakemake passes `wildcards` and `attempt` by name."""

import hashlib
import json
import math
import os
import re
import sys
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from saddlebench.benchmark.config import (
    check_methods_and_surface,
    load_config,
    method_settings,
    search_settings,
)
from saddlebench.benchmark.runs import (
    SINGLE_POINT_MB,
    SINGLE_POINTS,
    Run,
    band_file,
    frames_in,
    plan,
    start_file,
)
from saddlebench.benchmark.supervisor import job_seconds_limit
from saddlebench.calls.settings import Settings, estimates
from saddlebench.datasets.download import DOWNLOADS
from saddlebench.datasets.source import source_of
from saddlebench.engines.catalogue import recognise
from saddlebench.engines.levels import HARTREE_FOCK
from saddlebench.errors import InputError
from saddlebench.files.tables import read_table

_ATOMS_PER_THREAD = 8
_CALLS = 80
"""About twice what a GP method needs. A method's `time_factor` scales it."""
_IRC_CALLS, _PROBES = 40, 15
_START_UP_MINUTES = 3
_SHORT_MINUTES = 6
_GP_POINTS = 80
_GP_MATRICES = 3
_MAX_GP_MB = 8000
_BASE_MB = 1200

_DEFAULT_RATE_LIMIT = (100, 1)  # jobs, seconds


@dataclass(frozen=True)
class Needs:
    config: Mapping[str, Any]
    method: str
    n_atoms: int
    has_ends: bool = False

    @property
    def threads(self) -> int:
        """The same for every method on a system, so that their times can be compared."""
        by_size = math.ceil(self.n_atoms / _ATOMS_PER_THREAD)
        return min(by_size, self.config["resources"]["max_threads"])

    @property
    def is_short(self) -> bool:
        """Whether it may share a job. Without retries, every search needs the full time at once."""
        has_retries = self.config["resources"]["retries"] > 0
        return has_retries and self._expected_minutes() <= _SHORT_MINUTES

    def minutes(self, attempt: int) -> int:
        """The last attempt outlasts the search's own limit, so that a timeout leaves its row.

        Not so in a shared job, whose times add up to more than most partitions allow.
        """
        search = search_settings(self.config, self.method)
        full = job_seconds_limit(search, self.has_ends) / 60 + _START_UP_MINUTES
        if attempt > self.config["resources"]["retries"] and not self.is_short:
            return math.ceil(full)
        return math.ceil(min(full, self._expected_minutes() * 3 ** (attempt - 1)))

    def megabytes(self, attempt: int) -> int:
        order = _GP_POINTS * (3 * self.n_atoms + 1)
        covariance = min(_GP_MATRICES * 8 * order**2 / 1e6, _MAX_GP_MB)
        engine = 40 * self.n_atoms if recognise(self.config["surface"])[1].basis else 0
        engine = max(engine, self.config["surface_options"].get("memory_mb", 0) if engine else 0)
        first = (_BASE_MB + covariance + engine) * self._factor("memory_factor")
        return 100 * math.ceil(first * 2 ** (attempt - 1) / 100)

    def _expected_minutes(self) -> float:
        size = self.n_atoms / 10
        _, surface = recognise(self.config["surface"])
        if surface.basis:
            # Without the sp kernel, HF/3-21G takes 0.7 s at 10 atoms and 17 s at 25, on one thread.
            seconds = 0.7 * size**3.5 * (1 if surface.method in HARTREE_FOCK else 4)
        else:
            seconds = 0.2 * size**2
        search = search_settings(self.config, self.method)
        hessians = 3 if search.get("verify_minima") else search["verify"]
        irc = _IRC_CALLS if hessians == 3 or search.get("connect", self.has_ends) else 0
        checks = 6 * self.n_atoms * hessians + irc + _PROBES * estimates(search) * (3 if irc else 1)
        calls = (_CALLS + checks) * self._factor("time_factor")
        return _START_UP_MINUTES + calls * seconds / 60

    def _factor(self, name: str) -> float:
        return float(self.config["resources"][name] * self.config["methods"][self.method][name])


def drop_default_rate_limit(scheduler: Any) -> None:
    """Keep Snakemake's scheduler asleep while searches run. No flag does that.

    Under a rate limit, every finished job leaves a timer that sorts all waiting jobs once a
    second for the rest of the run. A few hundred of them take a whole core from the searches.
    """
    limit = getattr(scheduler, "job_rate_limiter", None)
    if limit is not None and (limit.max_jobs, limit.timespan) == _DEFAULT_RATE_LIMIT:
        scheduler.job_rate_limiter = None


class SearchPlan:
    loaded: ClassVar["SearchPlan | None"] = None
    """The Snakefile's, for the progress bar in the same process."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.config = config
        self.results = Path("results", config["name"])
        self.source = source_of(config)
        self.downloads = {str(download.path): download for download in self.source.downloads()}
        self._sizes: dict[str, tuple[int, bool]] = {}

    @classmethod
    def load(
        cls, raw: Mapping[str, Any], config_files: Sequence[str | Path], *, thorough: bool
    ) -> "SearchPlan":
        """Check the config, or exit with code 2. A job on a cluster need not be `thorough`."""
        # Jobs call `python`, which must be this one even if its environment is not activated.
        os.environ["PATH"] = os.pathsep.join(
            [str(Path(sys.executable).parent), *os.get_exec_path()]
        )
        sys.path.append(str(Path.cwd()))  # as in a job, for `module:Class`
        try:
            config = load_config(raw, config_files)
            if thorough:
                check_methods_and_surface(config)
                source_of(config).check()
        except InputError as problem:
            print(f"saddlebench: error in the config: {problem}", file=sys.stderr)
            raise SystemExit(2) from None
        cls.loaded = cls(config)
        return cls.loaded

    @property
    def download_pattern(self) -> str:
        """Of the source's files below the downloads' folder, where other rules write too."""
        return "|".join(re.escape(path.removeprefix(f"{DOWNLOADS}/")) for path in self.downloads)

    def selection_settings(self, wildcards: Any) -> str:
        """Structures count by content, since an input's name must not hold <angle brackets>."""
        digest = hashlib.sha256(self.source.content())
        keys = ("systems", "surface", "surface_options", "data_dir", "sella_archive")
        settings = {key: self.config[key] for key in keys} | {"content": digest.hexdigest()}
        settings |= {key: self.config[key] for key in {"mechanism"} & self.config.keys()}
        threads = {"threads": self.config["resources"]["max_threads"]}
        high = json.loads(self.single_point_settings(wildcards))
        return json.dumps(settings | (high | threads if high else {}))

    def single_point_settings(self, wildcards: Any) -> str:
        if "single_point" not in self.config:
            return "{}"
        keys = ("name", "surface", "surface_options", "single_point", "single_point_options")
        limit = {"search": {"max_seconds": self.config["search"]["max_seconds"]}}
        return json.dumps({key: self.config.get(key) for key in keys} | limit)

    def with_single_points(self, records: Sequence[str]) -> list[str]:
        """Return the files of these jobs, and those of their single points."""
        own = (str(Path(file).with_name(SINGLE_POINTS)) for file in records)
        return [*records, *(own if "single_point" in self.config else ())]

    def single_point_megabytes(self, wildcards: Any, attempt: int) -> int:
        asked = self.config.get("single_point_options", {}).get("memory_mb", SINGLE_POINT_MB)
        return math.ceil((asked + _BASE_MB) * attempt * self.config["resources"]["memory_factor"])

    def single_point_minutes(self, wildcards: Any, attempt: int) -> int:
        """Each point is stored, so a further attempt goes on."""
        return math.ceil(60 * 3 ** (attempt - 1) * self.config["resources"]["time_factor"])

    def band(self, wildcards: Any) -> list[str]:
        """The band, if the system has two ends and no guess."""
        start = start_file(self.results, wildcards.system)
        two_ends = start.exists() and frames_in(start) == 2
        return [str(band_file(self.results, wildcards.system))] * two_ends

    def band_settings(self, wildcards: Any) -> str:
        keys = ("surface", "surface_options", "band_surface")
        settings = {key: self.config[key] for key in keys if key in self.config}
        search = {
            key: value
            for key, value in self.config["search"].items()
            if key in ("max_seconds", "mapping", "strategy") and value != getattr(Settings, key)
        }
        if search:
            settings["search"] = search
        return json.dumps(settings)

    def targets(self, analysis: Sequence[str]) -> list[str]:
        """Return the tables that the config asks for, and the `analysis` of any searches."""
        search, jobs = self.config["search"], self.source.jobs()
        minima = [str(self.results / "minima.csv")] if "minimize" in jobs else []
        if "search" not in jobs:
            return minima
        if "explore" in self.config:
            return [*minima, str(self.results / "saddles.csv")]
        if "mechanism" in self.config:
            return [*minima, str(self.results / "mechanism.html")]
        connects = self.config["methods"] and (search.get("connect") or search.get("verify_minima"))
        tables = ["runs.csv", "barriers.csv"] if connects else ["runs.csv"]
        return [*minima, *(str(self.results / name) for name in tables), *analysis]

    def minimum_settings(self, wildcards: Any) -> str:
        keys = ("surface", "surface_options", "band_surface", "search")
        settings = {key: self.config[key] for key in keys if key in self.config}
        return json.dumps(settings | {"seed": self.config["seeds"][0]})

    def minimum_files(self) -> list[str]:
        table = read_table(self.results / "systems.csv")
        names = (row.text("system") for row in table if row.boolean("minimized"))
        return [str(self.results / "minima" / name / "minimum.csv") for name in names]

    def all_settings(self, wildcards: Any) -> str:
        return json.dumps(self.config, default=str)

    def method_settings(self, wildcards: Any) -> str:
        return method_settings(self.config, wildcards.method)

    def runs(self) -> list[Run]:
        return plan(self.results, self.config["methods"], self.config["seeds"])

    def record_files(self) -> list[str]:
        return [str(run.record_file) for run in self.runs()]

    def priority(self, wildcards: Any) -> float:
        """A system's searches run together. Systems are shuffled, so any part is a fair sample."""
        return zlib.crc32(wildcards.system.encode()) / 2**32

    def threads(self, wildcards: Any) -> int:
        return self._needs(wildcards).threads

    def megabytes(self, wildcards: Any, attempt: int) -> int:
        return self._needs(wildcards).megabytes(attempt)

    def minutes(self, wildcards: Any, attempt: int) -> int:
        return self._needs(wildcards).minutes(attempt)

    def exploring_minutes(self, wildcards: Any) -> int:
        """With a margin for the call that is under way at the limit."""
        return round(1.2 * self.config["explore"]["max_seconds"] / 60) + 5

    def retries_left(self, wildcards: Any, attempt: int) -> int:
        return max(0, self.config["resources"]["retries"] + 1 - attempt)

    def group(self, wildcards: Any) -> str | None:
        return "short" if self._needs(wildcards).is_short else None

    def _needs(self, wildcards: Any) -> Needs:
        if wildcards.system not in self._sizes:
            start = start_file(self.results, wildcards.system)
            with start.open() as stream:
                self._sizes[wildcards.system] = int(stream.readline()), frames_in(start) > 1
        method = wildcards.get("method") or next(iter(self.config["methods"]))
        return Needs(self.config, method, *self._sizes[wildcards.system])
