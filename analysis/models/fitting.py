"""Fit the models of a benchmark, and write and read their tables."""

from pathlib import Path

import pandas as pd

from saddlebench.analysis.models import brms_engine
from saddlebench.analysis.models.specs import MIN_RUNS, ModelSpec, model_specs
from saddlebench.analysis.readers import read_own_table
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.tables import write_frame, write_table
from saddlebench.benchmark.schema import ModelSettings

ModelTables = dict[str, pd.DataFrame]

_INTERVAL = ("median", "lower", "upper")
_CHECKS = ("rhat", "ess_bulk", "ess_tail")
_COLUMNS = {
    "fits": (
        *("engine", "formula", "family", "reference", "n_runs", "n_systems", "chains", "draws"),
        *("max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "reliable", "note"),
    ),
    "parameters": ("parameter", "method", "mean", "sd", *_INTERVAL, *_CHECKS),
    "effects": ("method", "other", *_INTERVAL, "p_better"),
    "pairwise": ("method", "other", *_INTERVAL, "p_better"),
    "predictions": ("method", "calls", "kind", *_INTERVAL),
    "predictive_check": ("method", "statistic", "observed", *_INTERVAL, "p_above"),
}


def fit_model(
    spec: ModelSpec, settings: ModelSettings, brms_draws: Path | None = None
) -> ModelTables:
    """Return the tables of one model. Only `fits` is there if it was not fitted.

    With `brms_draws`, R has already fitted the jobs of `write_brms_jobs` into that folder.
    """
    if settings.engine == "none":
        return {"fits": pd.DataFrame({"note": ["Not fitted: the models are switched off."]})}
    if len(spec.rows) < MIN_RUNS:
        note = f"Not fitted: it needs {MIN_RUNS} runs, and has {len(spec.rows)}."
        return {"fits": pd.DataFrame({"note": [note]})}

    # These imports load JAX, which the other stages do without.
    from saddlebench.analysis.models.numpyro_engine import fit_with_numpyro
    from saddlebench.analysis.models.summaries import summarise_posterior

    if brms_draws:
        return summarise_posterior(spec, brms_engine.read_posterior(brms_draws, spec, settings))
    fit = brms_engine.fit_with_brms if settings.engine == "brms" else fit_with_numpyro
    return summarise_posterior(spec, fit(spec, settings))


def write_brms_jobs(benchmark: Benchmark, out: Path) -> None:
    jobs = out / "brms" / "jobs"
    jobs.mkdir(parents=True, exist_ok=True)
    for spec in model_specs(benchmark):
        if len(spec.rows) >= MIN_RUNS:
            brms_engine.write_job(jobs, spec, benchmark.settings.models)


def write_brms_models(benchmark: Benchmark, out: Path) -> None:
    write_models(benchmark, out, out / "brms" / "draws")


def write_models(benchmark: Benchmark, out: Path, brms_draws: Path | None = None) -> None:
    settings, specs = benchmark.settings.models, model_specs(benchmark)
    fitted = {spec.name: fit_model(spec, settings, brms_draws) for spec in specs}
    for name, columns in _COLUMNS.items():
        rows = [
            {"model": model, **row}
            for model, tables in fitted.items()
            for row in tables.get(name, pd.DataFrame()).to_dict("records")
        ]
        frame = pd.DataFrame(rows, columns=["model", *columns])
        write = write_frame if name == "predictions" else write_table
        write(out / "models" / f"{name}.csv", frame, benchmark)


def read_models(out: Path) -> ModelTables:
    return {name: read_own_table(out / "models" / f"{name}.csv") for name in _COLUMNS}
