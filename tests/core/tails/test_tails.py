import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sildor_geo._core import tails
from sildor_geo._core.arrays import Targets
from sildor_geo._core.curves.empirical import Extremes, row_quantiles
from sildor_geo._core.distribution.pareto import KNOTS

P, DRAWS = np.linspace(0.05, 0.95, 19), 100
SITES, PERIODS, DAYS = 40, 4, 1000


def measure(values):
    """Summarise (site, period, day) values."""
    found = row_quantiles(values, P, 5, extremes=True)
    extremes = Extremes(*np.moveaxis(found[..., len(P) :], -1, 0)[: len(Extremes._fields)])
    counts = np.isfinite(values).sum(axis=-1)
    return tails.Measured(found[..., : len(P)], P, np.where(counts, counts, np.nan), extremes)


def learn(measured, curves, *others, wet=1.0, **options):
    """Tails around these curves, of which the share `wet` is off a lower bound."""
    chances = np.minimum(0.05, wet) * np.ones((*curves.shape[:2], 2))
    fit = tails.Fit(curves, curves[..., [0, -1]], chances)
    return tails.from_measurements(measured, fit, *others, **options)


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
    both = found.of_curves(curves.T[..., None], P, np.ones(2))
    return np.stack([tail.scale.swapaxes(0, 1) for tail in both], axis=2)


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
@pytest.mark.parametrize("shape", [-0.2, 0, 0.25])
def test_measurements_give_a_pareto_tail(shape, side):
    factors = np.geomspace(0.5, 2, SITES)[:, None]
    values, curves = network(stats.genpareto(shape), factors)
    if side == 0:
        values, curves = -values, -curves[..., ::-1]
    found = learn(measure(values), curves, DRAWS)
    # Beyond any threshold, a generalised Pareto keeps its shape and has this scale.
    true_scales = factors * 0.05**-shape
    assert found.shape[:, side].mean() == pytest.approx(shape, abs=0.05)
    assert_allclose(scales_of(found, curves)[:, :, side].mean(axis=-1) / true_scales, 1, atol=0.08)
    assert found.support[side] == pytest.approx(0.05 * values.size)


def test_a_spread_that_says_nothing_of_the_tail_gives_way_to_the_networks():
    values, curves = network(stats.expon())
    factors = np.geomspace(0.3, 3, SITES)[:, None, None]
    curves = curves[..., -1:] + factors * (curves - curves[..., -1:])
    found = learn(measure(values), curves, DRAWS)
    assert found.own[1] == 0
    assert_allclose(scales_of(found, curves)[:, :, 1].mean(axis=-1), 1, atol=0.08)


def test_each_period_gets_its_own_scale():
    values, curves = network(stats.expon())
    factors = np.array([0.7, 1, 1.4, 1])
    found = learn(measure(stretch_tails(values, curves, factors)), curves, DRAWS)
    assert_allclose(scales_of(found, curves)[0, :, 1].mean(axis=-1), factors, rtol=0.1)


def test_differences_between_sites_become_uncertainty_of_the_scale():
    values, curves = network(stats.expon())
    factors = stats.lognorm.ppf((np.arange(SITES) + 0.5) / SITES, 0.3)[:, None]
    alike = learn(measure(values), curves, DRAWS)
    unlike = learn(measure(stretch_tails(values, curves, factors)), curves, DRAWS)
    assert 0.01 < np.log(alike.scale[:, 0, 1]).std() < 0.1
    assert np.log(unlike.scale[:, 0, 1]).std() == pytest.approx(0.3, abs=0.08)


def test_empty_cells_count_for_nothing():
    values, curves = network(stats.expon())
    values[::2, 1] = np.nan
    found = learn(measure(values), curves, DRAWS)
    assert_allclose(found.support, 0.05 * np.isfinite(values).sum())
    assert_allclose(scales_of(found, curves)[:, :, 1].mean(axis=-1), 1, atol=0.08)


def test_too_few_measurements_fall_back_on_the_levels():
    values, curves = network(stats.expon(), days=200)
    measured = measure(values[:1])  # 40 in each tail
    found = learn(measured, curves[:1], DRAWS)
    for own, expected in zip(found, tails.from_levels(measured.q, P, DRAWS), strict=True):
        assert_array_equal(own, expected)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("distribution", [stats.norm(), stats.t(6)], ids=["normal", "t"])
