"""What a field says of itself is honoured, as a covariate and as the target."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr

import sildor_geo as sg

POINT = xr.Dataset(coords={"lon": ("site", [-95.45]), "lat": ("site", [38.5])})
AXES = {"lat": [38.0, 39], "lon": [-96.0, -95]}
MONTHS = np.arange(1.0, 13)
BY_MONTH = MONTHS[:, None, None] * np.ones((2, 2))
STARTS = pd.date_range("2001-01-01", periods=13, freq="MS")


def at_point(field):
    return POINT.sildor.add_covariates(z=field).z.values[0]


@pytest.fixture
def raster(tmp_path):
    """Write a synthetic GeoTIFF, and open it with rioxarray's defaults."""

    def make(values, nodata, scale=1, step=1):
        size = dict(zip(("height", "width"), values.shape, strict=True), count=1)
        place = {"crs": 4326, "transform": rasterio.Affine(step, 0, -98, 0, -step, 41)}
        with rasterio.open(
            tmp_path / "a.tif", "w", "GTiff", dtype=values.dtype, nodata=nodata, **size, **place
        ) as file:
            file.write(values, 1)
            file.scales = (scale,)
        with rioxarray.open_rasterio(tmp_path / "a.tif") as field:
            return field.load()

    return make


def test_nodata_and_packing_are_decoded_in_covariates_and_targets(raster, default_fit):
    stored = np.full((5, 6), 500, "int16")
    stored[2, 3] = -32768
    field = raster(stored, -32768, scale=0.001)
    assert at_point(field) == pytest.approx(0.5)
    found = default_fit.sildor.predict(field.to_dataset(name="z1").assign(z2=0.5)).q.values
    plain = xr.Dataset({"z1": 0.5, "z2": 0.5}, {"lat": field.y.values, "lon": field.x.values})
    expected = default_fit.sildor.predict(plain).q.values
    expected[..., 2, 3] = np.nan
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("attrs", [{"valid_range": [0, 9]}, {"valid_max": 9}, {"_FillValue": 99}])
def test_invalid_nodes_are_passed_over(attrs):
    assert at_point(xr.DataArray([[5.0, 5], [5, 99]], AXES, attrs=attrs)) == pytest.approx(5)


@pytest.mark.parametrize(
    ("fitted", "given", "convert"),
    [
        ("degC", "K", lambda z: z + 273.15),
        ("km", "feet", lambda z: z / 0.0003048),
        ("mm/day", "m s-1", lambda z: z / 86400e3),
    ],
)
def test_a_target_in_another_unit_is_converted(network, quick_fit, grid, fitted, given, convert):
    network.z1.attrs["units"] = fitted
    fit = quick_fit(network, model="dor", covariate_bounds={"z1": (0, 1), "z2": (0, 1)})
    other = grid.assign(z1=convert(grid.z1).assign_attrs(units=given))
    np.testing.assert_allclose(fit.sildor.predict(other).q, fit.sildor.predict(grid).q, atol=1e-3)
    with pytest.raises(ValueError, match=f"(?=.*{fitted})(?=.*hPa)"):
        fit.sildor.predict(grid.assign(z1=grid.z1.assign_attrs(units="hPa")))


def test_means_stamped_at_their_end_belong_to_their_own_month(tmp_path):
    data = xr.Dataset(
        {
            "t": (("time", *AXES), BY_MONTH),
            "edges": (("time", "n"), np.c_[STARTS[:-1], STARTS[1:]]),
        },
        AXES | {"time": ("time", STARTS[1:], {"bounds": "edges"})},
    )
    with pytest.warns(sg.SildorWarning, match="its end"):
        at_point(data.t)
    data.to_netcdf(tmp_path / "a.nc", encoding={"time": {"units": "days since 2001-01-01"}})
    with xr.open_dataset(tmp_path / "a.nc") as stored:
        np.testing.assert_allclose(at_point(stored.t), MONTHS)


