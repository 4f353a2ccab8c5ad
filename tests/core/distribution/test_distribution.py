"""The distribution, against one written out plainly with scipy's tails."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

from sildor_geo._core.distribution import Distribution, Mass, Mixture, Scale, Tail
from sildor_geo._core.distribution.pareto import KNOTS, pareto

P = np.array([0.1, 0.3, 0.5, 0.8, 0.95])
WANTED = np.array([0.001, 0.04, 0.1, 0.22, 0.41, 0.5, 0.77, 0.9, 0.97, 0.9995])
BATCH = 3, 2, 3  # periods, targets, draws
CASES, WEIGHTS = list(np.ndindex(BATCH)), np.array([0.5, 0.2, 0.3])
KINDS = ["unbounded", "bounded", "lower mass", "both masses", "dry", "on the log"]
BEND, SAG = np.array([0, 0.5, 2.4, 4, 5]), np.array([-0.4, 0, 0.3, 0.7])


def rows(values):
    return np.reshape(values, (-1, 1, 1, 1))


def example(kind):
    """Distributions that all differ, with negative, zero and positive shapes on each side."""
    rng = np.random.default_rng(0)
    body = rng.uniform(0.5, 2, (len(P), *BATCH)).cumsum(axis=0)
    shapes = (
        np.array([[0.2, -0.3, 0], [0, 0.3, -0.2]])[:, None, None] + rows([0, 0.05, -0.1])[..., 0]
    )
    scales = rng.uniform(0.5, 1.5, (2, *BATCH))
    tails = Tail(scales[0], shapes[0]), Tail(scales[1], shapes[1], BEND)
    masses, scale = {}, Scale("log" if kind == "on the log" else None)
    if kind not in ("unbounded", "on the log"):
        scale = Scale(None, (0.25, 9.0 if kind in ("bounded", "both masses") else None))
    if "mass" in kind or kind == "dry":
        # Some curves stay on the bound beyond their share, and others leave it before.
        body = body - 2
        masses[0] = Mass(
            rng.uniform(*((0.9, 0.999) if kind == "dry" else (0.05, 0.45)), BATCH), 0.2
        )
    if kind == "both masses":
        body = 0.25 + 2.5 * (body - 0.25)
        masses[1] = Mass(rng.uniform(0.8, 0.99, BATCH), 0.3)
    return Distribution(P, body.clip(*scale.limits), tails, masses, scale, SAG)


def quantile_function(whole, case):
    (low, high), (lower, upper) = whole.scale.limits, whole.take((..., *case)).tails
    start, stop = (
        whole.masses[side].edge[case] if side in whole.masses else side for side in (0, 1)
    )
    levels = P.clip(start, stop)
    values = np.select([start >= P, stop <= P], [low, high], whole.body[:, *case])
    gaps = [whole.masses[side].gap if side in whole.masses else 0 for side in (0, 1)]
    off_masses = low + gaps[0], high - gaps[1]
    values = values.clip(*off_masses)

    def quantile(u):
        below = stats.genpareto.isf(np.minimum(u / levels[0], 1), lower.shape, scale=lower.scale)
        if whole.scale.transform == "log":
            below = -values[0] * np.expm1(-below / values[0])
        rarity = -np.log(np.minimum((1 - u) / (1 - levels[-1]), 1))
        bent = np.interp(rarity, [*KNOTS, KNOTS[-1] + 99], [*BEND, BEND[-1] + 99])
        above = stats.genpareto.isf(np.exp(-bent), upper.shape, 0, upper.scale)
        way = ((np.c_[u] - levels[:-1]) / (np.diff(levels) + 1e-300)).clip(0, 1)  # (u, piece)
        body = values[0] + (way - SAG * way * (1 - way)) @ np.diff(values)
        found = (body - below + above).clip(*off_masses)
        return np.select([u < start, u > stop], [low, high], found).clip(low, high)

    return quantile


@pytest.mark.parametrize("shape", [-0.45, -1e-12, 0, 1e-12, 0.1, 0.6])
def test_pareto_is_the_generalised_pareto_quantile(shape):
    fractions = np.array([1, 0.9, 0.3, 1e-3, 1e-12])
    assert_allclose(pareto(fractions, shape), stats.genpareto.isf(fractions, shape), rtol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_quantiles_follow_the_body_the_tails_and_the_masses(kind):
    whole = example(kind)
    found = whole.quantile(rows(WANTED))
    assert_allclose([whole.quantile(level) for level in WANTED], found, rtol=1e-12)
    for case in CASES:
        assert_allclose(
            found[:, *case], quantile_function(whole, case)(WANTED), rtol=1e-7, atol=1e-15
        )


@pytest.mark.parametrize("kind", KINDS)
def test_levels_may_differ_by_place_and_time(kind):
    whole = example(kind)
    levels = np.random.default_rng(1).beta(0.3, 0.3, (40, *BATCH)).clip(1e-6, 1 - 1e-6)
    found = whole.quantile(levels)
    for case in CASES:
        assert_allclose(
            found[:, *case], quantile_function(whole, case)(levels[:, *case]), rtol=1e-7, atol=1e-12
        )


@pytest.mark.parametrize("kind", KINDS)
def test_the_mean_and_the_mean_excess_are_integrals_of_the_quantile_function(kind):
    whole, u = example(kind), stats.norm.cdf(np.linspace(-7, 7, 40_001))
    thresholds = [-5, 0.25, 0.4, 3, 7.5, 8.9, 9, 15]
    above, below = (
        [whole.mean_excess(x, below=side) for x in thresholds] for side in (False, True)
    )
    # The sum steps over the jumps at the masses, and a tail on the log is summed at 5 nodes.
    close = {"atol": 5e-4, "rtol": 0}
    for case in CASES:
        values = quantile_function(whole, case)(u)
        assert_allclose(whole.mean()[case], integrate.trapezoid(values, u), **close)
        for found, sign in ((above, 1), (below, -1)):
            expected = integrate.trapezoid(np.maximum(sign * (values - np.c_[thresholds]), 0), u)
            assert_allclose(np.array(found)[:, *case], expected, **close)


def test_the_mean_excess_far_out_is_the_generalised_pareto_s():
    whole = example("unbounded")
    whole = replace(whole, tails=(whole.tails[0], Tail(np.ones(()), np.array(0.2))))
    beyond = 40 - whole.body[-1]
    expected = 0.05 * stats.genpareto.sf(beyond, 0.2) * (1 + 0.2 * beyond) / (1 - 0.2)
    assert_allclose(whole.mean_excess(40), expected, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_chances_are_the_shares_of_a_fine_sample(kind):
    whole, size = example(kind), 20_000
    # They include the bounds, and values within the gap beside each.
    thresholds = np.array([-3, 0.01, 0.25, 0.25001, 1, 3.3, 6, 8.99999, 9, 14])
    up_to, below = whole.cdf(rows(thresholds)), whole.cdf(rows(thresholds), strict=True)
    for case in CASES:
        sample = quantile_function(whole, case)((np.arange(size) + 0.5) / size)
        for found, holds in ((up_to, np.less_equal), (below, np.less)):
            assert_allclose(
                found[:, *case], holds(sample, thresholds[:, None]).mean(axis=1), atol=1 / size
            )
    assert np.isnan(whole.cdf(np.nan)).all()


@pytest.mark.parametrize(
    ("kind", "level"),
    [("unbounded", 1e-7), ("unbounded", 1 - 1e-7), ("on the log", 1e-3), ("dry", 1 - 1e-7)],
)
def test_chances_invert_quantiles_far_into_the_tails(kind, level):
    found = example(kind).cdf(example(kind).quantile(level))
    assert_allclose(np.minimum(found, 1 - found), min(level, 1 - level), rtol=1e-6)


def test_a_tail_on_the_log_never_reaches_zero():
    assert example("unbounded").quantile(1e-3).min() < 0
    assert example("on the log").quantile(1e-15).astype(np.float32).min() > 0


def test_a_flat_stretch_is_a_jump_in_the_chance():
    body = np.tile(rows([1.0, 2, 2, 2, 3]), BATCH)
    whole = replace(example("unbounded"), body=body.copy())
    assert_allclose(whole.cdf(2.0, strict=True), P[1])
    assert_allclose(whole.cdf(2.0), P[3])
    # Only the first period is flat, but its jump holds the mixture's median.
    body[:, 1:] = rows([0.5, 1, 1.5, 4, 5])
    assert_allclose(Mixture(replace(whole, body=body), np.array([0.8, 0.1, 0.1])).quantile(0.5), 2)


@pytest.mark.parametrize("kind", KINDS)
def test_a_mixtures_quantiles_are_the_roots_of_its_chances(kind):
    whole = example(kind)

    def miss(x, target, draw, level):
        return WEIGHTS @ whole.cdf(x)[:, target, draw] - level

    for level in WANTED:
        found = Mixture(whole, WEIGHTS).quantile(level)[0]
        for case in np.ndindex(found.shape):
            root = optimize.bisect(miss, -100, 100, (*case, level), xtol=1e-9)
            assert found[case] == pytest.approx(root, abs=1e-6)


def test_many_draws_of_a_mixture_are_solved_closely_enough():
    whole = example("lower mass").take(np.s_[..., np.arange(72) % 3])
    expected = Mixture(example("lower mass"), WEIGHTS).quantile(0.9)
    assert_allclose(Mixture(whole, WEIGHTS).quantile(0.9), np.tile(expected, 24), rtol=1e-4)


def test_a_mixture_is_exactly_on_a_bound_within_its_mass():
    edges = rows([0.1, 0.4, 0.3])[..., 0], rows([0.9, 0.8, 0.95])[..., 0]  # 0.22 and 0.895 in all
    whole = replace(
        example("both masses"), masses={side: Mass(own, 0.02) for side, own in enumerate(edges)}
    )
    found = np.array([Mixture(whole, WEIGHTS).quantile(u) for u in (0.21, 0.23, 0.89, 0.9)])
    assert_array_equal(found[0], 0.25)
    assert ((found[1:3] > 0.25) & (found[1:3] < 9)).all()
    assert_array_equal(found[3], 9)


def test_each_draw_of_a_mixture_may_have_its_own_level():
    year, levels = Mixture(example("lower mass"), WEIGHTS), np.array([0.6, 0.99, 0.99999])
    alone = [year.quantile(level)[..., draw] for draw, level in enumerate(levels)]
    assert_allclose(year.quantile(levels), np.stack(alone, axis=-1), rtol=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_wet_days_of_a_dry_month_are_a_whole_tail(sign):
    tail, edge = Tail(np.array([2.0]), np.array([0.1])), np.array([0.99 if sign > 0 else 0.01])
    scale, wet_days = Scale(None, (0, None)[::sign]), stats.genpareto(0.1, scale=2)
    body = sign * np.arange(1.0, 6)[::sign, None]
    whole = Distribution(
        P if sign > 0 else 1 - P[::-1], body, (tail, tail), {int(sign < 0): Mass(edge, 1e-9)}, scale
    )
    chance = whole.cdf(sign * 0.7)
    assert_allclose(1 - chance if sign > 0 else chance, 0.01 * wet_days.sf(0.7))
    assert_allclose(sign * whole.mean(), 0.01 * wet_days.mean())
