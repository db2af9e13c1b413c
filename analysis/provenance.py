"""How each method was run, from the settings.json files of its runs."""

import json
from collections.abc import Sequence
from typing import Any

from saddlebench.analysis.benchmark import Benchmark
from saddlebench.analysis.run_files import run_file

from saddlebench.errors import InputError

_KEYS = ("parameters", "versions", "cpu", "threads")


def provenance(
    benchmark: Benchmark, merged_from: Sequence[Benchmark] = ()
) -> dict[str, dict[str, list[Any]]]:
    """Return, per method, the distinct values of each setting. A packed folder stores them."""
    found: dict[str, dict[str, list[Any]]] = {}

    def note(method: str, key: str, value: Any) -> None:
        if value not in (values := found.setdefault(method, {}).setdefault(key, [])):
            values.append(value)

    for source in merged_from or [benchmark]:
        for method, stored in source.description.get("provenance", {}).items():
            for key, values in stored.items():
                for value in values:
                    note(method, key, value)
    for run in benchmark.runs.itertuples():
        if path := run_file(run, "settings.json"):
            try:
                settings = json.loads(path.read_bytes())
            except ValueError as problem:
                raise InputError(f"{path} is not valid JSON: {problem}") from None
            for key in _KEYS:
                if key in settings:
                    note(run.method, key, settings[key])
    return found
