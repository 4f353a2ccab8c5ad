"""The small Gaussian process, against the dense textbook formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

from sildor_geo._core.spatial.process import Process

RNG = np.random.default_rng(0)
POINTS, VALUES = RNG.uniform(size=(12, 2)), RNG.normal(size=(2, 9))
CORRELATION = np.exp(-cdist(POINTS, POINTS) / 0.4)
SIGNAL, CROSS = CORRELATION[:9, :9], CORRELATION[9:, :9]
NOISE = 0.5 * np.exp(-cdist(POINTS[:9], POINTS[:9])) + np.diag(RNG.uniform(0.3, 1, 9))
PROCESS = Process.of(SIGNAL, NOISE)


@pytest.mark.parametrize("mean", [0.0, 2.0, np.inf])
def test_the_posterior_is_the_conditional_normal(mean):
    fields, noises, prior = np.array([1.5, 0.2]), np.array([0.3, 1]), min(mean, 1e7)
    posterior = PROCESS.given(VALUES, fields, noises, mean)
    means, variances = posterior.at(CROSS)
    for variable, (field, noise) in enumerate(zip(fields, noises, strict=True)):
        cross = field * CROSS + prior
        weights = np.linalg.solve(field * SIGNAL + noise * NOISE + prior, cross.T)
        assert_allclose(means[:, variable], VALUES[variable] @ weights, atol=1e-5)
        assert_allclose(variances[:, variable], field + prior - np.diag(cross @ weights), atol=1e-5)
    assert_allclose(posterior.mean + CROSS @ posterior.gains, means)


def test_left_out_errors_are_those_of_fitting_without_each_anchor():
    errors = PROCESS.given(VALUES, 1.5, 0.3, 0.0).left_out_errors
    matrix = 1.5 * SIGNAL + 0.3 * NOISE
    for anchor in range(9):
        others = np.arange(9) != anchor
        weights = np.linalg.solve(matrix[np.ix_(others, others)], matrix[others, anchor])
        assert_allclose(errors[anchor], VALUES[:, anchor] - VALUES[:, others] @ weights)


def test_the_evidence_is_the_normal_density():
    fields = RNG.uniform(1, 3, (3, 2))
    noise = np.array([0.5, 2])
    means = RNG.uniform(0.1, 4, (4, 2))
    found = PROCESS.log_evidence(VALUES, fields, noise, means)
    constant = 9 * np.log(2 * np.pi) + np.linalg.slogdet(NOISE)[1]
    for a, b in np.ndindex(3, 4):
        matrices = [
            f * SIGNAL + v * NOISE + m for f, v, m in zip(fields[a], noise, means[b], strict=True)
        ]
        density = sum(map(stats.multivariate_normal.logpdf, VALUES, [None] * 2, matrices))
        assert found[a, b] == pytest.approx(density + constant)


def test_the_profile_is_the_evidence_at_the_best_noise():
    ratios, tried = np.array([0, 0.5, 4]), np.geomspace(0.01, 10, 400)
    best = np.max(
        [
            PROCESS.log_evidence(VALUES, np.outer(ratios, [v, v]), np.full(2, v), np.zeros((1, 2)))
            for v in tried
        ],
        axis=0,
    )[:, 0]
    assert_allclose(np.diff(PROCESS.profile_evidence(VALUES, ratios)), np.diff(best) / 2, atol=1e-3)
