import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sildor_geo as sg
from sildor_geo._core.series.mapping import Windows
from sildor_geo._labelled.inputs.gate import whole_series as columns

pytestmark = pytest.mark.filterwarnings("ignore:.*converge:sildor_geo.SildorWarning")
PLACE = {"lon": 8.0, "lat": 48.0, "elevation": 700.0}
PAST, YEARS = (2001, 2008), 8
P = np.linspace(0.05, 0.95, 19)


def model(values, start=2001, calendar="noleap", **attrs):
    time = xr.date_range(str(start), periods=len(values), calendar=calendar)
    return xr.DataArray(values, {"time": time} | PLACE, "time", "x", attrs)


def with_future(past, future):
    return xr.concat([model(past), model(future, 2071)], "time")


def normal(days=365 * YEARS, seed=0):
    return np.random.default_rng(seed).normal(size=days)


def showers(wet, seed=0):
    rng = np.random.default_rng(seed)
    return rng.gamma(0.6, 3, 365 * YEARS) * (rng.random(365 * YEARS) < wet)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_the_past_gets_the_fits_quantiles_in_the_models_order(fit, calendar):
    about = {"units": "K", "standard_name": "air_temperature", "valid_max": 350}
    series = model(290 + normal(2880) ** 3, calendar=calendar, **about)
    found = fit.sildor.adjust(series, historical=PAST)
    expected = fit.sildor.predict(pd.DataFrame([PLACE])).q[0]
    for month, own in found.groupby("time.month"):
        assert_allclose(np.quantile(own, P, method="hazen"), expected.sel(month=month), atol=0.02)
        assert_array_equal(own.argsort(), series.sel(time=own.time).argsort())
    assert found.coords.equals(series.coords)
    assert (found.name, found.units, found.standard_name) == ("x", "degC", "air_temperature")
    assert "valid_max" not in found.attrs


def test_the_tails_go_on_beyond_the_levels(fit):
    july = fit.sildor.adjust(model(normal())).sel(time=model(normal()).time.dt.month == 7)
    expected = fit.sildor.predict(pd.DataFrame([PLACE]), p=[0.5 / 248, 247.5 / 248]).q[0]
    assert_allclose([july.min(), july.max()], expected.sel(month=7), atol=0.15)


@pytest.mark.parametrize("kind", ["+", "*"])
def test_the_future_follows_the_textbook_formula(fit, kind):
    past, future = 20 + normal(), 23 + 1.5 * normal(seed=1)
    if kind == "*":
        data = fit.observed_data.to_dataset().assign(elevation=fit.constant_data["elevation"])
        fit = data.assign(q=data.q + 30).sildor.fit(["elevation"], model="dor", seed=0)
    series = with_future(past, future)
    found = fit.sildor.adjust(series, historical=PAST, kind=kind)[len(past) :]
    july = (found.time.dt.month == 7).values
    ranks = (stats.rankdata(future[july]) - 0.5) / july.sum()
    inside = (ranks > 0.05) & (ranks < 0.95)
    mapped = np.interp(ranks, P, fit.sildor.predict(pd.DataFrame([PLACE])).q[0].sel(month=7))
    before = np.quantile(past[july], ranks, method="hazen")
    expected = mapped + future[july] - before if kind == "+" else mapped * future[july] / before
    # They differ by the sorting that restores the order of the days.
    assert_allclose(found[july][inside], expected[inside], atol=0.15)
    assert_array_equal(found[july].argsort(), future[july].argsort())


@pytest.mark.parametrize("wet", [0.1, 0.35, 1])
@pytest.mark.parametrize("rounded", [False, True])
def test_rain_gets_the_share_of_wet_days_and_keeps_a_rise(rain_fit, wet, rounded):
    rain = showers(wet).round(0 if rounded else 12)
    series = with_future(rain, 1.15 * rain)
    found = rain_fit.sildor.adjust(series, historical=PAST, kind="*")
    past, future = found.values.reshape(2, -1)
    assert (past > 0).mean() == pytest.approx(0.35, abs=0.015)
    assert past.mean() == pytest.approx(0.35 * 8, rel=0.06)
    assert_allclose(np.sort(future), 1.15 * np.sort(past), rtol=1e-9)
    assert found.identical(rain_fit.sildor.adjust(series, historical=PAST, kind="*"))


def test_a_ratio_of_tiny_values_makes_no_storm(rain_fit):
    past, future = showers(0.05) + 1e-9 * normal() ** 2, showers(0.4, 1)
    found = rain_fit.sildor.adjust(with_future(past, future), historical=PAST, kind="*")
    before, after = found.values.reshape(2, -1)
    assert after.max() <= 2 * before.max() + future.max()


def test_a_model_that_dries_loses_wet_days(rain_fit):
    found = rain_fit.sildor.adjust(
        with_future(showers(0.5), showers(0.2)), historical=PAST, kind="*"
    )
    assert (found[365 * YEARS :] > 0).mean() == pytest.approx(0.2, abs=0.02)


def test_a_flux_becomes_a_daily_depth(rain_fit):
    flux = model(showers(0.5) / 86400, units="kg m-2 s-1", standard_name="precipitation_flux")
    found = rain_fit.sildor.adjust(flux, kind="*")
    assert (found.units, found.standard_name) == ("mm day-1", "lwe_precipitation_rate")
    assert_allclose(
        rain_fit.sildor.rank(flux), rain_fit.sildor.rank(model(showers(0.5))), atol=1e-9
    )


