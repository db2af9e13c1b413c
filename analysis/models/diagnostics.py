"""Rank-normalised R-hat and effective sample sizes (Vehtari et al., Bayesian Anal. 16, 667)."""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata

from saddlebench.arrays import Floats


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
