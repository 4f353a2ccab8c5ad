import dask
import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sildor_geo as sg


@pytest.fixture
def series():
    rng, time = np.random.default_rng(0), pd.date_range("2019-01-01", "2020-12-31")
    values = rng.gamma(2, size=(3, len(time))).round(1)
    values[rng.random(values.shape) < 0.1] = np.nan
    variables = {"value": (("site", "time"), values, {"units": "mm"})}
    variables["rain"] = ("site", "time"), rng.random(values.shape)
    variables["height"] = "site", [10.0, 20, 30]
    places = {"lon": ("site", [-1.0, 0.5, 179]), "lat": ("site", [50.0, 51, 52])}
    return xr.Dataset(variables, {"site": ["01", "02", "03"], "time": time} | places)


@pytest.fixture
def table(series):
    frame = series.to_dataframe().reset_index().sample(frac=1, random_state=0)
    frame.attrs["units"] = {"value": "mm"}
    return frame


def refuse_to_compute(*_, **__):
    raise AssertionError("computed")


def test_quantiles_are_type_six_clamped_to_the_extremes(table):
    levels = [0, 0.001, 0.25, 0.5, 0.99, 1]
    result = sg.to_quantiles(table, p=levels)
    for (site, month), cell in table.dropna().groupby(["site", table.time.dt.month]):
        found = result.sel(site=site, month=month)
        np.testing.assert_allclose(found.q, np.quantile(cell.value, levels, method="weibull"))
        assert found.n_obs == len(cell)
    assert result.q.attrs["units"] == "mm"
    assert result.attrs["time_coverage_end"] == "2020-12"


@pytest.mark.parametrize(
    ("by", "first", "count"),
    [("month", 1, 12), ("season", "DJF", 4), ("year", 2019, 2), ("year_month", "2019-01", 24)],
)
@pytest.mark.parametrize("rule", ["mean", "total", "max"])
def test_a_lazy_dataset_gives_the_same_as_its_table(series, table, by, first, count, rule):
    options = {"by": by, "covariates": {"rain": rule, "height": "mean"}}
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = series.isel(site=[2, 0, 1]).transpose().chunk(time=400, site=2)
        lazy = lazy.sildor.to_quantiles(**options)
    expected = sg.to_quantiles(table, **options)
    assert lazy.q.chunks
    assert (expected[by].values[0], expected.sizes[by]) == (first, count)
    xr.testing.assert_allclose(lazy.assign(height=lazy.height + 0 * lazy.rain), expected)


def test_total_is_the_mean_over_years_of_the_monthly_total(table):
    found = sg.to_quantiles(table, covariates={"rain": "total"}).rain.sel(site="02", month=3)
    assert found == pytest.approx(table.query("site == '02' and time.dt.month == 3").rain.sum() / 2)


def test_thin_cells_are_nan_and_counted(table):
    thin = table.query("not (site == '01' and time.dt.month == 2 and time.dt.day > 2)")
    with pytest.warns(sg.SildorWarning, match="1 of 36"):
        result = sg.to_quantiles(thin)
    assert result.q.isnull().sum() == result.q.sel(site="01", month=2).isnull().sum() == 19


def test_pooling_by_a_column_and_categories(table):
    table["wet"] = np.where(table.rain > 0.5, "yes", "no")
    table["land"] = table.site.map({"01": "urban", "02": "rural", "03": "rural"})
    result = sg.to_quantiles(table, by="wet", covariates="land")
    assert result.land.sel(wet="yes").values.tolist() == ["urban", "rural", "rural"]
    median = table.query("site == '03' and wet == 'no'").value.median()
    assert result.q.sel(site="03", wet="no", p=0.5) == median


def test_a_table_may_define_its_own_seasons(table):
    table["season"] = np.where(table.time.dt.month < 5, "wet", "dry")
    assert sg.to_quantiles(table, by="season").season.values.tolist() == ["dry", "wet"]


def ragged(series, table, contiguous):
    rows = table.sort_values("site") if contiguous else table
    index = rows.site.astype(int).to_numpy() - 1
    link = (
        ("station", np.bincount(index), {"sample_dimension": "obs"})
        if contiguous
        else ("obs", index, {"instance_dimension": "station"})
    )
    return xr.Dataset(
        {
            "value": ("obs", rows.value, {"units": "mm"}),
            "when": ("obs", rows.time, {"standard_name": "time"}),
            "link": link,
            "name": ("station", np.array([b"01", b"02", b"03"]), {"cf_role": "timeseries_id"}),
            "east": ("station", series.lon.values, {"units": "degrees_east"}),
            "north": ("station", series.lat.values, {"standard_name": "latitude"}),
        }
    )


