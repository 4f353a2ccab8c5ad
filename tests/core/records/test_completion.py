"""Completing records, on synthetic series whose truth is known."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sildor_geo._core.records import kriging
from sildor_geo._core.records.completion import Completion
from sildor_geo._core.records.correlogram import Correlogram, Pairs, fit_correlogram
from sildor_geo._core.records.drift import drift_variance, intercept_variance
from sildor_geo._core.records.eras import completed_means, era_effects, network_anomalies
from sildor_geo._core.records.series import Power, Series
from sildor_geo._core.spatial.space import Space, others_near

POINTS = np.random.default_rng(0).uniform(size=(24, 2))


def weather(rng, slots, share=0.9, range_=2.0):
    matrix = share * np.exp(-cdist(POINTS, POINTS) / range_) + (1 - share) * np.eye(len(POINTS))
    return np.linalg.cholesky(matrix) @ rng.standard_normal((len(POINTS), slots))


def series_of(values, per_year=30):
    slots = values.shape[1]
    return Series(values, np.zeros(slots, int), np.arange(slots) // per_year, np.ones(slots, bool))


def test_every_slot_is_kriged_from_the_nearest_sites_that_measured(monkeypatch):
    rng, correlogram = np.random.default_rng(0), Correlogram(0.8, 0.5)
    anomalies, usable = rng.normal(size=(24, 40, 2)), rng.random((40, 24)) < 0.6
    usable[10:20], usable[30] = usable[10], False
    near, period = others_near(POINTS, 23)[1], np.arange(40) // 15
    extra, contrast = rng.uniform(0, 0.2, (24, 3)), rng.normal(size=(24, 40))
    monkeypatch.setattr(kriging, "PLACES", 5)
    sources = kriging.Sources(POINTS, anomalies, usable.T, extra, period)
    means, variances, links = kriging.krige(
        sources, POINTS, near, correlogram.between, 10, contrast
    )

    correlation, expected_links = 0.8 * np.exp(-cdist(POINTS, POINTS) / 0.5), np.zeros_like(links)
    for site, slot in np.ndindex(24, 40):
        ranks = np.flatnonzero(usable[slot, near[site]])[:10]
        used = near[site, ranks]
        matrix = correlation[np.ix_(used, used)] + np.diag(0.2 + extra[used, period[slot]])
        weights = np.linalg.solve(matrix, correlation[used, site])
        assert means[site, slot] == pytest.approx(weights @ anomalies[used, slot])
        assert variances[site, slot] == pytest.approx(1 - weights @ correlation[used, site])
        expected_links[site, ranks, period[slot]] += weights * contrast[site, slot]
    np.testing.assert_allclose(links, expected_links, atol=1e-10)


def test_twins_are_each_other_s_neighbours_and_never_their_own():
    near = others_near(np.array([[0, 0], [0, 0], [0, 0], [1, 0.0]]), 2)[1]
    assert [sorted(row) for row in near[:3].tolist()] == [[1, 2], [0, 2], [0, 1]]


def test_the_correlogram_is_recovered():
    pairs = Pairs.among(POINTS, others_near(POINTS, 23)[1])
    correlation = np.corrcoef(weather(np.random.default_rng(0), 20_000))[pairs.first, pairs.second]
    found = fit_correlogram(
        Space(POINTS), pairs.distance, correlation, np.full(len(correlation), 99)
    )
    assert found == pytest.approx((0.9, 2.0), rel=0.1)


def test_eras_are_linked_through_a_chain_of_overlapping_records():
    whole = weather(np.random.default_rng(1), 900, 0.97, 20) + np.linspace(0, 6, 900)
    first = 150 * (np.arange(24) % 5)[:, None]
    own = (first <= np.arange(900)) & (np.arange(900) < first + 300)
    values = np.where(own, whole, np.nan)
    assert np.abs(np.nanmean(values, axis=1) - whole.mean(axis=1)).max() > 1.9
    completion = Completion.of(series_of(values), Space(POINTS))
    values[completion.missing] = completion.imputations(5).mean(axis=0)
    assert np.abs(values.mean(axis=1) - whole.mean(axis=1)).max() < 0.25


@pytest.mark.parametrize("share", [0.0, 0.9])
def test_filled_values_have_the_spread_and_the_error_that_they_claim(share):
    errors, claimed, spreads = [], [], []
    for seed in range(6):
        whole = weather(np.random.default_rng(seed), 600, share)
        values = whole.copy()
        values[::2, 60:] = np.nan
        completion = Completion.of(series_of(values), Space(POINTS))
        filled = completion.imputations(5).reshape(5, 12, -1)
        errors.append(filled.mean(axis=(0, 2)) - whole[::2, 60:].mean(axis=1))
        claimed.append(filled.mean(axis=2).var(axis=0))
        spreads.append(filled.std(axis=2))
    assert np.mean(spreads) == pytest.approx(1, abs=0.05)
    assert np.mean(claimed) == pytest.approx(np.mean(np.square(errors)), rel=0.4)


def test_dry_days_stay_exactly_dry_and_keep_their_share():
    whole = np.maximum(weather(np.random.default_rng(0), 3000) - 0.5, 0) ** 2
    values = whole.copy()
    values[::2, 900:] = np.nan
    series = series_of(values)
    assert Power.learn(series).exponent == 0.5
    filled = Completion.of(series, Space(POINTS)).imputations(5)
    assert filled.min() == 0
    assert (filled == 0).mean() == pytest.approx((whole[::2, 900:] == 0).mean(), abs=0.035)
    assert filled.mean() == pytest.approx(whole[::2, 900:].mean(), rel=0.08)


def half_short(yearly, rng):
    """Series with these yearly means, of which every other has only its first five years."""
    whole = np.repeat(yearly, 20, axis=1) + rng.normal(size=(len(yearly), 400))
    values = whole.copy()
    values[::2, 100:] = np.nan
    series = series_of(values, 20)
    return whole, series, series.centred(values, series.measured)


def test_the_drift_is_that_of_a_random_walk():
    rng = np.random.default_rng(0)
    whole, series, residuals = half_short(rng.normal(0, 0.2, (3000, 20)).cumsum(axis=1), rng)
    claimed = drift_variance(series, residuals)
    actual = (whole.mean(axis=1) - whole[:, :100].mean(axis=1)).var()
    assert claimed[::2].mean() == pytest.approx(actual, rel=0.15)
    assert claimed[1::2].max() < 1e-12


def test_the_intercept_s_error_allows_for_what_a_year_shares():
    rng = np.random.default_rng(0)
    whole, series, residuals = half_short(rng.normal(0, 0.5, (3000, 20)), rng)
    claimed = intercept_variance(series, residuals, ~series.measured)[::2].mean()
    actual = (whole[:, 100:].mean(axis=1) - whole[:, :100].mean(axis=1)).var()
    assert claimed == pytest.approx(actual, rel=0.1)


def test_era_effects_are_those_of_a_two_way_least_squares_fit():
    rng = np.random.default_rng(0)
    counts = 30.0 * (rng.random((24, 1, 8)) < 0.6)
    means = rng.normal(size=(24, 1, 1)) + rng.normal(size=8) + rng.normal(0, 0.2, counts.shape)
    sites, _, years = np.nonzero(counts)
    design = np.c_[np.eye(24)[sites], np.eye(8)[years]]
    anomalies = np.linalg.lstsq(design, means[counts > 0], rcond=None)[0][24:]
    expected = counts[:, 0] @ anomalies / counts[:, 0].sum(axis=1) - anomalies.mean()
    found = era_effects(network_anomalies(means, counts, np.full((24, 1), 2.0)), counts)
    np.testing.assert_allclose(found[:, 0], expected / 2, atol=1e-6)


def test_yearly_means_are_referred_to_the_wanted_years():
    means = weather(np.random.default_rng(0), 30, 0.99, 50)[:, None] + np.arange(30) / 5
    counts, wanted = np.full(means.shape, 30), np.arange(30) >= 20
    counts[::2, :, 15:] = 0
    found = completed_means(means, counts, wanted, np.arange(30), Space(POINTS))
    np.testing.assert_allclose(found, means[..., 20:].mean(axis=-1), atol=0.5)
    assert np.abs(means[::2, :, :15].mean(axis=-1) - found[::2]).min() > 2.5
