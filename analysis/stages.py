"""The steps of the analysis, one per Snakemake rule: `python -m ...stages STAGE PATH`."""

import sys
from pathlib import Path
from pkgutil import resolve_name

from saddlebench.analysis.analysis_plan import CONSENSUS_FILE, published_folder, published_methods
from saddlebench.analysis.results_folder import Benchmark, load_benchmark
from saddlebench.benchmark.runs import read_description
from saddlebench.datasets import published
from saddlebench.errors import InputError
from saddlebench.files.writing import write_csv

STAGES = {
    "tables": "tables:write_tables",
    "models": "models.fitting:write_models",
    "figures": "figures.gallery:write_figures",
    "paper": "paper:write_paper_index",
    "report": "report:write_report",
}
"""Each is imported only when it runs, since JAX and matplotlib take seconds to load."""
_AROUND_BRMS = {
    "brms_jobs": "models.fitting:write_brms_jobs",
    "brms_models": "models.fitting:write_brms_models",
}
"""These replace `models` where R runs between them, in its own environment."""


def run_stage(stage: str, benchmark: Benchmark, out: Path) -> None:
    resolve_name(f"saddlebench.analysis.{(STAGES | _AROUND_BRMS)[stage]}")(benchmark, out)


def _job(stage: str, path: Path) -> None:
    if stage == "download":
        published.download(path)
    elif stage == "published":
        config = read_description(path)["config"]
        folder = published_folder(config, path)
        published.write_published(folder, published_methods(config), config["data_dir"])
    elif stage == "consensus":
        energies = published.consensus_energies(read_description(path)["config"]["data_dir"])
        rows = [{"system": name, "reference_energy": energy} for name, energy in energies.items()]
        write_csv(path / CONSENSUS_FILE, rows, ("system", "reference_energy"))
    else:
        run_stage(stage, load_benchmark(path / "runs.csv"), path)


if __name__ == "__main__":
    try:
        _job(sys.argv[1], Path(sys.argv[2]))
    except (InputError, OSError) as problem:
        print(f"saddlebench: error: {problem}", file=sys.stderr)
        sys.exit(2)
