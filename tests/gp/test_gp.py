"""The GP against finite differences, and against a dense textbook GP in Cartesian coordinates."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from saddlebench.geometry.pairs import pairs_within
from saddlebench.geometry.space import Space
from saddlebench.gp.features import InverseDistances, Observations
from saddlebench.gp.hyperparameters import (
    DataScales,
    Likelihood,
    NegativeLogPosterior,
    kernel_at,
    minimise,
)
from saddlebench.gp.posterior import (
    Gram,
    Kernel,
    Posterior,
    constant_term,
    matern52,
    squared_exponential,
)

NUMBERS = np.array([6, 1, 1, 8])
BASE = np.array([[0, 0, 0], [1.1, 0, 0], [-0.4, 1.0, 0.2], [-0.5, -0.7, 1.0]])
W = np.log([0.8, 0.5, 0.7, 0.9, 0.6])
NOISE, OFFSET = 1e-5, 2.0


def derivative(function, x, step=1e-5):
    moves = step * np.eye(x.size).reshape(-1, *x.shape)
    return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in moves])


def morse(x):
    return ((1 - np.exp(1.3 - pdist(x))) ** 2).sum()


def sample(seed, count=4):
    return BASE + np.random.default_rng(seed).normal(0, 0.1, (count, *BASE.shape))


def build(points, numbers=NUMBERS, cartesian=False):
    space = Space(numbers, np.zeros(len(numbers), dtype=bool))
    features = InverseDistances(pairs_within(space, points[0]), numbers)
    bases = [np.eye(x.size) if cartesian else space.internal_basis(x) for x in points]
    observed = [
        features.observe(x, morse(x), derivative(morse, x), basis)
        for x, basis in zip(points, bases, strict=True)
    ]
    return features, Observations.stack(observed)


def textbook_kernel(one, other):
    # Pairs C-H, C-H, C-O, H-H, H-O, H-O; lengths in the order H-H, H-C, H-O, C-O.
    lengths = np.exp(W[1:])[[1, 1, 3, 0, 2, 2]]
    return np.exp(W[0] - (((1 / pdist(one) - 1 / pdist(other)) / lengths) ** 2).sum())


def textbook_block(kernel, one, other, step=1e-4):
    def column(x):
        return np.append(kernel(x, other), derivative(lambda y: kernel(x, y), other, step))

    return np.vstack([column(one), derivative(column, one, step)])


def textbook_covariance(kernel, these, those):
    return np.block([[textbook_block(kernel, one, other) for other in those] for one in these])


def symmetric(lower):
    assert not np.triu(lower, 1).any()
    return lower + np.tril(lower, -1).T


def test_squared_exponential_blocks_are_derivatives_of_the_kernel():
    points = sample(0, 3)
    features, data = build(points, cartesian=True)
    ours = symmetric(Gram(kernel_at(W, features.types), data).covariance())
    assert ours == pytest.approx(textbook_covariance(textbook_kernel, points, points), abs=1e-6)


def test_matern_blocks_are_derivatives_of_the_kernel():
    def kernel(one, other):
        r = np.sqrt(5) * np.linalg.norm(1 / pdist(one) - 1 / pdist(other)) / 0.8
        return 1.7 * (1 + r + r * r / 3) * np.exp(-r)

    points = sample(1, 2)
    _, data = build(points, cartesian=True)
    ours = symmetric(Gram(Kernel(matern52, 1.7, np.full(6, 1 / 0.8)), data).covariance())
    assert ours == pytest.approx(textbook_covariance(kernel, points, points), abs=1e-5)


def test_prediction_and_likelihood_match_a_dense_textbook_gp():
    *points, probe = sample(2)
    noise = 1e-3  # well above the error of the differenced textbook covariance

    def kernel(one, other):
        return OFFSET + textbook_kernel(one, other)

    targets = np.concatenate([np.append(morse(x), derivative(morse, x)) for x in points])
    covariance = textbook_covariance(kernel, points, points) + noise * np.eye(len(targets))
    solution = np.linalg.solve(covariance, targets)
    expected = textbook_covariance(kernel, [probe], points) @ solution

    features, data = build(points)
    ours = kernel_at(W, features.types)
    posterior = Posterior(ours, data, noise, constant_term(data, OFFSET))
    energy, gradient = posterior.predict(features, probe)
    energy += np.sqrt(OFFSET) * posterior.term_weights[0]
    assert np.append(energy, gradient) == pytest.approx(expected, abs=1e-4)

    # Each of the six rigid components that we leave out of a point holds noise alone.
    dense = 0.5 * targets @ solution + 0.5 * np.linalg.slogdet(covariance)[1]
    value = Likelihood(data, ours, OFFSET, noise).value
    assert value + 0.5 * 6 * len(points) * np.log(noise) == pytest.approx(dense, abs=5e-3)


@pytest.mark.parametrize("barrier", [0.0, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_objective_gradient_matches_finite_differences(seed, barrier):
    features, data = build(sample(seed, 3 + seed))
    objective = NegativeLogPosterior(data, features.types, DataScales(data), NOISE, 28, barrier)
    expected = derivative(lambda w: objective(w)[0], W)
    assert objective(W)[1]() == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_the_barrier_is_a_wall_at_a_variance_of_two():
    features, data = build(sample(0))
    objective = NegativeLogPosterior(data, features.types, DataScales(data), NOISE, 28, 0.1)
    assert np.isfinite(objective(np.append(np.log(1.999), W[1:]))[0])
    assert objective(np.append(np.log(2.001), W[1:]))[0] == np.inf


@pytest.mark.parametrize("profile", [squared_exponential, matern52])
@pytest.mark.parametrize("on_a_point", [False, True])
def test_predicted_gradient_and_hessian_match_finite_differences(profile, on_a_point):
    *points, probe = sample(3)
    probe = points[0] if on_a_point else probe
    features, data = build(points)
    kernel = Kernel(profile, 2.0, np.linspace(1, 2, 6))
    posterior = Posterior(kernel, data, NOISE, constant_term(data, OFFSET))
    slope = derivative(lambda x: posterior.predict(features, x)[0], probe)
    assert posterior.predict(features, probe)[1].ravel() == pytest.approx(slope, abs=1e-6)

    values, slopes = features.linearise(probe)
    hessian = posterior.second_derivative(values, features.jacobian(slopes, np.eye(12)))
    hessian += features.curvature(probe, posterior.in_features(values)[1], np.eye(12))
    expected = derivative(lambda x: posterior.predict(features, x)[1].ravel(), probe, 1e-6)
    assert hessian == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_predictions_follow_rotation_translation_and_renumbering(seed):
    def predict(geometries, numbers):
        features, data = build(geometries[:-1], numbers)
        kernel = kernel_at(W, features.types)
        return Posterior(kernel, data, NOISE, constant_term(data, 1)).predict(
            features, geometries[-1]
        )

    rng = np.random.default_rng(seed)
    geometries, order = sample(seed), rng.permutation(4)
    turn = Rotation.random(rng=rng).as_matrix()
    energy, gradient = predict(geometries, NUMBERS)
    moved = predict(geometries[:, order] @ turn + rng.normal(0, 5, 3), NUMBERS[order])
    assert moved[0] == pytest.approx(energy, abs=1e-6)
    assert moved[1] == pytest.approx(gradient[order] @ turn, abs=1e-6)


def test_a_linear_and_a_bent_point_train_together():
    linear = np.array([[0, 0, 0], [0, 0, 1.2], [0, 0, 2.5]])
    features, data = build(
        [linear, linear + [[0.3, 0, 0], [0, 0, 0], [0, 0, 0]]], np.array([8, 6, 8])
    )
    kernel = Kernel(squared_exponential, 10.0, np.full(3, 3.0))
    posterior = Posterior(kernel, data, 1e-9, constant_term(data, 1))
    assert posterior.predict(features, linear)[1].ravel() == pytest.approx(
        derivative(morse, linear), abs=1e-3
    )


def test_scaled_conjugate_gradients_reach_the_optimum_that_scipy_finds():
    features, data = build(sample(4, 5))
    objective = NegativeLogPosterior(data, features.types, DataScales(data), NOISE, 28)
    found, evaluations = minimise(objective, W, 1e-6)
    best = minimize(lambda w: objective(w)[0], W, method="BFGS").fun
    assert objective(W)[0] > best + 5
    assert objective(found)[0] == pytest.approx(best, abs=0.1)
    assert evaluations < 200


def test_a_fit_from_a_non_finite_start_is_an_error():
    with pytest.raises(FloatingPointError):
        minimise(lambda w: (np.inf, None), W, 1e-4)
