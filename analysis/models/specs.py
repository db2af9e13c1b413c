"""What is fitted: each model's rows and terms, made simpler where the data are too few."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.scores import Comparison
from saddlebench.arrays import Floats

SPLINE_RANK = 5
MIN_RUNS = 4
_MIN_SYSTEMS = 5
_MIN_RARE_OUTCOMES = 5
_MIN_SPLINE_RUNS = 20
_MIN_SPLINE_CALL_COUNTS = 10
_CURVE_POINTS = 60


@dataclass(frozen=True, eq=False)
class ModelSpec:
    name: str
    family: Literal["negbinomial", "gamma", "bernoulli"]
    methods: list[str]
    """The reference level first."""
    rows: pd.DataFrame
    """`method`, `system`, `calls` and the response `y`."""
    grid: pd.DataFrame
    """Where to predict: `method` and `calls`. It starts with one typical run of each method."""
    calls_term: Literal["", "linear", "spline"] = ""
    by_system: bool = True
    notes: tuple[str, ...] = ()

    @property
    def formula(self) -> str:
        """In brms's notation."""
        terms = ["method" if len(self.methods) > 1 else "1"]
        if self.calls_term == "linear":
            terms.append("log_calls")
        if self.calls_term == "spline":
            by = "by = method, " if len(self.methods) > 1 else ""
            terms.append(f"s(log_calls, {by}k = {SPLINE_RANK})")
        if self.by_system:
            terms.append("(1 | system)")
        return f"{self.name} ~ {' + '.join(terms)}"

    @property
    def target_acceptance(self) -> float:
        """Small steps suit the long tail of an sd that few failures inform, and a spline's sd."""
        from_failures = self.family == "bernoulli" and self.by_system
        return 0.99 if from_failures or self.calls_term == "spline" else 0.95

    def method_index(self, frame: pd.DataFrame) -> np.ndarray:
        return pd.Index(self.methods).get_indexer(frame.method)


@dataclass(frozen=True)
class Posterior:
    """What either engine returns. The first two axes of each parameter are chain and draw."""

    engine: str
    intercept: Floats
    method_effects: Floats
    """On the link scale, for each method after the reference."""
    others: dict[str, Floats]
    """Where the model has them: `log_calls`, `sd_system`, `shape`."""
    spline_sds: Floats
    """One per method, or none."""
    latent: Floats
    """System effects and spline coefficients: checked for convergence, but not reported."""
    grid: Floats
    """(chains × draws, grid rows): the linear predictor without system effects."""
    fitted: Floats
    """(some draws, rows): the whole linear predictor, at the draws of `thinned`."""
    divergences: int


def thinned(n_draws: int) -> np.ndarray:
    """Return the draws that the posterior predictive check uses."""
    return np.unique(np.linspace(0, n_draws - 1, 500).astype(int))


def model_specs(benchmark: Benchmark) -> list[ModelSpec]:
    """Return the three models, on the systems that all methods of the main comparison ran."""
    main = benchmark.comparisons[0]
    runs = _all_seeds(benchmark.runs, main)
    done = runs[runs.converged]
    calls = _spec(benchmark, "calls", "negbinomial", done.assign(y=done.pes_calls))
    success = _spec(benchmark, "success", "bernoulli", runs.assign(y=runs.converged))
    rare = min(runs.converged.sum(), (~runs.converged).sum())
    if success.by_system and rare < _MIN_RARE_OUTCOMES:
        note = (
            f"{len(runs) - len(done)} of {len(runs)} runs failed: too little contrast for system "
            "effects, which are left out. The priors weigh heavily."
        )
        success = replace(success, by_system=False, notes=(*success.notes, note))
    return [calls, _time_spec(benchmark, main), success]


def _all_seeds(runs: pd.DataFrame, comparison: Comparison) -> pd.DataFrame:
    return runs[runs.method.isin(comparison.methods) & runs.system.isin(comparison.runs.system)]


def _time_spec(benchmark: Benchmark, main: Comparison) -> ModelSpec:
    machine, timed = next(iter(main.by_machine().items()))
    runs = _all_seeds(benchmark.runs, timed)
    typical = runs[runs.converged].groupby("method").pes_calls.median()
    if benchmark.settings.models.time_systems == "all":
        extra = benchmark.all_runs[~benchmark.all_runs.selected]
        runs = pd.concat([runs, extra[extra.method.isin(typical.index)]])
    done = runs[runs.converged]
    spec = _spec(benchmark, "time", "gamma", done.assign(y=done.wall_s / 60))
    notes = list(spec.notes)
    if len(timed.methods) < len(main.methods):
        notes.append(f"Only the methods timed in {machine} are in the model.")
    if done.pes_calls.nunique() < 2:
        notes.append("The runs do not differ in calls, so there is no term for calls.")
        return replace(spec, notes=tuple(notes))

    smooth = (
        done.groupby("method").size().min() >= _MIN_SPLINE_RUNS
        and done.pes_calls.nunique() >= _MIN_SPLINE_CALL_COUNTS
    )
    if not smooth:
        notes.append(
            f"A spline needs {_MIN_SPLINE_RUNS} converged runs of each method and "
            f"{_MIN_SPLINE_CALL_COUNTS} different call counts. One common slope stands in for it."
        )
    curve = np.geomspace(done.pes_calls.min(), done.pes_calls.max(), _CURVE_POINTS)
    grid = [pd.DataFrame({"method": spec.methods, "calls": typical[spec.methods].to_numpy()})]
    for method in spec.methods:
        seen = done.pes_calls[done.method == method]
        calls = np.unique([*curve, seen.min(), seen.max()])
        grid.append(pd.DataFrame({"method": method, "calls": calls}))
    return replace(
        spec,
        grid=pd.concat(grid, ignore_index=True),
        calls_term="spline" if smooth else "linear",
        notes=tuple(notes),
    )


def _spec(
    benchmark: Benchmark,
    name: str,
    family: Literal["negbinomial", "gamma", "bernoulli"],
    runs: pd.DataFrame,
) -> ModelSpec:
    rows = runs.assign(calls=runs.pes_calls, y=runs.y.astype(float))
    rows = rows[["method", "system", "calls", "y"]].reset_index(drop=True)
    methods = [method for method in benchmark.methods if method in set(rows.method)]
    if methods:
        reference = benchmark.reference_among(methods)
        methods.sort(key=lambda method: method != reference)
    by_system = _MIN_SYSTEMS <= rows.system.nunique() <= len(rows) - _MIN_SYSTEMS
    note = (
        f"System effects need {_MIN_SYSTEMS} systems that have several runs, and are left out.",
    )
    typical = rows.groupby("method").calls.median()[methods].to_numpy()
    grid = pd.DataFrame({"method": methods, "calls": typical})
    return ModelSpec(name, family, methods, rows, grid, "", by_system, () if by_system else note)
