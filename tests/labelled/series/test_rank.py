import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sildor_geo as sg

pytestmark = pytest.mark.filterwarnings("ignore:.*converge:sildor_geo.SildorWarning")
PLACE = {"lon": 8.0, "lat": 48.0, "elevation": 700.0}


def as_array(table):
    series = table.set_index(["site", "time"]).value.to_xarray()
    own = table.groupby("site")[["lon", "lat", "elevation"]].first()
    return series.assign_coords({name: ("site", own[name].to_numpy()) for name in own})


def test_ranks_are_the_true_chances_on_the_tables_own_index(fit, warmth):
    rows = warmth.sample(5000, random_state=0)
    found = fit.sildor.rank(rows)
    mean = 12 - 0.006 * rows.elevation - 8 * np.cos(rows.time.dt.month * np.pi / 6)
    assert found.index.equals(rows.index)
    assert np.abs(found - stats.norm.cdf(rows.value, mean, 3)).mean() < 0.012
    assert (found > 0.99).mean() == pytest.approx(0.01, abs=0.004)


@pytest.mark.filterwarnings("ignore:The series has a value every minute")
@pytest.mark.parametrize(("count", "tolerance"), [(50, 1e-9), (2000, 1e-3)])
def test_a_rank_is_the_chance_of_a_smaller_value(fit, count, tolerance):
    values = np.random.default_rng(0).normal(15, 5, count)
    times = pd.date_range("2020-07-01", periods=count, freq="min")
    found = fit.sildor.rank(pd.DataFrame(PLACE | {"time": times, "value": values}))
    place = pd.DataFrame([PLACE])
    expected = fit.sildor.exceedance(values, place, below=True, level=None).probability
    assert_allclose(found, expected.sel(month=7)[0], atol=tolerance)


def test_a_dry_day_gets_half_the_dry_share(rain_fit):
    rows = pd.DataFrame(PLACE | {"time": pd.date_range("2020-03-01", periods=4)})
    found = rain_fit.sildor.rank(rows.assign(value=[0, 1e-6, np.nan, 8]))
    assert_allclose(found, [0.325, 0.65, np.nan, 1 - 0.35 / np.e], atol=0.02)
    assert found[0] == pytest.approx(found[1] / 2, abs=1e-3)


@pytest.mark.parametrize(
    "form", ["array", "lazy", "dataset", "ids alone", "table of ids", "kelvin"]
)
def test_each_form_of_station_data_gives_the_same(fit, warmth, form):
    rows = warmth[warmth.time < "2001-03"]
    series, expected = as_array(rows), fit.sildor.rank(rows).to_numpy()
    data = {
        "array": series,
        "lazy": series.T.chunk(time=7),
        "dataset": series.rename("tas").reset_coords("elevation"),
        "ids alone": series.reset_coords(drop=True),
        "table of ids": rows[["site", "time", "value"]],
        "kelvin": (series + 273.15).assign_attrs(units="K"),
    }[form]
    found = fit.sildor.rank(data)
    if form == "lazy":
        assert found.chunks
        found = found.transpose("site", "time")
    assert_allclose(np.ravel(found), expected, atol=1e-9)


def test_one_station_or_one_day_keeps_its_shape(fit, warmth):
    series = as_array(warmth[warmth.time < "2001-02"])
    whole = fit.sildor.rank(series)
    for chosen in ({"site": 3}, {"time": 5}, {"site": 3, "time": 5}):
        xr.testing.assert_allclose(fit.sildor.rank(series.isel(chosen)), whole.isel(chosen))


def test_a_grid_is_lazy_and_its_cells_rank_as_points_do(fit):
    time = xr.date_range("2050-01-21", periods=20, calendar="360_day")
    coords = {"time": time, "lat": [49.0, 48], "lon": [7.0, 8, 9]}
    values = np.random.default_rng(0).normal(2, 3, (20, 2, 3)).astype("f4")
    values[:, 0, 0], values[3] = np.nan, np.nan
    heights = (("lat", "lon"), [[100, 200, np.nan], [500, 700, 900]])
    series = xr.DataArray(values, coords, tuple(coords)).assign_coords(elevation=heights)
    found = fit.sildor.rank(series)
    assert found.chunks
    assert found.dtype == np.float32
    assert_array_equal(found.isnull(), series.isnull() | series.elevation.isnull())
    cell = {"lat": 48, "lon": 8}
    assert_allclose(found.sel(cell), fit.sildor.rank(series.sel(cell)), atol=1e-6)


@pytest.mark.parametrize("kind", ["table", "array"])
def test_a_covariate_that_changes_with_time_is_pooled(fit, warmth, kind):
    rows = warmth[warmth.time < "2001-01-31"]
    varying = rows.assign(elevation=rows.elevation + 100 * (-1) ** rows.time.dt.day)
    if kind == "array":
        heights = varying.set_index(["site", "time"]).elevation.to_xarray()
        varying = as_array(rows).assign_coords(elevation=heights.variable)
    assert_allclose(np.ravel(fit.sildor.rank(varying)), fit.sildor.rank(rows), atol=1e-9)


@pytest.mark.parametrize("by", ["month", "season", "half"])
def test_periods_that_the_fit_lacks_are_missing(warmth, by):
    rows = warmth.assign(half=np.where(warmth.time.dt.month < 6, "first", "second"))
    rows["half"] = rows.half.where(rows.time.dt.month < 12, "third")
    known = rows.time.dt.month.between(3, 11) if by != "half" else rows.half != "third"
    fit = sg.to_quantiles(rows[known], by=by).sildor.fit(model="dor", seed=0)
    with pytest.warns(sg.SildorWarning, match=f"no {by}"):
        assert_array_equal(fit.sildor.rank(rows[:365]).notna(), known[:365])


def test_only_a_mass_per_area_is_taken_for_water(warmth):
    data = sg.to_quantiles(warmth)
    data["q"].attrs["units"] = "ppm"
    with pytest.raises(ValueError, match="Convert them"):
        data.sildor.fit(model="dor").sildor.rank(as_array(warmth[:9]).assign_attrs(units="ug m-3"))


def test_bad_data_are_refused(fit, warmth):
    rows = warmth[:40].assign(site="new")
    for data, error, message in [
        (rows.drop(columns="elevation"), ValueError, "lacks the covariate 'elevation'"),
        (rows.drop(columns="time"), ValueError, "need times"),
        (rows.rename(columns={"value": "t"}), ValueError, "value="),
        (as_array(rows).assign_attrs(units="m"), ValueError, "in 'm', and the fit in 'degC'"),
        (rows.value.to_numpy(), TypeError, "not a ndarray"),
    ]:
        with pytest.raises(error, match=message):
            fit.sildor.rank(data)