def test_a_month_axis_without_labels_is_a_year_or_an_error():
    field = xr.DataArray(BY_MONTH, AXES, ("month", *AXES))
    np.testing.assert_allclose(at_point(field), MONTHS)
    with pytest.raises(ValueError, match="no labels"):
        at_point(field[:7])


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%Y%m%d", "15 %b %Y", "15/%m/%Y"])
def test_dates_in_text_give_their_months(spelling):
    field = xr.DataArray(BY_MONTH, {"time": STARTS[:-1].strftime(spelling)} | AXES)
    np.testing.assert_allclose(at_point(field), MONTHS)


def test_era5_and_wrf_axes_are_read():
    field = xr.DataArray(BY_MONTH, {"time": STARTS[:-1]} | AXES)
    parts = [field.where(field < 10), field.where(field >= 10)]
    np.testing.assert_allclose(at_point(xr.concat(parts, pd.Index([1, 5], name="expver"))), MONTHS)
    dims, (lon, lat) = ("Time", "south_north", "west_east"), np.meshgrid(*reversed(AXES.values()))
    coords = {"XLAT": (dims, lat + 0 * BY_MONTH), "XLONG": (dims, lon + 0 * BY_MONTH)}
    wrf = xr.DataArray(BY_MONTH, coords | {"XTIME": ("Time", STARTS[:-1])}, dims)
    np.testing.assert_allclose(at_point(wrf), MONTHS)


def test_class_codes_are_never_interpolated(network, quick_fit, raster):
    network["cover"] = "site", np.array(["11", "82"] * 7)
    fit, cells = quick_fit(network, ["cover"], "dor"), sg.make_grid((-97, 37, -93, 40), 0.7)
    codes = np.where(np.indices((5, 6)).sum(axis=0) % 2, 11, 82).astype("uint8")
    cube = fit.sildor.predict(cells.sildor.add_covariates(cover=raster(codes, 0))).q
    assert np.unique(cube[0, 0].values.round(4)).size == 2
    assert cube.notnull().all()
    codes[2, 2] = 41
    with pytest.warns(sg.SildorWarning, match="41"):
        holes = fit.sildor.predict(cells.sildor.add_covariates(cover=raster(codes, 0))).q.values
    assert 0 < np.isnan(holes).mean() < 0.3


def test_a_fine_field_is_averaged_over_each_cell():
    centres = (np.arange(200) + 0.5) / 50
    values = np.random.default_rng(0).uniform(size=(200, 200))
    fine = xr.DataArray(values, {"lat": 37 + centres, "lon": -97 + centres})
    found = sg.make_grid((-97, 37, -93, 41), 1).sildor.add_covariates(z=fine).z.sortby("lat")
    np.testing.assert_allclose(found, values.reshape(4, 50, 4, 50).mean((1, 3)), atol=1e-3)


def test_only_the_chunks_under_the_stations_are_read():
    read = []

    def chunk(block_id=None):
        read.append(block_id)
        return np.full((100, 100), 7.0)

    lazy = dask.array.map_blocks(chunk, chunks=((100,) * 10,) * 2, meta=np.empty((0, 0)))
    axes = {"lat": np.linspace(30, 40, 1000), "lon": np.linspace(-100, -90, 1000)}
    assert at_point(xr.DataArray(lazy, axes)) == pytest.approx(7)
    assert len(read) == 1


@pytest.mark.parametrize("lazy", [False, True])
def test_a_code_that_no_attribute_declares_is_noticed(lazy):
    field = xr.DataArray(
        np.full((9, 9), 300.0), {"lat": np.arange(40.0, 49), "lon": np.arange(9.0)}
    )
    grid = sg.make_grid((2, 42, 6, 46), 0.5)

    def sampled(code):
        own = field.where((field.lat != 44) | (field.lon != 4), code)
        return grid.sildor.add_covariates(h=own.chunk() if lazy else own).h.compute(
            scheduler="sync"
        )

    with pytest.warns(sg.SildorWarning, match="-9999, which was taken to mean missing"):
        xr.testing.assert_equal(sampled(-9999), sampled(np.nan))
    with pytest.warns(sg.SildorWarning, match="hold 9999, far above"):
        assert sampled(9999).max() > 300
