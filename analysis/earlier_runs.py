"""Finding the packed runs that `analysis.beside` asks to show, and checking that they compare."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.engines.catalogue import recognise
from saddlebench.errors import InputError
from saddlebench.files.text import read_text

EARLIER_MACHINE = "the reference runs"
EARLIER_SUFFIX = " (reference)"
"""Ends the label of an earlier method that has the label of one that ran here."""
_SAME_PHYSICS = ("command", "memory_mb", "scratch", "sp_kernel")


def earlier_folder(config: Mapping[str, Any]) -> Path | None:
    """Raise InputError if those runs answer another question than this benchmark's."""
    wanted = (config.get("analysis") or {}).get("beside")
    if not wanted:
        return None
    folder = REFERENCE / "hf" if wanted == "committed" else Path(wanted)
    ours, theirs = _question(config), _question(_config_of(folder))
    for key in ours:
        if ours[key][0] != theirs[key][0]:
            difference = f"{folder.name} has {key} {theirs[key][1]}, not {ours[key][1]}"
            raise InputError(f"analysis.beside: the runs cannot be compared: {difference}.")
    return folder


def _config_of(folder: Path) -> dict[str, Any]:
    try:
        description = json.loads(read_text(folder / "benchmark.json"))
        if description["packed"]:
            return description["config"]
    except (InputError, ValueError, KeyError, TypeError):
        pass
    raise InputError(f"analysis.beside: {folder} is not a folder that `saddlebench pack` wrote.")


def _question(config: Mapping[str, Any]) -> dict[str, tuple[object, object]]:
    """Return what must agree, each as it is compared and as it is shown."""
    options = {k: v for k, v in config["surface_options"].items() if k not in _SAME_PHYSICS}
    source, fmax = config["systems"]["source"], config["search"]["fmax"]
    return {
        "surface": (recognise(config["surface"])[1], config["surface"]),
        "surface_options": (options, options),
        "systems.source": (source, source),
        "search.fmax": (fmax, fmax),
    }
