"""A benchmark's config: checked, completed, and cut into what each job depends on."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from saddlebench.benchmark.runs import FORMAT
from saddlebench.benchmark.schema import BenchmarkConfig, as_stored, checked
from saddlebench.datasets.samples import check_name
from saddlebench.datasets.source import SOURCES, source_of
from saddlebench.errors import InputError, unknown_name
from saddlebench.files.text import read_bytes
from saddlebench.methods.revisions import REVISIONS
from saddlebench.user_code import own_file

Config = dict[str, Any]


def load_config(raw: Mapping[str, Any], config_files: Sequence[str | Path] = ()) -> Config:
    """Check the keys and values, and fill in the defaults.

    A relative path that the working directory lacks is looked for beside the `config_files`.
    """
    for file in config_files:
        check_config_file(Path(file))
    raw = dict(raw)
    if isinstance(raw.get("methods"), str):
        raw["methods"] = [name.strip() for name in raw["methods"].split(",")]
    if isinstance(raw.get("methods"), list):
        if not all(isinstance(name, str) for name in raw["methods"]):
            raise InputError(
                "methods: a list holds only names. Remove the dashes to give settings."
            )
        raw["methods"] = _by_label(raw["methods"])
    if isinstance(raw.get("systems"), str):
        raw["systems"] = {"source": raw["systems"]}
    if "mechanism" in raw:
        raw.setdefault("methods", {"dlgp": None})
    config: Config = as_stored(checked(BenchmarkConfig, raw), raw)
    for key in {"mechanism", "single_point"} & config.keys():
        if not config["search"].setdefault("connect", True) or "explore" in config:
            raise InputError(f"{key}: it needs searches with their IRCs.")
    check_name(config["name"])
    if not config["methods"] and not config.get("published"):
        raise InputError(
            "methods: there are none, and no published runs either. "
            "Name one, as in --config methods=my_method.py:MyMethod."
        )

    folders = [Path(file).parent for file in reversed(config_files)]
    config["surface"] = _with_file_found(config["surface"], folders)
    if config["data_dir"]:
        config["data_dir"] = _found(config["data_dir"], folders)
    if config["analysis"]["beside"] not in (None, "committed"):
        config["analysis"]["beside"] = _found(config["analysis"]["beside"], folders)
    config["systems"]["source"] = _source(config["systems"]["source"], folders)
    source_of(config).downloads()  # refuses a data folder that is not there

    labels = [label.casefold() for label in config["methods"]]
    for label, entry in config["methods"].items():
        check_name(label)
        if labels.count(label.casefold()) > 1:
            raise InputError(f"methods: {label!r} and another label differ only in letter case.")
        entry["method"] = _with_file_found(entry.get("method", label), folders)
    return config


def check_config_file(file: Path) -> None:
    """Name the faults that Snakemake's reader hides or passes over."""
    try:
        root = yaml.compose(read_bytes(file).decode(), yaml.SafeLoader)
    except UnicodeError:
        raise InputError(f"{file} must be saved as UTF-8.") from None
    except yaml.YAMLError as problem:
        raise InputError(f"{file} is not valid YAML: {problem}") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{file} must hold keys and values, such as `name: mine`.")
    pending, visited = [root], set()
    while pending:
        mapping = pending.pop()
        visited.add(mapping)
        keys = set()
        for key, value in mapping.value:
            if str(key.value) in keys:
                line = key.start_mark.line + 1
                raise InputError(f"{file}, line {line}: the key {key.value!r} occurs twice.")
            keys.add(str(key.value))
            if isinstance(value, yaml.MappingNode) and value not in visited:
                pending.append(value)


def check_methods_and_surface(config: Config) -> None:
    """Make the slower part of the check, which imports each method."""
    if not config["methods"]:
        return
    from saddlebench.engines.catalogue import SurfaceSpec
    from saddlebench.methods.registry import build_method

    SurfaceSpec.of(config["surface"], config["surface_options"])
    if "single_point" in config:
        from saddlebench.benchmark.single_points import high_level_of

        high_level_of(config)
    for label, entry in config["methods"].items():
        try:
            build_method(entry["method"], entry["parameters"])
        except InputError as problem:
            raise InputError(f"methods.{label}: {problem}") from None


def search_settings(config: Mapping[str, Any], label: str) -> dict[str, Any]:
    """Return `search` as it holds for one method, which may differ in its checks and its guess."""
    own = {key: config["methods"][label].get(key) for key in ("verify", "estimate", "strategy")}
    return config["search"] | {key: value for key, value in own.items() if value is not None}


def method_settings(config: Config, label: str) -> str:
    """Return all that decides a run but its start and seed. A change reruns the method."""
    entry = config["methods"][label]
    settings = {
        "format": FORMAT,
        "method": entry["method"],
        "parameters": entry["parameters"],
        "surface": config["surface"],
        "surface_options": config["surface_options"],
        "search": search_settings(config, label),
        "code": [
            hashlib.sha256(file.read_bytes()).hexdigest()
            for reference in (entry["method"], config["surface"])
            if (file := own_file(reference.rpartition(":")[0]))
        ],
    }
    # Absent unless they are set, so that the runs of earlier releases stay current.
    later = {"aimed": entry.get("aimed"), "band_surface": config.get("band_surface")}
    later["revision"] = REVISIONS.get(entry["method"].lower())
    settings |= {key: value for key, value in later.items() if value}
    return json.dumps(settings, sort_keys=True, default=str)


def _by_label(names: list[str]) -> dict[str, dict[str, str]]:
    """Give each method of a list a label: `file.py:Class` is labelled `Class`."""
    methods: dict[str, dict[str, str]] = {}
    for name in names:
        label = name.rpartition(":")[2]
        if methods.setdefault(label, {"method": name}) != {"method": name}:
            raise InputError(f"methods: two would be labelled {label!r}. Give each its own label.")
    return methods


def _source(source: str, folders: list[Path]) -> str:
    if source in SOURCES:
        return source
    path = _found(source, folders)
    if Path(path).exists():
        return path
    if source.isalpha():
        raise InputError(f"systems.source: {unknown_name('source', source, SOURCES)}")
    raise InputError(f"systems.source: there is no sample sheet or folder {source}.")


def _found(written: str, folders: list[Path]) -> str:
    path = Path(written).expanduser()
    if not path.exists():
        for folder in folders:
            if (folder / path).exists():
                return os.path.relpath(folder / path)
    return str(path)


def _with_file_found(reference: str, folders: list[Path]) -> str:
    source, _, name = reference.rpartition(":")
    return f"{_found(source, folders)}:{name}" if source.endswith(".py") else reference
