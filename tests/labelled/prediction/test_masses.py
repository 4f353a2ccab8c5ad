"""Levels within a mass lie exactly on its bound. The measurements are synthetic."""

import json
from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import sildor_geo as sg
from sildor_geo._labelled.fitting.setup import Setup

POINTS = pd.DataFrame({"x": [0.2, 0.5, 0.9], "y": [0.6, 0.3, 0.8]})
STEP = 0.005
LEVELS = np.arange(STEP / 2, 1, STEP)
LOW, HIGH = 0.3, 7.1
# By season. The first and last lie beyond the fitted levels.
AT_LOW = np.array([0.03, 0.42, 0.68, 0.97])


@pytest.fixture(scope="module")
def table():
    """Twelve stations whose shares scatter, with a mass at each bound."""
    rng, sites, days = np.random.default_rng(0), 12, 300
    site, period = np.indices((sites, len(AT_LOW), days))[:2].reshape(2, -1)
    odds = AT_LOW / (1 - AT_LOW) * rng.lognormal(0, 0.3, (sites, 1))
    at_low = rng.random(len(site)) < (odds / (1 + odds))[site, period]
    x, y = rng.uniform(size=(2, sites))
    value = np.where(at_low, LOW, np.minimum(LOW + rng.exponential(4, len(site)), HIGH))
    month = 1 + 3 * period
    return pd.DataFrame({"site": site, "month": month, "x": x[site], "y": y[site], "value": value})


@pytest.fixture(scope="module")
def bounded(table, quick_fit, model):
    return quick_fit(sg.to_quantiles(table), [], model, bounds=(LOW, HIGH)).sildor


def assert_valid(found):
    assert (found[["q", "q_lower", "q_upper"]].to_dataarray().diff("p") >= 0).all()
    assert ((found.q_lower <= found.q) & (found.q <= found.q_upper)).all()


@pytest.mark.parametrize(
    "options", [{}, {"band": "observed"}, {"draws": 100}, {"pool": True}], ids=str
)
def test_the_share_of_levels_on_a_bound_is_its_chance(bounded, options):
    found = bounded.predict(POINTS, p=LEVELS, **options)
    assert_valid(found)
    above_low = bounded.exceedance(LOW, POINTS, **options).probability
    below_high = bounded.exceedance(HIGH, POINTS, below=True, **options).probability
    # The levels leave a bound at the median share, and a chance is the mean share.
    np.testing.assert_allclose((found.q > LOW).mean("p"), above_low, atol=0.02)
    np.testing.assert_allclose((found.q < HIGH).mean("p"), below_high, atol=0.02)


def test_a_band_leaves_the_bound_where_the_band_of_the_share_ends(bounded):
    found = bounded.predict(POINTS, 0.8, p=LEVELS)
    wet = bounded.exceedance(LOW, POINTS, level=0.8)
    np.testing.assert_allclose((found.q_upper > LOW).mean("p"), wet.probability_upper, atol=0.025)


def test_a_level_does_not_depend_on_the_others_or_on_the_band(bounded):
    fitted = bounded.predict(POINTS).q
    among_others = bounded.predict(POINTS, None, p=np.r_[LEVELS, fitted.p]).q
    np.testing.assert_allclose(among_others.sel(p=fitted.p), fitted, rtol=1e-12)


def test_drawn_estimates_are_the_mean_or_the_bound_of_most_draws(table, quick_fit):
    # At fitted stations the separable model adds no randomness, so the two calls share draws.
    fit = quick_fit(sg.to_quantiles(table), [], "separable", bounds=(LOW, HIGH), draws=31).sildor
    draws = fit.sample(draws=31).q
    median, mean = draws.median("draw"), draws.mean("draw")
    on_bound = median.isin([LOW, HIGH])
    assert (abs(mean - median).where(on_bound) > 0.01).any()
    np.testing.assert_allclose(fit.predict(draws=31).q, median.where(on_bound, mean), rtol=1e-9)


def test_grids_and_regions_are_on_the_bound_too(bounded):
    grid, ask = sg.make_grid((0, 0, 1, 1), 0.25, None), {"periods": 4, "p": [0.22, 0.7, 0.99]}
    cube = bounded.predict(grid, **ask).q.compute()
    region = geopandas.GeoSeries([shapely.box(0, 0, 0.9, 0.7)])
    mean = bounded.regional_mean(region, grid, seed=0, **ask)
    assert_valid(mean)
    for q in (cube, mean.q):
        assert (q.sel(p=0.22) == q.dtype.type(LOW)).all()
        assert ((q.sel(p=0.7) > 1) & (q.sel(p=0.7) < 6)).all()
        assert (q.sel(p=0.99) == q.dtype.type(HIGH)).all()


@pytest.fixture(scope="module")
def from_zero(table):
    return table.assign(value=table.value - LOW)


@pytest.mark.parametrize("bounds", [None, (-1, None), (None, HIGH - LOW)])
def test_zeros_are_a_mass_under_a_square_root(from_zero, quick_fit, bounds):
    fit = quick_fit(sg.to_quantiles(from_zero), [], transform="sqrt", bounds=bounds).sildor
    measured = (from_zero.value > 0).groupby(from_zero.month).mean()
    np.testing.assert_allclose(fit.exceedance(0).probability.mean("site"), measured, atol=0.01)
    assert {finding.name: finding.ok for finding in fit.check()}["bounds"]


@pytest.mark.parametrize("high", [None, HIGH - LOW])
def test_a_square_root_fit_that_was_stored_without_that_mass_still_predicts(
    from_zero, quick_fit, monkeypatch, tmp_path, high
):
    learn, data = Setup.learn, sg.to_quantiles(from_zero)
    with monkeypatch.context() as patch:
        patch.setattr(Setup, "learn", lambda *given: replace(learn(*given), bounds=(None, high)))
        quick_fit(data, [], transform="sqrt").sildor.to_zarr(tmp_path / "fit.zarr")
    fit = sg.open_fit(tmp_path / "fit.zarr")
    assert json.loads(fit.attrs["sildor_settings"])["bounds"] == [None, high]
    assert ("mass_beta" in fit.posterior) == (high is not None)
    assert abs(fit.sildor.predict().q - data.q).mean() < 0.2
    finding = next(finding for finding in fit.sildor.check() if finding.name == "bounds")
    assert not finding.ok
    assert "fit again" in finding.message
