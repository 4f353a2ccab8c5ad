import dask
import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import sildor_geo as sg


def truth(lon, lat, month):
    return np.sin(np.radians(lon)) * 10 + lat / 4 + month


@pytest.fixture
def field():
    axes = xr.Dataset(
        coords={
            "time": pd.date_range("2000-01", periods=24, freq="MS"),
            "lat": np.arange(70, 19.9, -0.5),
            "lon": np.arange(0, 360, 0.5),
        }
    )
    wobble = np.where(axes.time.dt.year == 2000, 1, -1)
    values = truth(axes.lon, axes.lat, axes.time.dt.month + wobble)
    return values.assign_attrs(units="degC")


@pytest.fixture
def places():
    lon, lat = [-100.3, -0.2, 0.2, 179.9, -179.9], [40.1, 50, 50, 60.2, 60.2]
    return xr.Dataset(coords={"lon": ("site", lon), "lat": ("site", lat), "month": range(1, 13)})


def expected(data):
    return truth(data.lon, data.lat, data.month)


FORMS = {
    "0 to 360": lambda f: f,
    "-180 to 180, unsorted": lambda f: f.assign_coords(lon=(f.lon + 180) % 360 - 180),
    "ascending, renamed": lambda f: f.sortby("lat").rename(lat="Latitude", lon="longitude").T,
    "west to east reversed": lambda f: f.isel(lon=slice(None, None, -1)),
    "dask": lambda f: f.chunk(time=5, lon=200),
    "noleap": lambda f: f.convert_calendar("noleap"),
    "month axis": lambda f: f.groupby("time.month").mean(),
    "extra level": lambda f: f.expand_dims(level=[850]),
    "undecoded year 1": lambda f: (
        f.groupby("time.month")
        .mean()
        .rename(month="time")
        .assign_coords(
            time=("time", np.arange(12) * 30.5 + 10, {"units": "days since 1-1-1 00:00:0.0"})
        )
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_fields_are_interpolated_and_pooled(field, places, form):
    result = places.sildor.add_covariates(t=FORMS[form](field))
    xr.testing.assert_allclose(result.t, expected(places), atol=1e-3)


@pytest.mark.parametrize("described", ["crs", "km", "two-dimensional lon and lat"])
def test_projected_and_curvilinear_fields(network, described):
    source = sg.make_grid((-8e5, 1e6, 9e5, 24e5), 2e4, "EPSG:5070").drop_vars("mask")
    lon, lat = pyproj.Transformer.from_crs(5070, 4326, always_xy=True).transform(
        *np.meshgrid(source.x, source.y)
    )
    source = source.assign(t=(("y", "x"), truth(lon, lat, 0))).t
    if described == "km":
        source = source.assign_coords(
            {a: (source[a] / 1000).assign_attrs(units="km") for a in "xy"}
        )
    elif described != "crs":
        source = source.drop_vars(["x", "y", "spatial_ref"])
        source = source.assign_coords(XLONG=(("y", "x"), lon % 360), XLAT=(("y", "x"), lat))
    found = network.sildor.add_covariates(t=source).t
    np.testing.assert_allclose(found, truth(network.lon, network.lat, 0), atol=1e-3)


def test_a_grid_stays_lazy_and_is_masked(field):
    grid = sg.make_grid(shapely.Point(0, 2e6).buffer(6e5), 1e4, "EPSG:5070")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        result = grid.sildor.add_covariates(t=field)
    assert result.t.dims == ("month", "y", "x")
    assert result.t.attrs["units"] == "degC"
    lon, lat = pyproj.Transformer.from_crs(5070, 4326, always_xy=True).transform(
        *np.meshgrid(grid.x, grid.y)
    )
    np.testing.assert_allclose(
        result.t.sel(month=7), np.where(grid.mask, truth(lon, lat, 7), np.nan), atol=1e-3
    )


@pytest.mark.parametrize(
    ("by", "label", "month"),
    [("season", "JJA", 7), ("year", 2001, 5.5), ("year_month", "2000-03", 4)],
)
def test_fields_are_pooled_as_the_outcome_is(field, places, by, label, month):
    result = places.drop_vars("month").assign_coords({by: [label]}).sildor.add_covariates(t=field)
    np.testing.assert_allclose(result.t[:, 0], truth(places.lon, places.lat, month), atol=1e-3)


def test_a_climatology_serves_every_year(field, places):
    data = places.drop_vars("month").assign_coords(year_month=["2030-02", "2031-02"])
    result = data.sildor.add_covariates(t=FORMS["month axis"](field))
    np.testing.assert_allclose(result.t.T, [truth(places.lon, places.lat, 2)] * 2, atol=1e-3)


def test_missing_nodes_are_passed_over_and_places_outside_are_nan():
    field = xr.DataArray([[1, np.nan], [3, np.nan]], {"lat": [0, 1], "lon": [0, 1]})
    points = xr.Dataset(coords={"lon": ("site", [0.5, 5]), "lat": ("site", [0.5, 0.5])})
    with pytest.warns(sg.SildorWarning, match="1 of 2"):
        np.testing.assert_array_equal(points.sildor.add_covariates(t=field).t, [2, np.nan])


def test_categories_take_the_nearest_cell():
    land = xr.DataArray([[1, 9], [1, 9]], {"lat": [0, 1], "lon": [0, 1]})
    points = xr.Dataset(coords={"lon": ("site", [0.4, 0.6]), "lat": ("site", [0.5, 0.5])})
    result = points.sildor.add_covariates(
        a=land.assign_attrs(flag_values=[1, 9]), b=land.astype(str)
    )
    assert (result.a.values.tolist(), result.b.values.tolist()) == ([1, 9], ["1", "9"])


def test_station_weather_is_matched_by_id(network):
    hours = pd.date_range("2020-01-01", "2021-12-31 23:00", freq="h")
    weather = pd.concat(
        pd.DataFrame({"site": s, "time": hours, "rain": int(s)}) for s in network.site.values[::-1]
    )
    result = network.sildor.add_covariates(**sg.pool_covariates(weather, {"rain": "total"}))
    assert result.rain.sel(site="003", month=4) == 3 * 24 * 30


def test_errors_name_the_covariate(field, network):
    with pytest.raises(ValueError, match=r"'t'.*covers none"):
        network.sildor.add_covariates(t=field.sel(lon=slice(10, 20)))
    with pytest.raises(ValueError, match=r"'t'.*'level'"):
        network.sildor.add_covariates(t=field.expand_dims(level=2))
    with pytest.raises(TypeError, match="DataArray"):
        network.sildor.add_covariates(t=field.to_dataset(name="t"))


def test_real_climatologies_match_the_benchmark_network(data_dir):
    table = pd.read_csv(data_dir / "networks" / "nitrate.csv.gz")
    with pytest.warns(sg.SildorWarning, match="reference="):
        data = sg.to_quantiles(table, covariates="temp_clim_c", min_count=1)
    air = xr.load_dataset(data_dir / "climate" / "air.mon.ltm.nc", decode_times=False).air
    assert abs(data.sildor.add_covariates(air=air).air - data.temp_clim_c).max() < 0.011


def test_make_grid_projects_and_masks_shapes():
    shapes = geopandas.GeoSeries([shapely.box(-110, 35, -90, 45)], crs=4326)
    grid = sg.make_grid(shapes, 10_000, "EPSG:5070")
    area = abs(pyproj.Geod(ellps="GRS80").geometry_area_perimeter(shapes.segmentize(0.1)[0])[0])
    assert grid.mask.sum() * 1e8 == pytest.approx(area, rel=2e-3)
    assert pyproj.CRS.from_cf(grid.spatial_ref.attrs) == "EPSG:5070"
    assert sg.make_grid((170, 0, -170, 10), 5, 4326).lon.values.tolist() == [
        172.5,
        177.5,
        182.5,
        187.5,
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((0, 0, 4e6, 3e6), 25, 5070), "GB of memory"),
        (((-110, 35, -90, 45), 25_000, 4326), "larger than the region"),
        (((0, 0, 4e6, 3e6), 1e5, 4326), "beyond 90"),
        (((0, 1, 1, 0), 0.1, 4326), "empty"),
        (((0, 0, 1, 1), -1, 4326), "resolution"),
    ],
)
def test_make_grid_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        sg.make_grid(*arguments)
