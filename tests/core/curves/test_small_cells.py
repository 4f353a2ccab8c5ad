"""The bias of few values, the sag between levels, and shares that need no clipping."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from sildor_geo._core.curves import order_statistics
from sildor_geo._core.curves.empirical import SAMPLED, row_quantiles
from sildor_geo._core.curves.masses import share_scores
from sildor_geo._core.curves.order_statistics import NODES, SmallCells, bias_weights
from sildor_geo._core.curves.sag import sag_of, slope_powers

P = np.arange(1, 20) / 20
LAWS = {
    "normal": stats.norm.ppf,
    "lognormal": stats.lognorm(0.7).ppf,
    "rain": lambda u: stats.gamma.ppf(((u - 0.7) / 0.3).clip(0), 0.6),
}


@pytest.mark.parametrize("n", [10, 20, 31, 90, 400])
def test_the_bias_of_exponential_values_is_that_of_harmonic_numbers(n):
    means = np.cumsum(1 / np.arange(n, 0, -1))  # of the order statistics, by Renyi's formula
    type_6, own = (np.interp(r, np.arange(1, n + 1), means) for r in ((n + 1) * P, n * P + 0.5))
    weights, kinds, factors = bias_weights(P, np.array([n]))
    found = factors * (weights[kinds[0]] @ stats.expon.ppf(NODES))
    # Beyond 100 values the 1 / n law is used, whose next term is 5% of it at the last level.
    assert_allclose(found, type_6 - (own + stats.expon.ppf(P)) / 2, atol=0.06 / n, rtol=0.06)


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_offsets_take_cells_of_any_size_and_spread_back_to_the_truth(law, monkeypatch):
    monkeypatch.setattr(order_statistics, "KEPT", 0)
    rng, sites = np.random.default_rng(0), 6000
    counts, stretches = rng.choice([20, 31, 90], (sites, 1)), rng.uniform(0.5, 1.5, (sites, 1, 1))
    values = stretches * law(rng.random((sites, 6, 90)))
    q = row_quantiles(np.where(np.arange(90) < counts[..., None], values, np.nan), P, 1)
    _, offsets = SmallCells.learn(q, P, counts * np.ones(6))
    for count in (20, 31, 90):
        own = counts[:, 0] == count
        raw, mended = ((x / stretches)[own].mean(axis=(0, 1)) - law(P) for x in (q, q - offsets))
        # Three standard errors at the noisiest level, and a tenth of the bias.
        allowed = 3 * (q / stretches)[own, :, -1].std() / np.sqrt(6 * own.sum()) + raw[-1] / 10
        assert np.abs(mended).max() < allowed < 0.7 * raw[-1]


@pytest.mark.parametrize("law", [stats.norm(), stats.expon(), stats.uniform(), stats.lognorm(0.7)])
def test_the_sag_gives_the_values_between_the_levels(law):
    knots = law.ppf(P)
    sag = sag_of(slope_powers(knots, P, (-np.inf, np.inf)), P)
    middles = knots[:-1] + np.diff(knots) * (0.5 - sag / 4)
    # Straight lines miss the outer levels by up to 0.005.
    assert_allclose(law.cdf(middles), P[:-1] + 0.025, atol=0.0007)


@pytest.mark.parametrize(("percent", "sd"), [(50, 5), (20, 3), (0.3, 0.5), (99.7, 0.5)])
def test_a_share_keeps_its_mean_and_about_its_spread(percent, sd):
    centre, spread = share_scores(np.array(percent), np.array(sd))
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    shares, weights = 100 * special.ndtr(centre + spread * z), weights / weights.sum()
    assert shares @ weights == pytest.approx(percent, rel=1e-6)
    # Near an end it has a lognormal's slope but a shorter tail, and so a little less variance.
    assert 0.75 < np.sqrt((shares - percent) ** 2 @ weights) / sd < 1.01


@pytest.mark.parametrize("n", [1, 7, 200])
def test_a_cell_keeps_its_mean_and_some_values_once_each(n):
    values = np.random.default_rng(0).normal(size=(3, 200))
    values[:, n:], values[1] = np.nan, np.nan
    means, *sampled = row_quantiles(values, P, 1, extremes=True)[:, -1 - len(SAMPLED) :].T
    assert_allclose(means, values[:, :n].mean(axis=1))
    kept = np.array(sampled)[:, 2]
    kept = kept[~np.isnan(kept)]
    assert len(set(kept)) == len(kept) == min(n, len(SAMPLED)) and set(kept) <= set(values[2])
