import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sildor_geo._core.answers.bands import band_ends
from sildor_geo._core.ensemble import BALANCED_DRAWS, Ensemble


def unit_sums():
    """Standard normal combinations of a hundred errors, on (combination, draw)."""
    variances = 1 / np.arange(1, 101) ** 2
    weights = np.random.default_rng(0).standard_normal((200, 100)) * np.sqrt(variances)
    deviates = Ensemble(BALANCED_DRAWS, BALANCED_DRAWS).normal("curves", variances)
    return weights / np.linalg.norm(weights, axis=1, keepdims=True) @ deviates


def deviate(level):
    return np.asarray(stats.norm.ppf((1 + level) / 2))


@pytest.mark.parametrize("level", [0.5, 0.9, 0.95])
@pytest.mark.parametrize("shape", [0.01, 0.3, -0.3])
def test_a_skewed_band_is_closer_than_from_200_random_draws(shape, level):
    def answer(z):
        return np.expm1(shape * z) / shape

    truth = answer(stats.norm.ppf([(1 - level) / 2, (1 + level) / 2]))[:, None]
    found = np.array(band_ends(answer(unit_sums()), deviate(level), smooth=True))
    random = answer(np.random.default_rng(1).standard_normal((200, 200)))
    drawn = np.quantile(random, [(1 - level) / 2, (1 + level) / 2], axis=1)
    assert ((found - truth) ** 2).mean() < ((drawn - truth) ** 2).mean()


@pytest.mark.parametrize("level", [0.5, 0.8, 0.95])
def test_without_smoothing_an_end_is_weibull_s_order_statistic(level):
    values = np.random.default_rng(0).gamma(2, size=(3, 5, 60))
    expected = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=-1, method="weibull")
    assert_allclose(band_ends(values, deviate(level), smooth=False), expected)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_band_goes_on_beyond_its_draws_and_each_target_has_its_own_deviate(smooth):
    values = np.tile(5 + 2 * stats.norm.ppf((np.arange(200) + 0.5) / 200), (3, 1))
    deviates = np.array([3.0, 4.0, 5.0])
    assert_allclose(
        band_ends(values, deviates, smooth), [5 - 2 * deviates, 5 + 2 * deviates], atol=0.01
    )


def test_an_end_within_an_atom_is_not_beyond_it():
    lower, upper = band_ends(np.maximum(unit_sums() + 1, 0), deviate(0.95), smooth=True)
    assert (lower <= 0).all() and upper.mean() == pytest.approx(2.96, abs=0.08)
    assert_allclose(band_ends(np.full((1, 72), 0.1), deviate(0.95), smooth=True), 0.1, rtol=0)


def test_repeated_draws_reach_no_further_than_the_distinct_ones():
    thirty = stats.norm.ppf((np.arange(30) + 0.5) / 30)
    ends = band_ends(thirty.repeat(100)[None], deviate(0.999), smooth=False, distinct=30)
    assert_allclose(np.ravel(ends), stats.norm.interval(0.999), rtol=0.05)
