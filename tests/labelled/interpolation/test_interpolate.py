"""Daily maps and members against known fields."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sildor_geo as sg
from sildor_geo._labelled.interpolation import blocks


def places(series):
    return series.to_dataset().drop_dims("time")


def rows(series):
    return series.to_dataframe().reset_index().dropna()


def test_the_error_and_the_band_are_those_of_kriging_with_the_true_field(warmth):
    fit, measured, truth, matrix = warmth
    days = fit.sildor.interpolate(measured, places(truth), members=20, seed=0)
    explained = np.linalg.solve(matrix[:30, :30], matrix[:30, 30:]) * matrix[:30, 30:]
    best = 3 * np.sqrt(np.mean(1 - explained.sum(axis=0)))
    # 26,000 errors, worth about 15,000; the fit and the learning may cost 3%.
    assert 0.98 < np.sqrt(((days.estimate - truth) ** 2).mean()) / best < 1.05
    assert ((days.lower < truth) & (truth < days.upper)).mean() == pytest.approx(0.95, abs=0.012)
    assert (days.ensemble < truth).sum("realization").isin([0, 20]).mean() == pytest.approx(
        2 / 21, rel=0.15
    )
    errors = (days.ensemble - days.estimate).transpose("site", "realization", "time").values
    assert np.mean(errors[..., 1:] * errors[..., :-1]) / errors.var() == pytest.approx(
        0.5, abs=0.05
    )
    true = matrix[30:, 30:] - matrix[30:, :30] @ np.linalg.solve(matrix[:30, :30], matrix[:30, 30:])
    assert_allclose(np.cov(errors.reshape(12, -1)) / 9, true, atol=0.05)


def test_members_of_rain_have_the_wet_days_spells_and_storms(rain):
    fit, measured, truth = rain
    days = fit.sildor.interpolate(measured, places(truth), members=10, seed=0)

    def indices(series):
        wet, areal = series > 0, series.mean("site").rolling(time=5).sum()
        lasting = (wet & wet.shift(time=1, fill_value=False)).mean()
        storms = areal.groupby("time.year").max().mean()
        return [float(own) for own in (wet.mean(), lasting, series.mean(), storms)]

    assert_allclose(indices(days.ensemble), indices(truth), rtol=0.05)
    assert days.estimate.mean() == pytest.approx(float(truth.mean()), rel=0.05)
    assert (days.estimate > 0).mean() > 2 * (truth > 0).mean()
    assert days.lower.min() == days.ensemble.min() == 0


def test_a_station_gives_its_measurement_and_its_gaps_are_filled(warmth):
    fit, measured, *_ = warmth
    year = measured.sel(time="2003")
    gappy = year.where((year.site != "s03") | (year.time.dt.month != 5))
    days = fit.sildor.interpolate(gappy, members=2)
    for name in days.data_vars:
        assert abs(days[name] - gappy).max() == 0
    gap = days.sel(site="s03", time="2003-05")
    assert 0.8 < (gap.upper - gap.lower).mean() / 3.92 < 2.5
    unnamed = pd.DataFrame({name: year[name][:1] for name in ("lon", "lat", "elevation")})
    assert_allclose(fit.sildor.interpolate(year, unnamed).estimate[0], year[0])
    twin = fit.sildor.interpolate(year, unnamed.assign(site="twin"))
    assert (twin.upper - twin.lower).min() > 1


def test_where_nobody_measured_it_is_the_climate_without_steps(warmth):
    fit, measured, truth, _ = warmth
    target = places(truth)
    days = fit.sildor.interpolate(measured, target, time=slice("2011", "2030"), members=10, seed=0)
    climate = fit.sildor.predict(target, p=[0.05, 0.5, 0.95]).q.transpose("month", "p", "site")
    means = days.estimate.groupby("time.month").mean()
    assert_allclose(means, fit.sildor.expectation(target).expectation, atol=0.1)
    # The season moves by up to 0.17 a day, and by 5 from one month's mean to the next.
    assert abs(days.estimate.diff("time")).max() < 0.3
    assert_allclose((days.upper - days.lower).mean() / 3.92, 3, rtol=0.05)
    drawn = days.ensemble.groupby("time.month").quantile([0.05, 0.5, 0.95], ["time", "realization"])
    # Each is of 6,000 values that are worth 1,500, so a tail's has an sd of 0.17.
    assert abs(drawn.rename(quantile="p") - climate).mean() < 0.2


def test_nothing_depends_on_the_places_times_or_chunks(rain, monkeypatch):
    fit, measured, _ = rain
    measured = measured.sel(time=slice("2001", "2001-03"))
    grid, options = sg.make_grid((0.5, 0.5, 1.5, 1.5), 0.25), {"members": 3, "seed": 1}
    whole = fit.sildor.interpolate(measured, grid, **options)
    assert whole.ensemble.chunks and whole.ensemble.dims == ("realization", "time", "lat", "lon")
    whole = whole.compute()
    monkeypatch.setattr(blocks, "BLOCK_PLACES", 4)
    monkeypatch.setattr(blocks, "BLOCK_STEPS", 7)
    cut = fit.sildor.interpolate(measured, grid, time="2001-02", **options)
    assert cut.ensemble.data.npartitions == 16
    xr.testing.assert_allclose(cut.compute(), whole.sel(time="2001-02"), atol=2e-3)
    cell, times = whole.isel(lat=2, lon=1), ["2001-03-09", "2001-01-02"]
    point = pd.DataFrame({"lon": [cell.lon.item()], "lat": [cell.lat.item()]})
    alone = fit.sildor.interpolate(measured, point, time=times, **options)
    assert_allclose(alone.ensemble[:, 0], cell.ensemble.sel(time=times), atol=2e-3)
    other = fit.sildor.interpolate(measured, point, members=3, seed=2)
    assert abs(other.ensemble[:, 0] - cell.ensemble).max() > 1


def test_every_form_of_measurements_gives_the_same(warmth):
    fit, measured, truth, _ = warmth
    month, target = measured.sel(time="2002-02"), places(truth)
    expected, table = fit.sildor.interpolate(month, target), rows(month)
    forms = [
        month.to_dataset().chunk(time=9),
        table.sample(frac=1, random_state=0),
        dd.from_pandas(table, npartitions=3),
        table[["site", "time", "value"]].eval("value = value + 273.15").assign(unit="K"),
        table.assign(time=table.time.astype(str)),
    ]
    for form in forms:
        xr.testing.assert_allclose(fit.sildor.interpolate(form, target), expected, atol=1e-3)
    at_nine = fit.sildor.interpolate(table.assign(time=table.time + pd.Timedelta("9h")), target)
    assert (at_nine.time.dt.hour == 9).all()
    assert_allclose(at_nine.estimate, expected.estimate, atol=0.05)


def test_one_new_day_and_new_stations(warmth):
    fit, measured, truth, _ = warmth
    both = rows(xr.concat([measured, truth[:6]], "site").sel(time="2004-07-01"))
    both["time"], target = pd.Timestamp("2031-07-01"), places(truth[6:])
    day = fit.sildor.interpolate(both, target)
    assert day.sizes == {"site": 6, "time": 1}
    assert abs(day.estimate[:, 0] - truth[6:].sel(time="2004-07-01")).max() < 3 * 1.5
    with pytest.warns(sg.SildorWarning, match="Left out 6 station.*'elevation'"):
        fewer = fit.sildor.interpolate(both.drop(columns="elevation"), target)
    assert abs(fewer.estimate - day.estimate).max() > 0.05


def test_a_broken_station_has_no_say_and_a_storm_stays(rain):
    fit, measured, truth = rain
    broken = measured.copy()
    broken[0] = 25.4 * broken[0] + 40
    with pytest.warns(sg.SildorWarning, match="s00"):
        refit = sg.to_quantiles(broken).sildor.fit(bounds=(0, None), chains=1, seed=0)
    month, target = broken.sel(time="2001-01"), places(truth)
    found, without = (refit.sildor.interpolate(own, target) for own in (month, month[1:]))
    xr.testing.assert_allclose(found, without)

    day = measured.sel(time=["2001-01-01"])
    storm = fit.sildor.interpolate(xr.full_like(day, 150), target).estimate
    assert measured.max() < 80 and 110 < storm.mean() < 160
    slip = xr.where(day.site == "s01", 5000.0, 0 * day).rename("value")
    assert fit.sildor.interpolate(slip, target).estimate.max() < 30


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (pd.date_range("2001-06", "2001-07-31", freq="h"), {"transform": "log"}),
        (pd.date_range("1961", "2020", freq="MS"), {"model": sg.Componentwise(neighbours=8)}),
        (xr.date_range("2001", "2003-12-30", calendar="360_day"), {"model": "dor"}),
    ],
    ids=["hourly", "monthly", "360 days"],
)
def test_other_steps_calendars_and_models(tools, times, options):
    scores, split = tools
    measured, truth = split(np.exp(scores(times)[0] / 4))
    fit = sg.to_quantiles(measured).sildor.fit(chains=1, draws=100, seed=0, **options)
    days = fit.sildor.interpolate(measured, places(truth), members=2, seed=0)
    assert days.indexes["time"].equals(truth.indexes["time"])
    assert ((days.lower < truth) & (truth < days.upper)).mean() == pytest.approx(0.95, abs=0.02)
    assert days.ensemble.std() / truth.std() == pytest.approx(1, abs=0.05)
    assert fit.sildor.interpolate(measured, time="2001-06").time.dt.month.isin(6).all()


def test_a_trend_carries_into_years_without_measurements(tools):
    scores, split = tools
    z, _ = scores(pd.date_range("1991", "2020-12-31", freq="3D"))
    measured, truth = split((z + (z.time.dt.year - 2005.5) / 15).rename("value"))
    fit = sg.to_quantiles(measured, trend=True, reference="all").sildor.fit(chains=1, seed=0)
    target = places(truth)
    days = fit.sildor.interpolate(measured.sel(time="2005"), target, time="2019")
    expected = fit.sildor.expectation(target, year=2019, pool=True).expectation
    assert_allclose(days.estimate.mean("time"), expected, atol=0.05)
    assert expected.mean() == pytest.approx(0.9, abs=0.15)
    assert (days.upper - days.lower).mean() / 3.92 == pytest.approx(1, abs=0.07)


@pytest.mark.filterwarnings("ignore:The 'name' property")  # xclim's use of pandas
def test_xclim_takes_the_members(rain, warmth):
    xclim = pytest.importorskip("xclim")
    options = {"time": "2002", "members": 2, "seed": 0}
    days = rain[0].sildor.interpolate(rain[1].sel(time="2002"), places(rain[2]), **options)
    with xclim.set_options(as_dataset=False, cf_compliance="log"):
        total = xclim.atmos.precip_accumulation(days.ensemble)
        assert_allclose(total.squeeze("time"), days.ensemble.sum("time"))
        days = warmth[0].sildor.interpolate(warmth[1].sel(time="2002"), **options)
        hot = xclim.atmos.tx_days_above(days.ensemble, thresh="20 degC")
        assert_allclose(hot.squeeze("time"), (days.ensemble > 20).sum("time"))


def test_writing_resumes_and_holds_no_variable_whole(rain, tmp_path, monkeypatch):
    fit, measured, _ = rain
    monkeypatch.setattr(blocks, "BLOCK_PLACES", 4)
    monkeypatch.setattr(blocks, "BLOCK_STEPS", 16)
    calls, run = [], blocks.Maps.at

    def counted(*arguments):
        calls.append(None)
        if len(calls) == 6:
            raise OSError("interrupted")
        run(*arguments)

    def days():
        grid = sg.make_grid((0.5, 0.5, 1.5, 1.5), 0.25)
        return fit.sildor.interpolate(measured.sel(time="2001-01"), grid, members=2, seed=0)

    expected = days().compute()
    monkeypatch.setattr(blocks.Maps, "at", counted)
    with dask.config.set(scheduler="synchronous"):
        with pytest.raises(OSError, match="interrupted"):
            days().sildor.to_zarr(tmp_path / "days.zarr")
        days().sildor.to_zarr(tmp_path / "days.zarr")
    assert len(calls) < 6 + 8
    xr.testing.assert_equal(sg.open_cube(tmp_path / "days.zarr").compute(), expected)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"time": 2003}, "time must be a date"),
        ({"time": "August"}, "time must be a date"),
        ({"time": slice("2004", "2003")}, "holds no time"),
        ({"members": -1}, "members"),
        ({"level": 95}, "level"),
        ({"value": "snow"}, "'snow' is not in the data"),
    ],
)
def test_bad_arguments_are_refused(rain, options, said):
    with pytest.raises(ValueError, match=said):
        rain[0].sildor.interpolate(rows(rain[1][:, :3]), **options)