def test_the_stand_ins_are_exceeded_as_often_as_the_measurements(distribution, mirrored):
    values, _ = network(distribution, np.geomspace(0.7, 1.4, SITES)[:, None])
    measured = measure(values)
    if mirrored:
        values, measured = -values, measured.mirrored()
    stand_ins, sizes = measured.groups()
    for threshold in np.quantile(values, [0.98, 0.99, 0.998, 0.9999]):
        counted = (values > threshold).sum()
        assert sizes[stand_ins > threshold].sum() == pytest.approx(counted, rel=0.1, abs=3)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_cell_that_lies_wholly_beyond_a_threshold_counts_whole(mirrored):
    values, _ = network(stats.norm())
    values += np.linspace(0, 100, SITES)[:, None, None]
    measured = measure(values)
    if mirrored:
        values, measured = -values, measured.mirrored()
    stand_ins, sizes = measured.groups()
    assert_array_equal(sizes.sum(axis=-1), DAYS)
    # A threshold cuts two sites, and can misplace half a group in each: a twentieth of its values.
    for threshold in np.quantile(values, [0.5, 0.9, 0.98]):
        counted = (values > threshold).sum()
        assert sizes[stand_ins > threshold].sum() == pytest.approx(counted, abs=PERIODS * DAYS / 10)


def test_a_small_cell_has_its_maximum_exactly_once():
    values, _ = network(stats.expon(), days=20)
    stand_ins, sizes = measure(values).groups()
    at_maximum = np.isclose(stand_ins, values.max(axis=-1, keepdims=True), rtol=1e-7)
    assert_array_equal((sizes * at_maximum).sum(axis=-1), 1)


def test_extremes_of_an_earlier_release_still_give_a_tail():
    values, curves = network(stats.expon())
    measured = measure(values)
    unknown = dict.fromkeys(Extremes._fields[-4:], np.full((SITES, PERIODS), np.nan))
    measured = measured._replace(extremes=measured.extremes._replace(**unknown))
    found = learn(measured, curves, DRAWS)
    assert_allclose(scales_of(found, curves)[:, :, 1].mean(axis=-1), 1, atol=0.08)


def test_dry_periods_have_the_tail_of_their_wet_days():
    rng, wet = np.random.default_rng(0), np.array([0.5, 0.02, 0.3, 0.01])[:, None]
    values = rng.exponential(size=(SITES, PERIODS, 3000)) * (
        rng.random((SITES, PERIODS, 3000)) < wet
    )
    curves = np.broadcast_to(np.log(wet / (1 - P)).clip(0), (SITES, PERIODS, len(P)))
    found = learn(measure(values), curves, DRAWS, masses=[0], wet=wet)
    assert_allclose(scales_of(found, curves)[0, :, 1].mean(axis=-1), 1, atol=0.12)
    assert found.shape[:, 1].mean() == pytest.approx(0, abs=0.04)


@pytest.mark.parametrize("amplitude", [0, 0.2])
def test_the_shape_follows_the_seasons_if_it_has_any(amplitude):
    shapes = amplitude * np.cos(np.arange(12) * np.pi / 6)[:, None]
    values = stats.genpareto.rvs(shapes, size=(SITES, 12, DAYS), random_state=0)
    curves = np.broadcast_to(stats.genpareto.ppf(P, shapes), (SITES, 12, len(P)))
    found = learn(measure(values), curves, DRAWS)
    # Shrinking leaves at least half of the seasons' signal.
    assert_allclose(
        found.shape[:, 1].mean() + found.shape_offset[:, 1], shapes[:, 0], atol=0.04, rtol=0.3
    )


@pytest.mark.parametrize("cause", ["position", "covariate", "nothing"])
def test_the_field_gives_the_scale_at_new_places(cause):
    rng = np.random.default_rng(1)
    points, z = rng.random((SITES + 20, 2)), np.repeat(rng.random((SITES + 20, 1, 1)), PERIODS, 1)
    log_factors = {"position": points[:, 0], "covariate": z[:, 0, 0], "nothing": 0 * z[:, 0, 0]}[
        cause
    ]
    log_factors = 0.6 * (log_factors - log_factors[:SITES].mean())
    values, curves = network(stats.expon(), days=3000)
    measured = measure(stretch_tails(values, curves, np.exp(log_factors[:SITES, None])))
    found = learn(measured, curves, DRAWS, tails.Stations(points[:SITES], z[:SITES]))
    new = Targets(points[SITES:], np.full(20, -1), z[SITES:].transpose(1, 2, 0))
    predicted = found.field.at(new)[:, 0, 1] if found.field else np.zeros(20)
    # Without a field the error would be 0.17, where there is a cause.
    assert np.sqrt(np.mean((predicted - log_factors[SITES:]) ** 2)) < 0.06


@pytest.mark.parametrize("bend", [KNOTS, np.array([0, 0.5, 1.8, 3.6, 6])], ids=["none", "some"])
def test_the_bend_that_made_the_counts_is_found_again(bend):
    excesses = np.array([0.4, 1, 1.6, 2.5, 3.3, 4.5])
    tallied = tails.tally(np.exp(-excesses)[:, None], np.array([1e6]))
    observed = 1e6 * np.exp(-np.interp(excesses, bend, KNOTS))
    assert_allclose(tails.matching_bend(tallied, observed), bend, rtol=0.08)
