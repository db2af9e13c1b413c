"""How each method was run, from the settings.json files of its runs."""

import json
from collections.abc import Iterable
from typing import Any

from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.run_files import run_file
from saddlebench.errors import InputError

_KEYS = ("parameters", "versions", "engine", "cpu", "threads")

Provenance = dict[str, dict[str, list[Any]]]


def provenance(benchmark: Benchmark) -> Provenance:
    """Return, per method, the distinct values of each setting. A packed folder stores them."""
    found = stored_provenance([benchmark])
    for run in benchmark.runs.itertuples():
        if path := run_file(run, "settings.json"):
            try:
                settings = json.loads(path.read_bytes())
            except ValueError as problem:
                raise InputError(f"{path} is not valid JSON: {problem}") from None
            _note(found, run.method, {key: [settings[key]] for key in _KEYS if key in settings})
    return found


def stored_provenance(sources: Iterable[Benchmark]) -> Provenance:
    """Return what the packed ones among `sources` store, together."""
    found: Provenance = {}
    for source in sources:
        for method, stored in source.description.get("provenance", {}).items():
            _note(found, method, stored)
    return found


def _note(found: Provenance, method: str, settings: dict[str, list[Any]]) -> None:
    for key, values in settings.items():
        known = found.setdefault(method, {}).setdefault(key, [])
        known += [value for value in values if value not in known]
