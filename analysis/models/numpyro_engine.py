"""The models in NumPyro, with the priors and the centred predictors that brms uses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import NUTS
from scipy import linalg

from saddlebench.analysis.models.specs import SPLINE_RANK, ModelSpec, Posterior, thinned
from saddlebench.arrays import Floats
from saddlebench.benchmark.schema import ModelSettings

_PENALISED = SPLINE_RANK - 2


@dataclass(frozen=True)
class _Design:
    fixed: Floats
    """Centred method indicators, then the columns that are linear in log calls."""
    smooth: Floats
    """The penalised spline columns, method by method."""
    centre: Floats
    """The means that were taken off the first columns of `fixed`."""


def _design(spec: ModelSpec, frame: pd.DataFrame) -> _Design:
    def plain_columns(rows: pd.DataFrame) -> Floats:
        indicators = np.eye(len(spec.methods))[spec.method_index(rows)][:, 1:]
        slope = [np.log(rows.calls.to_numpy())] if spec.calls_term == "linear" else []
        return np.column_stack([indicators, *slope])

    centre = plain_columns(spec.rows).mean(axis=0)
    fixed = plain_columns(frame) - centre
    if spec.calls_term != "spline":
        return _Design(fixed, np.empty((len(frame), 0)), centre)
    data, at = np.log(spec.rows.calls.to_numpy()), np.log(frame.calls.to_numpy())
    basis = spline_basis(data, at, SPLINE_RANK, scale_on=spec.method_index(spec.rows) == 0)
    own = np.eye(len(spec.methods))[spec.method_index(frame)]
    smooth = (own[:, :, None] * basis[:, None, 1:]).reshape(len(frame), -1)
    return _Design(np.column_stack([fixed, own * basis[:, :1]]), smooth, centre)


def _model(spec: ModelSpec, design: _Design, system: np.ndarray) -> None:
    y = spec.rows.y.to_numpy()
    predictor = numpyro.sample("intercept", dist.StudentT(3.0, 0.0, 2.5))
    if design.fixed.size:
        predictor += jnp.dot(design.fixed, _standard_normals("fixed", design.fixed.shape[1]))
    if design.smooth.size:
        sds = jnp.asarray(numpyro.sample("sds", dist.HalfNormal(np.ones(len(spec.methods)))))
        unit = _standard_normals("smooth", design.smooth.shape[1])
        predictor += jnp.dot(design.smooth, jnp.repeat(sds, _PENALISED) * unit)

    def system_effects(residual: jax.Array, precision: jax.Array) -> jax.Array | float:
        return _system_effects(system, residual, precision)[system] if spec.by_system else 0.0

    # The likelihoods are written out so that terms without a parameter are left out, and those
    # of the shape alone are computed once and not per row.
    if spec.family == "bernoulli":
        nothing = jnp.zeros(len(y))  # one outcome says next to nothing about its system
        predictor += system_effects(nothing, nothing)
        log_likelihood = jnp.sum(y * predictor - jax.nn.softplus(predictor))
    elif spec.family == "gamma":
        shape = numpyro.sample("shape", dist.Exponential(1.0))
        predictor += system_effects(np.log(y) - predictor, jnp.full(len(y), shape))
        log_likelihood = len(y) * (shape * jnp.log(shape) - jax.lax.lgamma(shape))
        log_likelihood += shape * jnp.sum(np.log(y) - predictor - y * jnp.exp(-predictor))
    else:
        shape = numpyro.sample("shape", dist.Gamma(2.0, 0.1))
        predictor += system_effects(np.log(y) - predictor, 1 / (1 / shape + 1 / y))
        counts, repeats = np.unique(y, return_counts=True)
        log_likelihood = len(y) * (shape * jnp.log(shape) - jax.lax.lgamma(shape))
        log_likelihood += jnp.sum(repeats * jax.lax.lgamma(counts + shape))
        log_likelihood += jnp.sum(y * predictor - (y + shape) * jnp.log(jnp.exp(predictor) + shape))
    numpyro.factor("likelihood", log_likelihood)


def _system_effects(system: np.ndarray, residual: jax.Array, precision: jax.Array) -> jax.Array:
    """Draw effects ~ normal(0, sd), in units of the posterior that normal residuals would give.

    That is only a change of variables, so the rows' `residual` and `precision` may be rough. In
    units of sd alone, chains mix slowly where the runs fix each system's effect closely.
    """
    sd, count = numpyro.sample("sd_system", dist.Exponential(1.0)), system.max() + 1
    variance = 1 / (1 / jnp.square(sd) + jax.ops.segment_sum(precision, system, count))
    mean = variance * jax.ops.segment_sum(precision * residual, system, count)
    unit = numpyro.sample("system", dist.Normal(np.zeros(count), 1.0).mask(False))
    effects = mean + jnp.sqrt(variance) * unit
    log_jacobian = jnp.log(variance) / 2
    numpyro.factor("system_prior", jnp.sum(dist.Normal(0.0, sd).log_prob(effects) + log_jacobian))
    return jnp.asarray(numpyro.deterministic("effects", effects))


def _standard_normals(name: str, size: int) -> jax.Array:
    return jnp.asarray(numpyro.sample(name, dist.Normal(np.zeros(size), 1.0)))


def _sample(
    model: Callable[[], None], dense: tuple[str, ...], acceptance: float, settings: ModelSettings
) -> tuple[dict[str, Floats], int]:
    """Run all chains in one compiled program. `MCMC` would compile its set-up piece by piece."""

    def chain(key: jax.Array) -> Any:
        kernel = NUTS(model, dense_mass=[dense], target_accept_prob=acceptance)
        start = kernel.init(key, settings.warmup)
        constrain = kernel.postprocess_fn((), {})

        def step(state: Any, _: None) -> Any:
            state = kernel.sample(state, (), {})
            return state, (constrain(state.z), state.diverging)

        return jax.lax.scan(step, start, length=settings.warmup + settings.draws)[1]

    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.PRNGKey(settings.seed), settings.chains)
        program = jax.jit(lambda keys: jax.lax.map(chain, keys)).lower(keys)
        try:  # XLA's older code generator compiles this in two thirds of the time
            compiled = program.compile({"xla_cpu_use_fusion_emitters": False})
        except jax.errors.JaxRuntimeError:  # the installed XLA lacks that option
            compiled = program.compile()
        draws, diverging = compiled(keys)
    kept = {name: np.asarray(values)[:, settings.warmup :] for name, values in draws.items()}
    return kept, int(np.asarray(diverging)[:, settings.warmup :].sum())


def fit_with_numpyro(spec: ModelSpec, settings: ModelSettings) -> Posterior:
    design, grid = _design(spec, spec.rows), _design(spec, spec.grid)
    system = pd.factorize(spec.rows.system)[0]
    # The coefficients are strongly correlated; the many system effects hardly are.
    dense = ("intercept",) + ("fixed",) * bool(design.fixed.size)
    dense += ("smooth", "sds") * bool(design.smooth.size)
    draws, divergences = _sample(
        lambda: _model(spec, design, system), dense, spec.target_acceptance, settings
    )

    nothing = np.empty((settings.chains, settings.draws, 0))
    fixed, sds = draws.get("fixed", nothing), draws.get("sds", nothing)
    smooth = np.repeat(sds, _PENALISED, axis=-1) * draws.get("smooth", nothing)
    effects = draws.get("effects", nothing)

    def flat(values: Floats) -> Floats:
        return values.reshape(settings.chains * settings.draws, values.shape[-1])

    def predictor(columns: _Design, chosen: slice | np.ndarray) -> Floats:
        base = draws["intercept"].reshape(-1, 1)[chosen] + flat(fixed)[chosen] @ columns.fixed.T
        return base + flat(smooth)[chosen] @ columns.smooth.T

    some = thinned(settings.chains * settings.draws)
    n_effects, n_centred = len(spec.methods) - 1, len(design.centre)
    others = {"log_calls": fixed[..., n_effects]} if spec.calls_term == "linear" else {}
    return Posterior(
        engine=f"NumPyro {numpyro.__version__}",
        intercept=draws["intercept"] - fixed[..., :n_centred] @ design.centre,
        method_effects=fixed[..., :n_effects],
        others=others | {name: draws[name] for name in ("sd_system", "shape") if name in draws},
        spline_sds=sds,
        latent=np.concatenate([fixed[..., n_centred:], smooth, effects], axis=-1),
        grid=predictor(grid, slice(None)),
        fitted=predictor(design, some) + (flat(effects)[some][:, system] if spec.by_system else 0),
        divergences=divergences,
    )


def spline_basis(x: Floats, at: Floats, rank: int, scale_on: np.ndarray) -> Floats:
    """Return the basis of the data `x` at the points `at`, in mixed-model form.

    Column 0 is the unpenalised line. The other `rank` - 2 sum to zero over `x`, and their
    coefficients are independent with one standard deviation. A prior means something only
    together with the columns' scale, so that is the one brms has: see the steps below.
    `scale_on` masks the rows of `x` that set the scale of the line.
    """
    knots = np.unique(x)
    values, vectors = linalg.eigh(_radial(knots, knots))
    kept = np.sort(np.argsort(-np.abs(values))[:rank])[::-1]
    values, vectors = values[kept], vectors[:, kept]

    # The wiggly part must have no component along the constant and the line.
    constraints = np.stack([knots - x.mean(), np.ones_like(knots)]) @ vectors
    free = linalg.rq(constraints)[1][: rank - 2].T
    wiggles = _radial(x, knots) @ vectors @ free
    penalty = free.T @ (values[:, None] * free)

    # With columns of unit mean square, the penalty's norm is made the design's norm squared.
    design = np.column_stack([wiggles, np.ones_like(x), x - x.mean()])
    sizes = np.sqrt((design**2).mean(axis=0))
    design_norm = np.linalg.norm(design / sizes, np.inf)
    penalty *= design_norm**2 / np.linalg.norm(penalty / np.outer(sizes[:-2], sizes[:-2]), 1)

    whitening = linalg.inv(linalg.cholesky(penalty))
    centre = wiggles.mean(axis=0)
    typical_square = (((wiggles - centre) @ whitening)[scale_on] ** 2).mean()
    line_scale = np.sqrt(typical_square / ((x - x.mean())[scale_on] ** 2).mean())
    penalised = (_radial(at, knots) @ vectors @ free - centre) @ whitening
    return np.column_stack([(at - x.mean()) * line_scale, penalised])


def _radial(x: Floats, knots: Floats) -> Floats:
    return np.abs(x[:, None] - knots) ** 3 / 12
