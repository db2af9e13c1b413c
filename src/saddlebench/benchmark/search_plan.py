"""What the rules ask about a benchmark. Snakemake passes `wildcards` and `attempt` by name."""

import hashlib
import json
import os
import sys
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from saddlebench.benchmark.config import (
    NAMED_SOURCES,
    check_methods_and_surface,
    load_config,
    method_settings,
)
from saddlebench.benchmark.resources import Needs
from saddlebench.benchmark.runs import Run, band_file, frames_in_start, plan, start_file
from saddlebench.datasets import heptamer, sella_set
from saddlebench.datasets.samples import BUILTIN_SHEET, KNOWN_REACTIONS, Sample, read_samples
from saddlebench.errors import InputError

_DEFAULT_RATE_LIMIT = (100, 1)  # jobs, seconds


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
        self._sizes: dict[str, int] = {}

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
                if config["systems"]["source"] not in NAMED_SOURCES:
                    for sample in read_samples(Path(config["systems"]["source"])):
                        sample.read()
        except InputError as problem:
            print(f"saddlebench: error in the config: {problem}", file=sys.stderr)
            raise SystemExit(2) from None
        cls.loaded = cls(config)
        return cls.loaded

    def downloads(self, wildcards: Any) -> list[str]:
        """The Sella set's archive or the heptamer's files, if the benchmark needs them."""
        source, data_dir = self.config["systems"]["source"], self.config["data_dir"]
        if source == "heptamer":
            return [str(file) for file in heptamer.files(data_dir)]
        if source == "sella" and not (location := sella_set.locate_set(data_dir)).is_dir():
            return [str(location)]
        return []

    def selection_settings(self, wildcards: Any) -> str:
        """Structures count by content, since an input's name must not hold <angle brackets>."""
        digest = hashlib.sha256()
        for sample in [] if self.downloads(wildcards) else self._samples():
            digest.update(
                repr(replace(sample, path=Path(), product=None)).encode() + sample.content()
            )
        keys = ("systems", "surface", "surface_options", "data_dir", "sella_archive")
        return json.dumps({key: self.config[key] for key in keys} | {"content": digest.hexdigest()})

    def band(self, wildcards: Any) -> list[str]:
        """The band, if the system has two ends and no guess."""
        two_ends = frames_in_start(self.results, wildcards.system) == 2
        return [str(band_file(self.results, wildcards.system))] * two_ends

    def band_settings(self, wildcards: Any) -> str:
        keys = ("surface", "surface_options", "band_surface")
        return json.dumps({key: self.config[key] for key in keys if key in self.config})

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

    def retries_left(self, wildcards: Any, attempt: int) -> int:
        return max(0, self.config["resources"]["retries"] + 1 - attempt)

    def group(self, wildcards: Any) -> str | None:
        return "short" if self._needs(wildcards).is_short else None

    def _samples(self) -> list[Sample]:
        source = self.config["systems"]["source"]
        if source == "sella":
            return sella_set.sella_samples(sella_set.locate_set(self.config["data_dir"]))
        if source in ("rough", "rough-aside"):
            return [Sample(source, KNOWN_REACTIONS)]
        return read_samples(BUILTIN_SHEET if source == "builtin" else Path(source))

    def _needs(self, wildcards: Any) -> Needs:
        if wildcards.system not in self._sizes:
            with start_file(self.results, wildcards.system).open() as start:
                self._sizes[wildcards.system] = int(start.readline())
        return Needs(self.config, wildcards.method, self._sizes[wildcards.system])
