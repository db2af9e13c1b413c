"""The paper's two models, fitted to our runs of its three methods. It prints a CSV table.

Run: python studies/paper_models.py numpyro   # or: brms --draws 6000
"""

import argparse
from dataclasses import replace

import pandas as pd

from saddlebench.analysis.analysis_plan import shipped_data
from saddlebench.analysis.models.fitting import ModelTables, fit_model
from saddlebench.analysis.models.specs import ModelSpec, model_specs
from saddlebench.analysis.results_folder import Benchmark, load_benchmark
from saddlebench.benchmark.bundle import REFERENCE

_OF_A_VALUE = ["parameter", "method", "median", "lower", "upper"]
_OF_THE_FIT = ["engine", "n_runs", "chains", "draws", "max_rhat", "divergences", "reliable"]


def _values(tables: ModelTables) -> pd.DataFrame:
    """Return the parameters, and the prediction for a typical run of each method."""
    typical = tables["predictions"].query("kind == 'typical'").assign(parameter="typical")
    values = pd.concat([tables["parameters"], typical])[_OF_A_VALUE]
    return values.merge(tables["fits"][_OF_THE_FIT], how="cross")


def papers_specs(benchmark: Benchmark) -> list[ModelSpec]:
    runs = benchmark.all_runs[benchmark.all_runs.method.isin(shipped_data("paper")["methods"])]
    specs = model_specs(replace(benchmark, all_runs=runs))
    return [spec for spec in specs if spec.name in ("calls", "time")]


def table(engine: str, draws: int) -> pd.DataFrame:
    benchmark = load_benchmark(REFERENCE / "hf")
    settings = benchmark.settings.models.model_copy(update={"engine": engine, "draws": draws})
    fitted = {spec.name: _values(fit_model(spec, settings)) for spec in papers_specs(benchmark)}
    return pd.concat(fitted, names=["model"]).droplevel(1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("engine", choices=("numpyro", "brms"))
    parser.add_argument("--draws", type=int, default=3000, help="per chain; the paper has 3000")
    print(table(**vars(parser.parse_args())).to_csv(float_format="%.5g"), end="")