def test_a_steady_warming_is_kept(fit):
    warming = np.arange(365 * 40) / 365 * 0.05
    series = model(3 * normal(365 * 40) + warming)
    by_year = (fit.sildor.adjust(series, historical=PAST) - series).groupby("time.year").mean()
    assert abs(np.polyfit(by_year.year, by_year, 1)[0]) < 0.002


def test_windows_are_centred_but_at_an_end_or_a_gap():
    years = np.r_[2000:2012, 2050:2055]
    windows = Windows.of(years, 2000, 2004)
    spans = {
        y: years[windows.members[:, w] > 0][[0, -1]].tolist()
        for y, w in zip(years, windows.own, strict=True)
    }
    assert spans[2000] == spans[2004] == [2000, 2004]
    assert spans[2005] == [2003, 2007]
    assert spans[2011] == [2007, 2011]
    assert spans[2050] == spans[2054] == [2050, 2054]


def grid_series():
    coords = {
        "member": [1, 2],
        "time": model(normal()).time,
        "lat": [47.0, 48, 49],
        "lon": [7.0, 8],
    }
    values = normal(2 * 365 * YEARS * 6).reshape(2, -1, 3, 2)
    values[:, 100:200, 0], values[..., 2, 1] = np.nan, np.nan
    series = xr.DataArray(values, {n: np.asarray(v) for n, v in coords.items()}, tuple(coords))
    return series.assign_coords(elevation=(("lat", "lon"), np.full((3, 2), 700.0)))


@pytest.mark.parametrize("chunks", [None, {"time": 300}, {"lat": 1, "time": 1000}], ids=str)
def test_chunks_and_members_change_nothing_and_gaps_stay(fit, chunks, monkeypatch):
    monkeypatch.setattr(columns, "PASS_VALUES", 2 * 2 * 365 * YEARS)
    series = grid_series()
    found = fit.sildor.adjust(series.chunk(chunks) if chunks else series, historical=(2001, 2004))
    assert found.chunks
    found, cell = found.compute(), {"member": 2, "lat": 47, "lon": 8}
    assert_array_equal(found.isnull(), series.isnull())
    assert_allclose(found.sel(cell), fit.sildor.adjust(series.sel(cell), historical=(2001, 2004)))


def test_a_source_of_whole_maps_is_never_held_at_once(monkeypatch):
    monkeypatch.setattr(columns, "PASS_VALUES", 400)
    source = da.arange(40 * 8 * 5, chunks=40).reshape(40, 8, 5)
    found = columns.whole_series(xr.Variable(("time", "y", "x"), source), 2)
    assert found.chunksize == (40, 2, 5)
    assert source.name not in found.dask.layers
    assert_array_equal(found, source)


def test_two_adjustments_in_one_computation_differ(fit):
    series = grid_series()
    first, second = (fit.sildor.adjust(series, historical=span) for span in [(2001, 2002), PAST])
    assert_allclose((first - second).compute(), first.compute() - second.compute())
    assert first.data.name == fit.sildor.adjust(series, historical=(2001, 2002)).data.name


def test_a_table_in_any_order_is_adjusted_as_an_array_is(rain_fit):
    series = model(showers(0.1), calendar="standard")
    rows = series.to_dataframe("value").reset_index().sample(frac=1, random_state=0)
    found = rain_fit.sildor.adjust(rows, historical=(2001, 2004), kind="*")
    expected = rain_fit.sildor.adjust(series, historical=(2001, 2004), kind="*")
    assert_allclose(found.sort_index(), expected)


def test_a_fit_with_a_trend_gives_the_climate_of_the_historical_years(warmth):
    rows = warmth.assign(value=warmth.value + 0.5 * (warmth.time.dt.year - 2004.5))
    data = sg.to_quantiles(rows, covariates=["elevation"], trend=True)
    fit = data.sildor.fit(["elevation"], chains=1, draws=60, seed=0)
    late = fit.sildor.adjust(model(normal(365 * 3), 2006), historical=(2006, 2008))
    assert late.mean() == pytest.approx(12 - 0.006 * 700 + 0.5 * 2.5, abs=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "x"}, "kind must be"),
        ({"kind": "*"}, "is for amounts"),
        ({"historical": (2008, 2001)}, "first and last year"),
        ({"historical": 2001}, "first and last year"),
        ({"historical": (1961, 1990)}, "none of historical"),
    ],
)
def test_bad_options_are_refused(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit.sildor.adjust(model(normal()), **options)


def test_doubtful_options_get_a_warning(fit, rain_fit):
    with pytest.warns(sg.SildorWarning, match="lacks 1 of the historical years: .2000"):
        fit.sildor.adjust(model(normal()), historical=(2000, 2008))
    with pytest.warns(sg.SildorWarning, match="describes 2001 to 2008"):
        fit.sildor.adjust(model(normal(), 1961))
    with pytest.warns(sg.SildorWarning, match="For rain"):
        rain_fit.sildor.adjust(with_future(showers(0.3), showers(0.3)), historical=PAST)
