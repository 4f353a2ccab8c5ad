"""Boundaries between recorded values, against the continuous values that were rounded."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sildor_geo._core.distribution.steps import learn_steps

LAW = stats.gamma(4, scale=5)
TRUE = LAW.ppf((np.arange(50_000) + 0.5) / 50_000)


def test_even_steps_end_midway():
    steps, _ = learn_steps(TRUE.round(), {})
    thresholds = np.array([10, 10.2, 10.99, 11 - 1e-9, 30])
    assert_allclose(steps.boundary(thresholds), [10.5, 10.5, 10.5, 11.5, 30.5])
    assert_allclose(steps.boundary(thresholds, strict=True), [9.5, 10.5, 10.5, 10.5, 29.5])


def test_uneven_steps_end_between_the_values_that_can_be_recorded():
    recorded = (1.852 * (TRUE / 1.852).round()).round()  # knots, given in km/h
    steps, values = learn_steps(recorded, {})[0], np.unique(recorded)[3:30]
    assert_allclose(steps.boundary(values[:-1]), (values[:-1] + values[1:]) / 2)


def test_gauges_with_different_steps_give_the_rates_of_their_mixture():
    recorded = np.r_[(10 * TRUE).round() / 10, 2.5 * (TRUE / 2.5).round()]
    steps, thresholds = learn_steps(recorded, {})[0], np.array([19.9, 20, 21, 30, 32.4])
    counted = (recorded > thresholds[:, None]).mean(axis=1)
    # Spreading a step evenly errs by step^2 f' / (24 S), here under 1%.
    assert_allclose(LAW.sf(steps.boundary(thresholds)), counted, rtol=0.01)
    assert abs(LAW.sf(30) / counted[3] - 1) > 0.06


def test_continuous_values_are_left_alone():
    steps, gaps = learn_steps(np.r_[np.zeros(500), LAW.rvs(2000, random_state=0) - 1e-3], {0: 0.0})
    thresholds = np.array([-1, 0, 3.3, 500, np.nan])
    assert_array_equal(steps.boundary(thresholds), thresholds)
    assert gaps[0] == pytest.approx(LAW.ppf(0.005), rel=0.25)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_gauge_that_reports_nothing_under_one_leaves_a_gap(sign):
    amounts = (1 + stats.expon.ppf((np.arange(9000) + 0.5) / 9000, scale=5)).round(1)
    side = int(sign < 0)
    steps, gaps = learn_steps(sign * np.r_[np.zeros(9000), amounts], {side: 0.0})
    assert 0.95 <= gaps[side] <= 1.05 and not gaps[1 - side]
    assert sign * steps.boundary(np.array(sign * 0.999), strict=sign < 0) < gaps[side]


def test_nothing_is_recorded_beyond_a_cap():
    steps, _ = learn_steps(TRUE.round().clip(None, 40), {})
    assert_allclose(LAW.sf(steps.boundary(np.array([39.0, 40]))), [LAW.sf(39.5), 0])
