"""Tails, masses, means and pooling, on synthetic measurements."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import stats

import sildor_geo as sg
from benchmarks.tails import Law, known_answers

POINT = pd.DataFrame({"x": [0.4], "y": [0.6]})
LEVELS = np.r_[1e-4, 0.003, 0.049999, 0.05, 0.33, 0.8, 0.95, 0.950001, 0.98, 0.9999]


@pytest.fixture(scope="module")
def rain():
    return Law("gamma with zeros", 0, sites=12).table(100).reset_index()


@pytest.fixture(scope="module")
def normal():
    return sg.to_quantiles(Law("normal", 0, sites=12).table(100))


@pytest.fixture(scope="module", params=["normal", "rain", "both bounds"])
def whole_fit(request, rain, normal, quick_fit, model):
    if request.param == "normal":
        return quick_fit(normal, [], model)
    bounds = (0, None) if request.param == "rain" else (0, 15)
    return quick_fit(
        sg.to_quantiles(rain.assign(value=rain.value.clip(*bounds))), [], model, bounds=bounds
    )


@pytest.mark.parametrize("pool", [False, True])
def test_quantiles_rise_chances_fall_and_one_draw_inverts(whole_fit, pool):
    ask, options = whole_fit.sildor, {"pool": pool, "periods": [1, 4, 7] if pool else 4}
    curves = ask.predict(POINT, p=LEVELS, **options)[["q", "q_lower", "q_upper"]].to_dataarray()
    assert (curves.diff("p") >= 0).all()
    assert abs(curves.sel(p=0.950001) - curves.sel(p=0.95)).max() < 0.01
    chances = ask.exceedance(np.linspace(-5, 40, 19), POINT, **options).drop_vars("beyond_levels")
    assert (chances.to_dataarray().diff("threshold") <= 0).all()
    q = ask.predict(POINT, None, draws=1, p=LEVELS, **options).q.values[0]
    above, below = (
        ask.exceedance(q, POINT, draws=1, below=side, **options).probability.values[0]
        for side in (False, True)
    )
    assert ((below <= LEVELS + 1e-7) & (1 - above + 1e-7 >= LEVELS)).all()
    assert np.isclose(below, 1 - above).sum() >= 2


@pytest.mark.parametrize("draws", [None, 1, 3])
def test_the_mean_is_the_integral_of_the_quantiles(whole_fit, draws):
    # A heavy tail holds much of the mean in its last steps, so they narrow towards 1.
    edges = np.r_[np.linspace(0, 0.995, 3000), 1 - np.geomspace(0.0049, 1e-10, 300)]
    p, widths = (edges[1:] + edges[:-1]) / 2, xr.DataArray(np.diff(edges), dims="p")
    options = {"draws": draws, "periods": [2, 8], "level": None}
    means = whole_fit.sildor.expectation(POINT, **options).expectation
    # By default the mean is from draws and the quantiles from moments, which differ a little too.
    tolerance = 4e-3 if draws else 6e-3
    found = whole_fit.sildor.predict(POINT, p=p, **options | {"level": 0.95})
    # An estimate on a bound leaves out the draws that are off it, which are under half of all.
    # There are none such with one draw, or without masses.
    left_out = (found.q_upper - found.q_lower).where(found.q.isin([0, 15]), 0).dot(widths) / 2
    assert (abs(means - found.q.dot(widths)) <= tolerance * abs(means) + left_out).all()
    pooled = whole_fit.sildor.expectation(POINT, pool=True, **options)
    assert pooled.expectation.dims == ("site",)
    # Pooling draws the periods jointly, so these agree only up to Monte Carlo error.
    np.testing.assert_allclose(pooled.expectation, means.values @ [28.25, 31] / 59.25, rtol=0.1)


@pytest.mark.parametrize("draws", [None, 30])
def test_pooling_weights_the_months_by_their_days(normal, quick_fit, draws):
    # With August far above February, the pooled mean reveals their weights.
    ask = quick_fit(normal.assign(q=normal.q + 1000 * (normal.month == 8)), []).sildor
    options = {"draws": draws, "periods": [2, 8], "level": None}
    february, august = ask.expectation(POINT, **options).expectation.values[0]
    pooled = ask.expectation(POINT, pool=True, **options).expectation.item()
    weight_of_august = (pooled - february) / (august - february)
    assert weight_of_august == pytest.approx(31 / (28.25 + 31), abs=5e-4)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
@pytest.mark.parametrize("kind", ["normal", "lognormal", "gamma with zeros"])
def test_known_laws_agree_with_scipy(kind):
    scores = known_answers(kind, 0, draws=40)
    assert (scores.bias.abs() < np.where(scores.index.str.contains("hance"), 0.25, 0.08)).all()
    # Over ten stations, the root mean square of the errors is known to 22%, or a log of 0.22.
    of_means = scores.index.str.contains("ean")
    assert np.abs(np.log(scores.width_ratio[of_means])).max() < 3 * 0.22
    # The bands of rare events are cautious: see the coverage in docs/benchmarks.md.
    assert scores.width_ratio[~of_means].between(1 / 3, np.exp(3 * 0.22)).all()


def test_the_chance_of_a_wet_day(rain, quick_fit, model):
    fit = quick_fit(sg.to_quantiles(rain), [], model, bounds=(0, None), warmup=40)
    wet = fit.sildor.exceedance(0).probability
    assert wet.mean() == pytest.approx((rain.value > 0).mean(), abs=0.015)
    assert fit.sildor.exceedance(0, below=True).probability.max() == 0
    assert fit.sildor.predict(p=0.2).q_upper.max() == 0


def test_values_below_a_detection_limit_are_a_mass(quick_fit):
    table = Law("lognormal", 0, sites=12).table(100)
    kept = table.assign(value=table.value.where(table.value >= 5, 2.5))
    fit = quick_fit(sg.to_quantiles(kept), [], bounds=(5, None))
    assert fit.sildor.exceedance(5).probability.mean() == pytest.approx(
        (table.value > 5).mean(), abs=0.01
    )


def test_extremes_are_those_of_the_measurements(rain):
    cell = rain.query("site == 3 and month == 5").value
    found = sg.to_quantiles(rain).sel(site=3, month=5)
    assert found.q[-1] + found.excess_max == pytest.approx(cell.max())
    assert found.q[-1] + found.excess_high == pytest.approx(
        np.quantile(cell, 0.99, method="weibull")
    )
    assert (found.share_min, found.share_max, found.excess_min) == ((cell == 0).mean(), 0.01, 0)


def test_tails_follow_a_change_of_unit_and_survive_storage(normal, quick_fit, tmp_path):
    quick_fit(normal.assign(q=1.8 * normal.q + 32), []).sildor.to_zarr(tmp_path / "fit.zarr")
    fits = sg.open_fit(tmp_path / "fit.zarr"), quick_fit(normal, [])
    converted, plain = (fit.sildor.predict(p=[0.001, 0.5, 0.999]).q for fit in fits)
    np.testing.assert_allclose(converted, 1.8 * plain + 32, rtol=1e-3)
    assert plain.beyond_levels.values.tolist() == [-1, 0, 1]


def test_a_hand_built_dataset_continues_its_levels_and_check_says_so(normal, quick_fit):
    exact = normal.p.copy(data=stats.norm.ppf(normal.p)) + normal.q.mean("p")
    fit = quick_fit(xr.Dataset({"q": exact}), [])
    found = fit.sildor.predict(p=[0.5, 0.99]).q.diff("p")
    assert found.mean() == pytest.approx(stats.norm.ppf(0.99), rel=0.04)
    assert "outer levels alone" in fit.sildor.check()[-1].message
    assert quick_fit(normal, []).sildor.check()[-1].ok


@pytest.mark.parametrize("draws", [None, 1000])
def test_pooled_bands_allow_for_the_correlation_between_periods(normal, quick_fit, draws):
    fit = quick_fit(normal, [])
    pooled = fit.sildor.expectation(POINT, level=0.8, pool=True, draws=draws)
    joint = fit.sildor.sample(POINT, 1000, seed=0).q.mean(["month", "p"])
    expected = np.diff(joint.quantile([0.1, 0.9]))
    np.testing.assert_allclose(
        pooled.expectation_upper - pooled.expectation_lower, expected, rtol=0.12
    )


def test_grids_and_regions_pool_too(rain, quick_fit):
    fit = quick_fit(sg.to_quantiles(rain), [], bounds=(0, None))
    grid = sg.make_grid((0, 0, 1, 1), 0.25, None)
    region = geopandas.GeoSeries([shapely.box(0, 0, 1, 1)])
    for name, cube, options in [
        ("probability", fit.sildor.exceedance(10, grid, pool=True), {"threshold": 10}),
        ("expectation", fit.sildor.expectation(grid, pool=True), {"expectation": True}),
    ]:
        assert (cube[name].dims, bool(cube[name].chunks)) == (("y", "x"), True)
        mean = fit.sildor.regional_mean(region, grid, pool=True, seed=0, **options)
        assert mean[name].item() == pytest.approx(float(cube[name].mean()), rel=0.03)


def test_rates_and_brier_scores_are_those_of_the_rows(rain):
    options = {"measurements": rain, "thresholds": [0, 10], "bounds": (0, None), "model": "dor"}
    result = sg.to_quantiles(rain).sildor.cross_validate(3, seed=0, **options).sel(threshold=10)
    chance, event = result.probability.values[rain.site, rain.month - 1], rain.value > 10
    assert result.rate_observed == pytest.approx(event.mean())
    assert result.rate_predicted == pytest.approx(chance.mean())
    assert result.brier == pytest.approx(((chance - event) ** 2).mean())
    fold = result.fold.values[rain.site]
    rates = {f: event[fold != f].groupby(rain.month).mean() for f in range(3)}
    reference = [rates[f][month] for f, month in zip(fold, rain.month, strict=True)]
    assert result.brier_reference == pytest.approx(((reference - event) ** 2).mean())
    predicted, observed = result.sildor.plot.reliability().axes[0].lines[0].get_data()
    np.testing.assert_allclose([predicted.mean(), observed.mean()], event.mean(), rtol=0.15)


def test_a_band_goes_on_widening_and_a_tail_is_marked_over_regions(normal, quick_fit, model):
    ask = quick_fit(normal, [], model).sildor
    found = [ask.expectation(POINT, periods=7, level=level) for level in (0.999, 0.99999)]
    narrower, wider = ((own.expectation_upper - own.expectation_lower).item() for own in found)
    # A normal's ratio is 1.34, and an uncertain scale may take it to that of a lognormal.
    assert 1.2 < wider / narrower < 1.8
    grid = sg.make_grid((0, 0, 1, 1), 0.5, None)
    region = geopandas.GeoSeries([shapely.box(0, 0, 1, 1)])
    middle = normal.q.median().item()
    marks = ask.regional_mean(region, grid, threshold=[-1e3, middle, 1e3], pool=True, draws=20)
    assert marks.beyond_levels.values.tolist() == [[-1, 0, 1]]