FORMS = {
    "aliases": lambda s, t: t.rename(
        columns={"site": "Station", "lon": "LON", "lat": "latitude", "time": "Date"}
    ),
    "geometry": lambda s, t: geopandas.GeoDataFrame(
        t.drop(columns=["lon", "lat"]), geometry=geopandas.points_from_xy(t.lon, t.lat), crs=4326
    ),
    "categorical ids": lambda s, t: t.astype(
        {"site": pd.CategoricalDtype(["03", "99", "01", "02"])}
    ),
    "index": lambda s, t: t.set_index(["site", "time"]),
    "0 to 360": lambda s, t: t.assign(lon=t.lon % 360),
    "time zone": lambda s, t: t.assign(time=t.time.dt.tz_localize("Pacific/Auckland")),
    "text times": lambda s, t: t.assign(time=t.time.astype(str)),
    "nullable": lambda s, t: t.convert_dtypes(),
    "month column": lambda s, t: t.assign(month=t.time.dt.month_name()).drop(columns="time"),
    "station dimension": lambda s, t: s.rename(site="station", lon="longitude"),
    "cftime": lambda s, t: s.convert_calendar("standard", use_cftime=True),
    "contiguous ragged": lambda s, t: ragged(s, t, True),
    "indexed ragged": lambda s, t: ragged(s, t, False),
    "padded": lambda s, t: (
        s.rename(time="obs")
        .assign(time=(("site", "obs"), np.tile(s.time, (3, 1))))
        .drop_vars("obs")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_give_the_same_result(series, table, form):
    expected = sg.to_quantiles(table)
    if form == "month column":  # which has no years
        expected = expected.drop_dims(["record_year", "year_group"])
    xr.testing.assert_equal(sg.to_quantiles(FORMS[form](series, table)), expected)


def test_every_name_can_be_given(series, table):
    names = {"site": "a", "time": "b", "lon": "c", "lat": "d", "value": "e"}
    for data in (table.rename(columns=names), series.rename(names)):
        result = sg.to_quantiles(data, "e", site="a", time="b", x="c", y="d", crs=4326)
        xr.testing.assert_equal(result, sg.to_quantiles(table))


@pytest.mark.parametrize(("calendar", "days"), [("noleap", 28), ("360_day", 30)])
def test_model_calendars(calendar, days):
    time = xr.date_range("0004-01-01", periods=360, calendar=calendar, use_cftime=True)
    data = xr.Dataset(
        {"value": (("site", "time"), [time.day])},
        {"time": time, "lon": ("site", [0]), "lat": ("site", [0])},
    )
    february = sg.to_quantiles(data, p=[0, 1]).sel(month=2)
    assert february.q.values.tolist() == [[1, days]]


def test_a_resurveyed_station_keeps_its_most_frequent_position(table):
    table.loc[table.time.dt.month < 3, "lat"] += 1e-4
    assert sg.to_quantiles(table).lat.values.tolist() == [50, 51, 52]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda t: t.assign(lat=t.lat + (t.site == "02") * t.time.dt.month),
            {},
            "'02' has more than one position",
        ),
        (lambda t: t.assign(lat=t.lat + 60), {}, "Latitude.*112"),
        (lambda t: t.assign(lon=t.lon * 1e5, lat=t.lat * 1e5), {}, "beyond 90 degrees"),
        (lambda t: t.assign(lon=t.lon.where(t.site != "03")), {}, "NaN.*'03'"),
        (lambda t: t.assign(value=np.inf), {}, "infinite"),
        (lambda t: t.assign(value="<0.5"), {}, "'<0.5', which is not a number"),
        (lambda t: t.drop_duplicates("site").assign(time="01/02/2020"), {}, "'01/02/2020'"),
        (lambda t: t.drop(columns="site"), {}, "pass site="),
        (lambda t: t.drop(columns="lat"), {}, "No coordinates"),
        (lambda t: t[:0], {}, "no rows"),
        (None, {"value": "ozone"}, "'ozone' is not in the data"),
        (None, {"by": "decade"}, "by='decade'"),
        (None, {"p": [50, 95]}, "levels from 0 to 1"),
        (None, {"min_count": 0}, "min_count"),
        (None, {"covariates": {"rain": "average"}}, "'average'"),
        (None, {"crs": "nonsense"}, "crs='nonsense'"),
    ],
)
def test_errors_name_the_cause(table, change, options, message):
    with pytest.raises(ValueError, match=message):
        sg.to_quantiles(change(table) if change else table, **options)


@pytest.mark.parametrize(("by", "advice"), [("month", "by='season'"), ("season", "longer periods")])
def test_too_few_values_in_every_cell_come_with_a_remedy(table, by, advice):
    with pytest.warns(sg.SildorWarning, match=f"Every cell is NaN.*{advice}, or lower min_count"):
        assert sg.to_quantiles(table[table.time.dt.day == 1], by=by).q.isnull().all()
