import numpy as np
import pytest
from scipy import signal, stats
from scipy.spatial.distance import cdist

from sildor_geo._core.arrays import Targets
from sildor_geo._core.bases import harmonics
from sildor_geo._core.spatial.space import Space
from sildor_geo._core.trends import learning
from sildor_geo._core.trends.evidence import plain_trend
from sildor_geo._core.trends.fields import Trend
from sildor_geo._core.trends.memory import Memory
from sildor_geo._core.trends.noise import Noise
from sildor_geo._core.trends.yearly import SiteRates, terms_at, yearly_scores

P = np.arange(1, 20) / 20
Z = stats.norm.ppf(P)


def test_the_scores_slope_is_the_quantiles_own():
    rng, years = np.random.default_rng(0), np.arange(400_000) % 20
    x = (years - 9.5) / 10
    values = 0.2 * x + (1 + 0.1 * x) * rng.normal(size=len(x))
    q, cells = np.quantile(values, P)[None], np.zeros(len(x), int)
    scores = yearly_scores(values, cells, years, q, values.max()[None], P, 20)[0]
    rates = np.polyfit(x[:20], scores, 1)[0] @ terms_at(P, 4).T
    np.testing.assert_allclose(rates * values.std(), 0.2 + 0.1 * Z, atol=0.02)


def test_a_site_s_estimate_is_least_squares_within_its_cells():
    rng, x, time = np.random.default_rng(0), np.arange(12.0), harmonics(3, True)
    values, counts = rng.normal(size=(4, 3, 12, 1)), rng.integers(0, 4, (4, 3, 12)).astype(float)
    values -= (values * counts[..., None]).sum(2, keepdims=True) / counts.sum(2)[..., None, None]
    slopes = [
        [np.polyfit(x, own, 1, w=np.sqrt(n))[0] for own, n in zip(site, sizes, strict=True)]
        for site, sizes in zip(values[..., 0], counts, strict=True)
    ]
    np.testing.assert_allclose(
        SiteRates.of(values, counts, x, time).estimates[0], (slopes @ time).T
    )


@pytest.mark.parametrize("memory", [0.0, 0.2, 0.6])
def test_many_series_give_the_variance_of_a_slope_under_their_memory(memory):
    noise = np.random.default_rng(0).normal(size=(4000, 80))
    series, years = signal.lfilter([1], [1, -memory], noise)[:, 50:], np.arange(30)
    independent = signal.detrend(series).var() * 30 / 28 / (30 * years.var())
    found = Memory.of(series, years, years.astype(float)).inflation * independent
    # 4,000 slopes give their variance to 2.2%.
    assert found == pytest.approx(np.polyfit(years, series.T, 1)[0].var(), rel=0.08)


def test_shrunken_rates_are_the_dense_posterior_at_sites_and_new_places():
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(15, 2))
    sites, distance = points[:12], cdist(points, points)
    matrix = 0.7 * np.exp(-distance[:12, :12] / 2) + np.diag(rng.uniform(0.3, 1, 12))
    estimates = 2 * np.sin(4 * sites[:, 0]) + rng.normal(size=(1, 12))
    noise = Noise(matrix, np.array([0.5]), 9)
    group = learning._shrink(estimates, noise, np.ones(1), Space(sites), shrink_mean=False)
    parts = {name: values[None] for name, values in group.items()}
    trend = Trend(sites, np.arange(12), np.ones((1, 1)), 0, 9, **parts)
    station = np.r_[np.arange(12), -1, -1, -1]
    means, variances = trend.at(Targets(points, station, np.empty((1, 0, 15))))

    share = group["share"]
    prior = share * np.exp(-distance / group["range"]) + (1 - share) * np.eye(15)
    prior = group["field_variance"] * prior + 1e6
    weights = np.linalg.solve(prior[:12, :12] + 0.5 * matrix, prior[:12])
    np.testing.assert_allclose(means.ravel(), estimates[0] @ weights, atol=1e-4)
    np.testing.assert_allclose(variances.ravel(), np.diag(prior - prior[:, :12] @ weights), 1e-4)


def test_a_large_network_keeps_the_best_record_in_each_part(monkeypatch):
    monkeypatch.setattr(learning, "ANCHORS", 3)
    points = np.c_[[0, 0.1, 5, 5.1, 10, 10.1, 10.2], np.zeros(7)]
    assert learning._anchors(np.array([1, 2, 3, 1, 0, 1, 9]), points).tolist() == [1, 2, 6]


def test_weather_with_a_memory_is_seldom_a_plain_trend():
    noise = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(400, 1, 60)))
    years, measured = np.arange(30), np.ones((1, 30), bool)
    for slope, limits in ((0, (0.01, 0.1)), (0.25, (0.9, 1))):
        chances = [plain_trend(own[:, 30:] + slope * years, measured, years)[1] for own in noise]
        assert limits[0] < np.mean(np.array(chances) < 0.05) <= limits[1]
