"""The steps of the analysis, one per Snakemake rule: `python -m ...stages STAGE PATH`."""

import sys
from collections.abc import Callable
from pathlib import Path

from saddlebench.analysis.analysis_plan import CONSENSUS_FILE, published_folder, published_methods
from saddlebench.analysis.results_folder import Benchmark, load_benchmark, read_description
from saddlebench.datasets import published
from saddlebench.errors import InputError
from saddlebench.files.writing import write_csv

STAGES = ("tables", "models", "figures", "paper", "report")


def run_stage(stage: str, benchmark: Benchmark, out: Path, cores: int = 1) -> None:
    """Each stage imports only what it needs: JAX and matplotlib take seconds to load."""
    if stage == "tables":
        from saddlebench.analysis.writers import write_tables

        write_tables(benchmark, out)
    elif stage == "models":
        from saddlebench.analysis.models.store import write_models

        write_models(benchmark, out, cores)
    elif stage == "figures":
        from saddlebench.analysis.figures.gallery import write_figures

        write_figures(benchmark, out)
    elif stage == "paper":
        from saddlebench.analysis.paper_index import write_paper_index

        write_paper_index(benchmark, out)
    else:
        from saddlebench.analysis.report import write_report

        write_report(benchmark, out)


def _job(stage: str, path: Path) -> None:
    if stage in STAGES:
        run_stage(stage, load_benchmark(path / "runs.csv"), path)
        return
    if stage in ("brms_jobs", "brms_models"):  # between the two, R runs in its own environment
        from saddlebench.analysis.models import store

        benchmark = load_benchmark(path / "runs.csv")
        if stage == "brms_jobs":
            store.write_brms_jobs(benchmark, path / "brms" / "jobs")
        else:
            store.write_models(benchmark, path, brms_draws=path / "brms" / "draws")
        return
    if stage == "download":
        published.download(path)
        return
    config = read_description(path)["config"]
    if stage == "published":
        folder = published_folder(config, path)
        published.write_published(folder, published_methods(config), config["data_dir"])
    else:
        energies = published.consensus_energies(config["data_dir"])
        rows = [{"system": name, "reference_energy": energy} for name, energy in energies.items()]
        write_csv(path / CONSENSUS_FILE, rows, ("system", "reference_energy"))


def exit_code(action: Callable[[], None]) -> int:
    """Run `action`, and turn bad input into one line and exit code 2."""
    try:
        action()
    except (InputError, OSError) as problem:
        print(f"saddlebench: error: {problem}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    _, name, place = sys.argv
    sys.exit(exit_code(lambda: _job(name, Path(place))))
