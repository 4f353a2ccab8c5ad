import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sildor_geo._core.curves import tails
from sildor_geo._core.curves.empirical import Extremes, row_quantiles

P, DRAWS = np.linspace(0.05, 0.95, 19), 100
SITES, PERIODS, DAYS = 40, 4, 1000
OVERSTATED = pytest.mark.xfail(
    strict=True, reason="interpolating up to a cell's maximum overstates a heavy tail"
)


def measure(values):
    """Summarise (site, period, day) values."""
    found = row_quantiles(values, P, 5, extremes=True)
    extremes = Extremes(*np.moveaxis(found[..., len(P) :], -1, 0))
    counts = np.isfinite(values).sum(axis=-1)
    return tails.Measured(found[..., : len(P)], P, np.where(counts, counts, np.nan), extremes)


def network(distribution, factors=1.0, days=DAYS):
    """Values from a distribution times (site, period) factors, and their true curves."""
    factors = np.broadcast_to(factors, (SITES, PERIODS))[..., None]
    values = distribution.rvs((SITES, PERIODS, days), random_state=np.random.default_rng(0))
    return factors * values, factors * distribution.ppf(P)


def stretch_tails(values, curves, factors):
    """Multiply the excesses over the highest level, and leave the curves as they are."""
    return values + (factors[..., None] - 1) * np.maximum(values - curves[..., -1:], 0)


def scales_of(found, curves):
    """On (site, period, side, draw)."""
    return found.scales(curves[..., None], P)


def test_levels_of_an_exponential_give_its_tail_with_the_stated_uncertainty():
    _, curves = network(stats.expon(scale=3), days=1)
    found = tails.from_levels(curves, P, DRAWS)
    log_scales, shapes = np.log(scales_of(found, curves)[:, :, 1]), found.shape[:, 1]
    assert_allclose(np.exp(log_scales.mean(axis=-1)), 3)
    assert_allclose(log_scales.std(axis=-1), 0.25, rtol=0.02)
    assert shapes.mean() == pytest.approx(0, abs=1e-9)
    assert shapes.std() == pytest.approx(0.15, rel=0.02)
    assert_array_equal(found.support, 0)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("shape", [-0.3, 0.15, 0.45])
def test_levels_give_two_thirds_of_a_pareto_shape(shape, side):
    curve = stats.genpareto.ppf(P, shape) if side else -stats.genpareto.isf(P, shape)
    found = tails.from_levels(curve[None, None], P, DRAWS)
    assert np.median(found.shape[:, side]) == pytest.approx(2 / 3 * shape)


def test_levels_of_a_normal_reach_its_rare_quantiles():
    curves = stats.norm.ppf(P)[None, None]
    found = tails.from_levels(curves, P, DRAWS)
    scales = np.median(scales_of(found, curves)[0, 0], axis=-1)
    excess = stats.genpareto.isf(0.002 / 0.05, np.median(found.shape, axis=0), scale=scales)
    assert_allclose(curves[0, 0, -1] + excess, stats.norm.isf(0.002), rtol=0.03)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("shape", [-0.2, 0, pytest.param(0.25, marks=OVERSTATED)])
def test_measurements_give_a_pareto_tail(shape, side):
    factors = np.geomspace(0.5, 2, SITES)[:, None]
    values, curves = network(stats.genpareto(shape), factors)
    if side == 0:
        values, curves = -values, -curves[..., ::-1]
    found = tails.from_measurements(measure(values), curves, DRAWS)
    # Beyond any threshold, a generalised Pareto keeps its shape and has this scale.
    true_scales = factors * 0.05**-shape
    assert found.shape[:, side].mean() == pytest.approx(shape, abs=0.05)
    assert_allclose(scales_of(found, curves)[:, :, side].mean(axis=-1) / true_scales, 1, atol=0.08)
    assert found.support[side] == pytest.approx(0.05 * values.size)


def test_a_spread_that_says_nothing_of_the_tail_gives_way_to_the_networks():
    values, curves = network(stats.expon())
    factors = np.geomspace(0.3, 3, SITES)[:, None, None]
    curves = curves[..., -1:] + factors * (curves - curves[..., -1:])
    found = tails.from_measurements(measure(values), curves, DRAWS)
    assert found.own[1] == 0
    assert_allclose(scales_of(found, curves)[:, :, 1].mean(axis=-1), 1, atol=0.08)


def test_each_period_gets_its_own_scale():
    values, curves = network(stats.expon())
    factors = np.array([0.7, 1, 1.4, 1])
    found = tails.from_measurements(measure(stretch_tails(values, curves, factors)), curves, DRAWS)
    assert_allclose(scales_of(found, curves)[0, :, 1].mean(axis=-1), factors, rtol=0.1)


def test_differences_between_sites_become_uncertainty_of_the_scale():
    values, curves = network(stats.expon())
    factors = stats.lognorm.ppf((np.arange(SITES) + 0.5) / SITES, 0.3)[:, None]
    alike = tails.from_measurements(measure(values), curves, DRAWS)
    unlike = tails.from_measurements(measure(stretch_tails(values, curves, factors)), curves, DRAWS)
    assert 0.01 < np.log(alike.scale[:, 0, 1]).std() < 0.1
    assert np.log(unlike.scale[:, 0, 1]).std() == pytest.approx(0.3, abs=0.08)


def test_empty_cells_count_for_nothing():
    values, curves = network(stats.expon())
    values[::2, 1] = np.nan
    found = tails.from_measurements(measure(values), curves, DRAWS)
    assert_allclose(found.support, 0.05 * np.isfinite(values).sum())
    assert_allclose(scales_of(found, curves)[:, :, 1].mean(axis=-1), 1, atol=0.08)


def test_too_few_measurements_fall_back_on_the_levels():
    values, curves = network(stats.expon(), days=200)
    measured = measure(values[:1])  # 40 in each tail
    found = tails.from_measurements(measured, curves[:1], DRAWS)
    for own, expected in zip(found, tails.from_levels(measured.q, P, DRAWS), strict=True):
        assert_array_equal(own, expected)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(
    "distribution", [stats.norm(), pytest.param(stats.t(6), marks=OVERSTATED)], ids=["normal", "t"]
)
def test_rare_values_are_exceeded_as_often_as_they_say(distribution, mirrored):
    values, _ = network(distribution, np.geomspace(0.7, 1.4, SITES)[:, None])
    measured = measure(values)
    if mirrored:
        values, measured = -values, measured.mirrored()
    thresholds, counts = tails.rare_values(measured)
    assert_allclose(counts / values.size, [0.02, 0.01, 0.002], rtol=0.02)
    assert_allclose(counts, [(values > threshold).sum() for threshold in thresholds], rtol=0.1)


def test_rare_values_leave_out_those_that_fewer_than_ten_exceed():
    values, _ = network(stats.expon())
    thresholds, counts = tails.rare_values(measure(values[:1]))  # 200 in the tail; 4% is 8
    assert len(thresholds) == 2
    assert_allclose(counts, [80, 40], rtol=0.1)
