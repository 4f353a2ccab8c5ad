"""A shift must move all of a distribution as the law behind it moves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sildor_geo._core.distribution import Distribution, Mass, Scale, Tail
from sildor_geo._core.distribution.pareto import KNOTS
from sildor_geo._core.distribution.shifts import Outline
from sildor_geo._core.trends.climate import offsets

P = np.arange(1, 20) / 20
LEVELS = np.array([0.001, 0.05, 0.3, 0.5, 0.95, 0.999])


def like(law, dry=0.0, transform=None):
    """The distribution of a law after a dry share, with tails that are bent through its own."""

    def quantile(u):
        return law.ppf(np.maximum(u - dry, 0) / (1 - dry))

    body, tails = quantile(P), []
    for end, far in ((0, P[0] * np.exp(-KNOTS)), (-1, 1 - (1 - P[-1]) * np.exp(-KNOTS))):
        excess = np.abs(quantile(far) - body[end])
        if transform == "log" and end == 0:
            excess = body[0] * np.log(body[0] / quantile(far))
        scale = (excess[-1] - excess[-2]) / (KNOTS[-1] - KNOTS[-2])
        tails.append(Tail(np.full(1, scale), np.zeros(1), excess / scale if scale else KNOTS))
    masses, bounds = ({0: Mass(np.full(1, dry), 1e-6)}, (0, None)) if dry else ({}, (None, None))
    return Distribution(P, body[:, None], tuple(tails), masses, Scale(transform, bounds))


def moved(distribution, rates, step, variance=0.0):
    outline = Outline(distribution)
    own = offsets(outline.scores, rates(outline.scores), step, variance)
    return outline.shift(own).applied_to(distribution)


def quantiles(distribution):
    return distribution.quantile(LEVELS[:, None])[:, 0]


def test_a_shifting_normal_is_moved_from_its_pooled_years_to_one():
    slope, sd, variance = 1.5, 2.0, 0.6
    pooled_sd = np.sqrt(sd**2 + variance * slope**2)
    found = moved(
        like(stats.norm(10, pooled_sd)), lambda z: slope / pooled_sd + 0 * z, 1.2, variance
    )
    assert_allclose(quantiles(found), stats.norm.ppf(LEVELS, 10 + 1.2 * slope, sd), atol=0.03 * sd)


def test_a_widening_reaches_the_tails():
    found = moved(like(stats.norm), lambda z: 0.15 * z, 1)
    assert_allclose(quantiles(found), stats.norm.ppf(LEVELS, 0, 1.15), atol=0.04)


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_shift_in_scores_multiplies_a_lognormal(transform):
    found = moved(like(stats.lognorm(0.5), transform=transform), lambda z: 1 + 0 * z, -0.4)
    assert_allclose(quantiles(found), stats.lognorm.ppf(LEVELS, 0.5) * np.exp(-0.2), rtol=0.05)


@pytest.mark.parametrize("dry", [0.3, 0.7, 0.9])
@pytest.mark.parametrize("step", [-0.3, 0.3])
def test_the_chance_of_any_value_follows_the_probit(dry, step):
    rain, thresholds = like(stats.expon(scale=5), dry), np.array([[0], [5], [20.0]])
    expected = stats.norm.sf(stats.norm.ppf(rain.cdf(thresholds)) - step)
    found = 1 - moved(rain, lambda z: 1 + 0 * z, step).cdf(thresholds)
    assert found[0] == pytest.approx(expected[0])
    assert_allclose(found, expected, rtol=0.1)


def test_no_offsets_change_nothing_and_errors_move_a_normal_by_its_sd():
    normal = like(stats.norm(10, 3))
    outline = Outline(normal)
    assert_allclose(quantiles(outline.shift(None).applied_to(normal)), quantiles(normal))
    errors = outline.errors(np.full((len(P) + 2, 1), 0.01), outline.shift(None))
    assert_allclose(errors.values, 0.03, rtol=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_a_moved_distribution_is_valid_whatever_the_rates(seed):
    rng = np.random.default_rng(seed)
    found = moved(
        like(stats.gamma(0.7), 0.5), lambda z: rng.normal(size=z.shape), rng.normal(0, 5), 1
    )
    values = found.quantile(np.linspace(1e-4, 1 - 1e-4, 300)[:, None])
    assert (np.diff(values, axis=0) >= 0).all() and values.min() >= 0
