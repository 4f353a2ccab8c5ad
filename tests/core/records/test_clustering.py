import numpy as np
import pytest
from numpy.testing import assert_allclose

from sildor_geo._core.ensemble import Ensemble
from sildor_geo._core.records.clustering import YEARLY_RATES, Clustering, exposures, whole_counts

PERIODS = np.array([1.001, 1.2, 2, 10, 100, 1e4])


def rates_of_maxima(index, exposure, seed=0):
    """P(rate of the maximum > H) = exp(-exposure index H), by definition."""
    return np.random.default_rng(seed).exponential(size=exposure.shape) / index / exposure


@pytest.mark.parametrize("index", [0.2, 1])
@pytest.mark.parametrize("covered", [1, 0.6])
def test_a_constant_index_is_found_also_from_incomplete_years(index, covered):
    exposure = np.full((200, 50), covered)
    found = Clustering.learn(rates_of_maxima(index, exposure), exposure)
    assert_allclose(np.exp(found.mean[3:]), index, rtol=0.12)


def test_stations_that_share_their_years_know_no_more_than_one():
    exposure = np.ones((50, 40))
    median = list(YEARLY_RATES).index(0.7)

    def sd(rates):
        return np.sqrt(Clustering.learn(rates, exposure).covariance[median, median])

    apart = [sd(rates_of_maxima(0.5, exposure, seed)) for seed in range(10)]
    shared = [sd(rates_of_maxima(0.5, exposure[:1], seed) * exposure) for seed in range(10)]
    # The standard error of a log rate near the median, from n years, is 1.44 / sqrt(n).
    assert np.mean(shared) == pytest.approx(1.44 / 40**0.5, rel=0.25)
    assert np.mean(apart) == pytest.approx(1.44 / 2000**0.5, rel=0.25)


@pytest.mark.parametrize("years", [1, 2, 30])
@pytest.mark.parametrize("seed", range(5))
def test_longer_periods_have_rarer_levels_in_every_draw(years, seed):
    exposure = np.ones((4, years))
    found = Clustering.learn(rates_of_maxima(0.3, exposure, seed), exposure)
    rates = found.daily_rates(PERIODS, Ensemble(100, 100))
    assert (np.diff(rates, axis=0) < 0).all()


def test_an_index_of_one_half_doubles_the_daily_rate():
    half = Clustering(np.full(len(YEARLY_RATES), np.log(0.5)), 0 * np.eye(len(YEARLY_RATES)))
    rates = half.daily_rates(PERIODS, Ensemble(2, 2))
    assert_allclose(np.exp(-rates[:, 0] / 2), 1 - 1 / PERIODS)


def test_only_gaps_in_the_season_of_extremes_count():
    counts = np.full((20, 4, 10), 90.0)
    maxima = np.random.default_rng(0).normal(size=counts.shape) + np.array([0, 9, 9, 0])[:, None]
    counts[0, 0, 0], counts[1, 1, 0], counts[2, 2, 0] = 0, 0, 45
    maxima[counts == 0] = np.nan
    assert_allclose(whole := whole_counts(counts), 90)
    assert_allclose(exposures(maxima, counts, whole)[:4, 0], [1, 0.5, 0.75, 1], atol=0.02)
