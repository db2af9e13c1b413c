"""What one search asks of a scheduler. Estimates err high, and each retry asks for more."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from saddlebench.benchmark.config import search_settings
from saddlebench.benchmark.supervisor import job_seconds_limit
from saddlebench.engines.catalogue import recognise
from saddlebench.engines.levels import HARTREE_FOCK
from saddlebench.search.settings import estimates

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
