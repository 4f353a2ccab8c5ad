import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sildor_geo._core.ensemble import (
    BALANCED_DRAWS,
    FURTHER_DRAWS,
    LATENT_STREAMS,
    STREAMS,
    Draws,
    Ensemble,
    draws_for_band,
)

USUAL = Ensemble(BALANCED_DRAWS, BALANCED_DRAWS)


@pytest.mark.parametrize(
    ("size", "streams"),
    [(BALANCED_DRAWS, LATENT_STREAMS), (FURTHER_DRAWS, STREAMS), (1001, STREAMS)],
)
def test_the_streams_have_exactly_the_moments_of_independent_normals(size, streams):
    deviates = np.vstack(
        [Ensemble(size, size).normal(name, np.ones(n)) for name, n in streams.items()]
    )
    assert_allclose(deviates.mean(axis=1), 0, atol=1e-14)
    assert_allclose((deviates**3).mean(axis=1), 0, atol=1e-13)
    assert_allclose(deviates @ deviates.T / size, np.eye(len(deviates)), atol=1e-12)


@pytest.mark.parametrize("seed", [None, 0])
@pytest.mark.parametrize("size", [20, 200])
def test_no_two_streams_are_one_table_whatever_their_sizes(size, seed):
    ensemble = Ensemble(size, size, seed)
    for one, other in itertools.combinations(STREAMS, 2):
        tables = (ensemble.normal(name, np.ones(45)) for name in (one, other))
        assert not np.allclose(*tables, atol=0.5)


def test_sums_of_more_errors_than_contrasts_keep_their_spread():
    variances = 1 / np.arange(1, 101) ** 2
    weights = np.random.default_rng(0).standard_normal((200, 100)) * np.sqrt(variances)
    sums = (
        weights / np.linalg.norm(weights, axis=1, keepdims=True) @ USUAL.normal("curves", variances)
    )
    # From as many random draws, a standard deviation would be off by 1 / sqrt(2 * 72) = 0.08.
    assert_allclose(sums.std(axis=1).mean(), 1, atol=0.01)
    assert sums.std(axis=1).std() < 0.02


@pytest.mark.parametrize("draws", [5, 50, 1000])
def test_draws_like_a_sample_have_its_mean_and_covariance(draws):
    sample = np.random.default_rng(0).standard_normal((draws, 6)) @ np.triu(np.ones((6, 6))) + 3
    drawn = USUAL.like("tails", sample)
    assert_allclose(drawn.mean(axis=0), sample.mean(axis=0))
    assert_allclose(np.cov(drawn.T, bias=True), np.cov(sample.T, bias=True), atol=1e-10)


@pytest.mark.parametrize("seed", [None, 0])
def test_student_draws_have_student_s_band(seed):
    drawn = Ensemble(20_000, 20_000, seed).student("weather", np.ones(3), 5, 0.9)
    # The standard error of that quantile is 0.025.
    assert_allclose(np.quantile(drawn, 0.95, axis=1), stats.t.ppf(0.95, 5), atol=0.1)


def test_a_wide_band_adds_draws_and_leaves_those_of_the_estimate():
    wide = Draws(for_band=draws_for_band(0.999, False)).ensemble(BALANCED_DRAWS)
    assert wide.size - wide.leading == 3000
    assert_array_equal(
        wide.normal("tails", np.ones(4))[:, : wide.leading], USUAL.normal("tails", np.ones(4))
    )
    assert_array_equal(wide.picks(500)[: wide.leading], USUAL.picks(500))
    assert Draws(for_band=draws_for_band(0.95, False)).ensemble(BALANCED_DRAWS) == USUAL
    assert Draws(30, for_band=3000).ensemble(BALANCED_DRAWS).size == 30


def test_a_single_draw_has_no_errors():
    assert not Ensemble(1, 1).normal("curves", np.ones(40)).any()
