"""From a config's `systems.source` to its class."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from saddlebench.datasets.source import Sheet, Source

SOURCES = {
    "builtin": "bundled:Builtin",
    "sella": "sella_set:SellaSet",
    "rough": "bundled:RoughStarts",
    "rough-aside": "bundled:RoughStartsSetAside",
    "heptamer": "heptamer:Heptamer",
    "zimmerman": "zimmerman:Zimmerman",
    "bh9": "drawn:BH9",
    "bh9-aside": "drawn:BH9SetAside",
    "rdb7": "drawn:RDB7",
    "rdb7-aside": "drawn:RDB7SetAside",
}


def source_of(config: Mapping[str, Any]) -> Source:
    """A name that is not listed is the path of a sample sheet or a folder."""
    home = SOURCES.get(config["systems"]["source"])
    kind: type[Source] = resolve_name(f"saddlebench.datasets.{home}") if home else Sheet
    return kind(config)
