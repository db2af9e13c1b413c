"""How each method was run, from the settings.json files of its runs."""

import json
from typing import Any

from saddlebench.analysis.benchmark import Benchmark
from saddlebench.analysis.run_files import run_file

from saddlebench.errors import InputError

_KEYS = ("parameters", "versions", "cpu", "threads")


def provenance(benchmark: Benchmark) -> dict[str, dict[str, list[Any]]]:
    """Return, per method, the distinct values of each setting. A packed folder stores them."""
    found = dict(benchmark.description.get("provenance", {}))
    for run in benchmark.runs.itertuples():
        if path := run_file(run, "settings.json"):
            try:
                settings = json.loads(path.read_bytes())
            except ValueError as problem:
                raise InputError(f"{path} is not valid JSON: {problem}") from None
            own = found.setdefault(run.method, {})
            for key in _KEYS:
                if key in settings and settings[key] not in own.setdefault(key, []):
                    own[key].append(settings[key])
    return found
