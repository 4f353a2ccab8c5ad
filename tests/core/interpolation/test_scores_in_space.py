"""The parts of `interpolate`, against known fields and dense formulas."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import logit

from sildor_geo._core.interpolation.climates import Scores
from sildor_geo._core.interpolation.dependence import Dependence, groups_of, most_likely
from sildor_geo._core.interpolation.evidence import Evidence, kriged
from sildor_geo._core.interpolation.noise import Fields
from sildor_geo._core.spatial.space import others_near

# An exponential of range 0.5, with a nugget of about 0.1, of whose rest a fifth is constant.
TRUE = Dependence(np.array([np.log(0.5), logit(0.1), logit(0.2), np.log(0.5), 0, 0]), 2)


def dense(points):
    shared = (1 - TRUE.nugget) * (0.2 + 0.8 * np.exp(-cdist(points, points) / 0.5))
    return shared + TRUE.nugget * np.eye(len(points))


def test_the_table_is_the_exponential():
    points = np.random.default_rng(0).uniform(size=(30, 2))
    found = TRUE.between((points @ TRUE.stretch)[:, None], points @ TRUE.stretch)
    np.testing.assert_allclose(found + TRUE.nugget * np.eye(30), dense(points), atol=3e-5)


def test_the_likelihood_finds_the_correlations_despite_gaps():
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(40, 2))
    scores = np.linalg.cholesky(dense(points)) @ rng.normal(size=(40, 2000))
    noise = np.where(rng.random((40, 20)) < 0.2, np.inf, 0).repeat(100, axis=1)
    prior = Dependence.prior(points, 2)
    found = most_likely(prior[0], prior, [points], groups_of([np.arange(40)], scores, noise), 30)
    learned = found.between((points @ found.stretch)[:, None], points @ found.stretch)
    # One correlation from 2,000 slots has an sd of about 0.02.
    assert np.abs(learned - dense(points))[np.triu_indices(40, 1)].max() < 0.04


def test_stand_ins_give_the_moments_of_rejection_sampling():
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(7, 2))  # a wet station, five dry ones, and a place
    matrix, wet, limit = dense(points), 0.9, 0.5
    gains = matrix[1:, 0]
    drawn = rng.multivariate_normal(wet * gains, matrix[1:, 1:] - np.outer(gains, gains), 400_000)
    truth = drawn[(drawn[:, :5] < limit).all(axis=1), 5]

    scores = Scores(np.c_[[wet, *[limit] * 5]], np.c_[[0, *[-1] * 5]].astype(np.int8))
    evidence = Evidence.of(scores, points[:6], others_near(points[:6], 5)[1], TRUE)
    own = points @ TRUE.stretch
    found = kriged(
        evidence.scores[..., None], evidence.noise, own[:6], own[6:], np.arange(6)[None], TRUE
    )
    assert found.means.item() == pytest.approx(truth.mean(), abs=0.02)
    assert found.variances.item() == pytest.approx(truth.var(), rel=0.03)


def test_fields_have_the_covariance_in_space_and_in_time():
    points = np.array([[0, 0], [1e-4, 0], [0.03, 0], [0.3, 0.2], [3, 3]])
    fields, numbers = Fields(0, 400, 2, (0.9, 0.4)), np.arange(-150, 150)
    drawn = fields.at(points, np.arange(5), numbers, TRUE)
    # The constant is worth about 12,000 independent values here, and the waves 400 draws of 128.
    np.testing.assert_allclose(np.cov(drawn.reshape(5, -1)), dense(points), atol=0.03)
    lagged = np.mean(drawn[:, 1:] * drawn[:, :-1])
    assert lagged == pytest.approx(0.9 * TRUE.constant + 0.4 * (1 - TRUE.constant), abs=0.02)
    some = np.array([149, -3, 128, 127])
    again = fields.at(points[[3]], np.array([3]), some, TRUE)
    np.testing.assert_allclose(again, drawn[[3]][:, some + 150], atol=1e-5)
