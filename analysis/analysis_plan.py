"""What a config asks of the analysis. It loads quickly, since every job imports it."""

import hashlib
import json
import shutil
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.benchmark.runs import read_description
from saddlebench.datasets import published
from saddlebench.engines.catalogue import recognise
from saddlebench.errors import InputError, unknown_name

EARLIER_MACHINE = "the reference runs"
EARLIER_SUFFIX = " (reference)"
"""Ends the label of an earlier method that has the label of one that ran here."""
_SAME_PHYSICS = ("command", "memory_mb", "scratch", "sp_kernel")

PUBLISHED_FOLDER = "published"
PUBLISHED_SUFFIX = " (published)"
"""Ends the label of published runs that are shown beside a benchmark's own."""
CONSENSUS_FILE = "consensus.csv"
FIT_SCRIPT = Path(__file__).parent / "models" / "fit.R"
BRMS_REMEDY = (
    "Run the workflow with --sdm conda, install R with brms (envs/r.yaml; on Debian, r-cran-brms "
    "r-cran-rstan r-cran-bh), or set analysis.models.engine to numpyro."
)
NO_RSCRIPT = f"The brms engine needs Rscript, which is not on the PATH. {BRMS_REMEDY}"


def uses_papers_systems(config: Mapping[str, Any]) -> bool:
    return config.get("systems", {}).get("source") == shipped_data("paper")["source"]


@cache
def shipped_data(name: str) -> dict[str, Any]:
    """Return the content of data/NAME.yaml."""
    return yaml.safe_load((Path(__file__).parent / "data" / f"{name}.yaml").read_bytes())


def earlier_folder(config: Mapping[str, Any]) -> Path | None:
    """Return the packed folder of `analysis.beside`. Refuse runs that cannot be compared."""
    wanted = (config.get("analysis") or {}).get("beside")
    if not wanted:
        return None
    folder = REFERENCE / "hf" if wanted == "committed" else Path(wanted)
    description = read_description(folder)
    if not (description.get("packed") and "config" in description):
        raise InputError(
            f"analysis.beside: {folder} is not a folder that `saddlebench pack` wrote."
        )
    ours, theirs = _question(config), _question(description["config"])
    for key in ours:
        if ours[key][0] != theirs[key][0]:
            difference = f"{folder.name} has {key} {theirs[key][1]}, not {ours[key][1]}"
            raise InputError(f"analysis.beside: the runs cannot be compared: {difference}.")
    return folder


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


def published_methods(config: Mapping[str, Any]) -> list[str]:
    return list((config.get("published") or {}).get("methods", []))


def shows_only_published(config: Mapping[str, Any]) -> bool:
    return bool(published_methods(config)) and not config.get("methods")


def published_folder(config: Mapping[str, Any], results: Path) -> Path:
    """Return where published runs go. They are the benchmark's runs if it has none of its own."""
    return results if shows_only_published(config) else results / PUBLISHED_FOLDER


def code_digest(*patterns: str) -> str:
    """Hash the code that all stages share and that of `patterns`, so that an edit reruns a rule."""
    package = Path(__file__).parent
    files = sorted(file for glob in ("*.py", "data/*", *patterns) for file in package.glob(glob))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


class AnalysisPlan:
    """The files and settings of the analysis rules. A wrong setting exits with code 2."""

    def __init__(self, config: Mapping[str, Any], results: str, *, conda: bool = False) -> None:
        self._config = config
        methods, data_dir = published_methods(config), config["data_dir"]
        self.published_files = [str(s.path(data_dir)) for s in published.sources(methods)]
        self.published_runs = str(published_folder(config, Path(results)) / "runs.csv")
        self.consensus = f"{results}/{CONSENSUS_FILE}"
        self.consensus_files = [str(table.path(data_dir)) for table in published.TABLES]

        # The consensus is used if its tables are at hand, and never downloaded for its own sake.
        at_hand = all(f in self.published_files or Path(f).exists() for f in self.consensus_files)
        applies = uses_papers_systems(config) and (
            bool(methods) or published.is_published_level(config["surface"])
        )
        self.tables = [f"{results}/runs.csv", f"{results}/systems.csv"]
        self.tables += [self.published_runs] * (bool(methods) and bool(config["methods"]))
        self.tables += [self.consensus] * (at_hand and applies)
        self.paper = [f"{results}/paper"] * uses_papers_systems(config)
        models = config["analysis"]["models"]
        self.uses_brms = models["engine"] == "brms" or (conda and models["engine"] == "auto")
        self.chains = models["chains"]
        self._check(conda)

    def settings(self, *keys: str) -> Any:
        """Return a rule's `params`: the settings whose change reruns it."""
        chosen = {key: self._config["analysis"][key] for key in keys}
        # A function, or Snakemake would take the braces for wildcards.
        return lambda wildcards: json.dumps(chosen)

    def _check(self, conda: bool) -> None:
        config, analysis = self._config, self._config["analysis"]
        suffix = PUBLISHED_SUFFIX if config["methods"] else ""
        labels = [*config["methods"], *(method + suffix for method in published_methods(config))]
        try:
            if earlier_folder(config) is None and analysis["reference"] not in (None, *labels):
                unknown = unknown_name("method", analysis["reference"], labels)
                raise InputError(f"analysis.reference: {unknown}")
            if self.uses_brms and not conda and not shutil.which("Rscript"):
                raise InputError(NO_RSCRIPT)
        except InputError as problem:
            print(f"saddlebench: error in the config: {problem}", file=sys.stderr)
            raise SystemExit(2) from None
