"""The `analysis:` section of a config, and the data files that ship with the analysis."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from saddlebench.benchmark.bundle import SCHEMAS
from saddlebench.benchmark.schema import checked


@dataclass(frozen=True)
class ModelSettings:
    engine: str
    chains: int
    warmup: int
    draws: int
    seed: int
    time_systems: str


@dataclass(frozen=True)
class Settings:
    """analysis.schema.yaml describes each field, and holds the defaults."""

    reference: str | None
    beside: str | None
    same_saddle_ev: float
    colours: Mapping[str, str]
    cases: Mapping[str, str | list[str]]
    comparisons: Mapping[str, list[str]]
    models: ModelSettings


def settings_from(config: Mapping[str, Any]) -> Settings:
    schema = {"properties": {"analysis": _read_yaml(SCHEMAS / "analysis.schema.yaml")}}
    section = checked({"analysis": config.get("analysis")}, schema)["analysis"]
    return Settings(**section | {"models": ModelSettings(**section["models"])})


def uses_papers_systems(config: Mapping[str, Any]) -> bool:
    return config.get("systems", {}).get("source") == shipped_data("paper")["source"]


def shipped_data(name: str) -> dict[str, Any]:
    """Return the content of data/NAME.yaml."""
    return _read_yaml(Path(__file__).parent / "data" / f"{name}.yaml")


@cache
def _read_yaml(path: Path) -> dict[str, Any]:
    return yaml.safe_load(path.read_text(encoding="utf-8"))
