"""A posterior as tidy tables, with its R-hat and effective sample sizes."""

from collections.abc import Callable
from itertools import permutations

import numpy as np
import pandas as pd
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import expit, ndtri
from scipy.stats import rankdata

from saddlebench.analysis.models.specs import ModelSpec, Posterior, thinned
from saddlebench.arrays import Floats

MAX_RHAT = 1.01
MIN_ESS = 400

Statistics = dict[str, Callable[[Floats], Floats]]
_OF_COSTS: Statistics = {
    "10th percentile": lambda y: np.quantile(y, 0.1, axis=-1),
    "median": lambda y: np.median(y, axis=-1),
    "90th percentile": lambda y: np.quantile(y, 0.9, axis=-1),
}
_OF_SUCCESSES: Statistics = {"mean": lambda y: y.mean(axis=-1)}


def summarise_posterior(spec: ModelSpec, posterior: Posterior) -> dict[str, pd.DataFrame]:
    parameters = _parameters(spec, posterior)
    checks = parameters[["rhat", "ess_bulk", "ess_tail"]]
    if posterior.latent.size:
        checks = pd.concat([checks, pd.DataFrame(convergence(posterior.latent))])
    worst = {
        "max_rhat": checks.rhat.max(skipna=False),
        "min_ess_bulk": checks.ess_bulk.min(skipna=False),
        "min_ess_tail": checks.ess_tail.min(skipna=False),
    }
    reliable = (
        worst["max_rhat"] <= MAX_RHAT
        and (checks[["ess_bulk", "ess_tail"]] >= MIN_ESS).all(axis=None)
        and not posterior.divergences
    )
    fit = {
        "engine": posterior.engine,
        "formula": spec.formula,
        "family": spec.family,
        "reference": spec.methods[0],
        "n_runs": len(spec.rows),
        "n_systems": spec.rows.system.nunique(),
        "chains": posterior.intercept.shape[0],
        "draws": posterior.intercept.shape[1],
        **worst,
        "divergences": posterior.divergences,
        "reliable": "yes" if reliable else "no",
        "note": " ".join(spec.notes),
    }
    pairwise = _pairwise(spec, posterior)
    return {
        "fits": pd.DataFrame([fit]),
        "parameters": parameters,
        "effects": pairwise[pairwise.other == spec.methods[0]],
        "pairwise": pairwise,
        "predictions": _predictions(spec, posterior),
        "predictive_check": _predictive_check(spec, posterior),
    }


def _interval(draws: Floats) -> dict[str, Floats]:
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    return {"median": median, "lower": lower, "upper": upper}


def _parameters(spec: ModelSpec, posterior: Posterior) -> pd.DataFrame:
    named = {("intercept", ""): posterior.intercept}
    for index, method in enumerate(spec.methods[1:]):
        named["method", method] = posterior.method_effects[..., index]
    for index in range(posterior.spline_sds.shape[-1]):
        named["sd_spline", spec.methods[index]] = posterior.spline_sds[..., index]
    named |= {(name, ""): draws for name, draws in posterior.others.items()}
    draws = np.stack(list(named.values()), axis=-1)
    pooled = draws.reshape(-1, len(named))
    return pd.DataFrame(list(named), columns=["parameter", "method"]).assign(
        mean=pooled.mean(axis=0),
        sd=pooled.std(axis=0, ddof=1),
        **_interval(pooled),
        **convergence(draws),
    )


def _pairwise(spec: ModelSpec, posterior: Posterior) -> pd.DataFrame:
    """Compare typical runs. `median` is a ratio of calls, of times or of the odds of success."""
    better = 1 if spec.family == "bernoulli" else -1
    rows = []
    for (i, method), (j, other) in permutations(enumerate(spec.methods), 2):
        gap = posterior.grid[:, i] - posterior.grid[:, j]
        chance = (better * gap > 0).mean()
        rows.append((method, other, *_interval(np.exp(gap)).values(), chance))
    return pd.DataFrame(rows, columns=["method", "other", "median", "lower", "upper", "p_better"])


def _predictions(spec: ModelSpec, posterior: Posterior) -> pd.DataFrame:
    inverse_link = expit if spec.family == "bernoulli" else np.exp
    seen = spec.rows.groupby("method").calls.agg(["min", "max"]).loc[spec.grid.method]
    calls = spec.grid.calls.to_numpy()
    kind = np.where((calls < seen["min"]) | (calls > seen["max"]), "extrapolated", "interpolated")
    kind[: len(spec.methods)] = "typical"
    intervals = {name: inverse_link(value) for name, value in _interval(posterior.grid).items()}
    return spec.grid.assign(calls=calls if spec.name == "time" else np.nan, kind=kind, **intervals)


def _predictive_check(spec: ModelSpec, posterior: Posterior) -> pd.DataFrame:
    """Set each method's statistics against those of runs simulated from the posterior."""
    simulated = _simulate(spec, posterior)
    rows = []
    for method in spec.methods:
        own = (spec.rows.method == method).to_numpy()
        for name, statistic in (_OF_SUCCESSES if spec.family == "bernoulli" else _OF_COSTS).items():
            observed = statistic(spec.rows.y.to_numpy()[own])
            replicated = statistic(simulated[:, own])
            above = (replicated > observed).mean() + (replicated == observed).mean() / 2
            row = {"method": method, "statistic": name, "observed": observed}
            rows.append(row | _interval(replicated) | {"p_above": above})
    return pd.DataFrame(rows)


def _simulate(spec: ModelSpec, posterior: Posterior) -> Floats:
    random = np.random.default_rng(0)
    if spec.family == "bernoulli":
        return random.binomial(1, expit(posterior.fitted)).astype(float)
    shapes = posterior.others["shape"].ravel()
    shape = shapes[thinned(len(shapes)), None]
    amounts = random.gamma(shape, np.exp(posterior.fitted) / shape)
    # A negative binomial is a Poisson whose rate is gamma distributed.
    return amounts if spec.family == "gamma" else random.poisson(amounts).astype(float)


def convergence(draws: Floats) -> dict[str, Floats]:
    """Return `rhat`, `ess_bulk` and `ess_tail` for draws of shape (chain, draw, parameter)."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(draws, axis=(0, 1))))
    tails = [split <= limit for limit in np.quantile(draws, [0.05, 0.95], axis=(0, 1))]
    # Antithetic chains can give absurd estimates, which Stan caps in the same way.
    total = split.shape[0] * half
    with np.errstate(invalid="ignore", divide="ignore"):
        sizes = np.array([effective_sample_size(x.astype(float)) for x in (bulk, *tails)])
        rhat = np.maximum(gelman_rubin(bulk), gelman_rubin(folded))
    cap = total * np.log10(total)
    sizes = np.where(sizes < 0, cap, np.minimum(sizes, cap))
    return {"rhat": rhat, "ess_bulk": sizes[0], "ess_tail": sizes[1:].min(axis=0)}


def _normal_scores(draws: Floats) -> Floats:
    pooled = draws.reshape(-1, draws.shape[-1])
    return ndtri((rankdata(pooled, axis=0) - 3 / 8) / (len(pooled) + 1 / 4)).reshape(draws.shape)
