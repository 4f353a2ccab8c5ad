import dask
import dask.array as da
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

import sildor_geo as sg

KM = 111.195  # in a degree of a great circle
NEAR, WIDE, EAST, NORTH, SEA = NAMES = [
    f"terrain_{name}km"
    for name in ("relief_4", "relief_16", "slope_east_16", "slope_north_16", "sea_16")
]


def model(height, lon=(8, 12), lat=(59, 61), step=0.02):
    """A synthetic model from a function of longitude and latitude."""
    x, y = (np.arange(low + step / 2, high, step) for low, high in (lon, lat))
    return xr.DataArray(height(*np.meshgrid(x, y)), {"lat": y, "lon": x})


def hills(lon, lat):
    return 200 + 300 * np.sin(7 * lon) * np.cos(11 * lat) + 150 * (lon - 10)


def points(lon, lat, **columns):
    lon, lat = np.broadcast_arrays(np.atleast_1d(lon), lat)
    return pd.DataFrame({"lon": lon, "lat": lat, **columns})


def values(data):
    return data[["elevation", *NAMES]].to_dataarray().values


@pytest.mark.parametrize(
    "crs", [4326, 3857, 3413, 3035, "+proj=sinu", "+proj=utm +zone=32 +units=ft"]
)
def test_a_plane_has_its_slopes_towards_true_east_and_north(crs):
    crs = pyproj.CRS(crs)
    forward = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    west, south, east, north = forward.transform_bounds(8, 59, 12, 61)
    x, y = np.linspace(west, east, 150), np.linspace(north, south, 140)
    lon, lat = forward.transform(*np.meshgrid(x, y), direction="INVERSE")
    local = pyproj.Proj("+proj=aeqd +lon_0=10 +lat_0=60 +R=6371000 +units=km")(lon, lat)
    dem = xr.DataArray(3000 + 4 * local[0] - 7 * local[1], {"y": y, "x": x}, attrs={"crs": crs})
    found = sg.add_terrain(points(10, 60, elevation=3100), dem)
    assert_allclose(values(found)[1:3, 0], 100, atol=0.5)
    assert_allclose(values(found)[3:, 0], [4, -7, 0], atol=0.02)


@pytest.mark.parametrize("step", [0.01, 0.003])
def test_the_tip_of_a_cone_stands_a_rayleigh_mean_above_its_blur(step):
    def cone(lon, lat):
        return 3000 - 10 * KM * np.hypot((lon - 10) * np.cos(np.radians(lat)), lat - 60)

    found = sg.add_terrain(points(10, 60, elevation=3000), model(cone, step=step))
    assert_allclose(values(found)[1:3, 0], 10 * np.sqrt(np.pi / 2) * np.array([4, 16]), rtol=0.02)


def test_edges_and_nodata_follow_the_dense_formula():
    dem = model(hills) + 500
    dem[5:20, 3:30] = np.nan
    lon, lat = np.meshgrid(dem.lon, dem.lat)
    for row, column in [(0, 0), (4, 10), (99, 120), (50, 100)]:
        here = lon[row, column], lat[row, column]
        km = pyproj.Geod(a=6371, b=6371).inv(*np.broadcast_arrays(*here, lon, lat))[2]
        found = sg.add_terrain(points(*here, elevation=0), dem)
        for name, sd in ((NEAR, 4), (WIDE, 16)):
            weights = xr.DataArray(norm.pdf(km / sd) * np.cos(np.radians(lat)), dem.coords)
            assert_allclose(-found[name], dem.weighted(weights).mean().item(), atol=0.3)


@pytest.mark.parametrize(
    ("sea", "depth"), [("low", 0), ("low", -900), ("zero", 0), ("nodata", np.nan)]
)
def test_the_share_of_sea_off_a_straight_coast_is_a_normal_tail(sea, depth):
    dem = model(lambda lon, lat: np.where(lat < 60, depth, 100.0))
    inland = np.array([5, 16, 30])
    found = sg.add_terrain(points(10, 60 + inland / KM), dem, sea=sea)
    assert_allclose(found[SEA], norm.sf(inland / 16), atol=0.003)
    assert_allclose(found[WIDE], 100 * norm.sf(inland / 16), atol=0.3)


def test_land_may_lie_below_sea_level():
    found = sg.add_terrain(points(10, 60), model(lambda lon, lat: 0 * lon - 50), sea="zero")
    assert_allclose(values(found)[:, 0], [-50, 0, 0, 0, 0, 0], atol=1e-8)


def test_units_axis_order_nodata_codes_and_files_change_nothing(tmp_path):
    dem, places = model(hills, step=0.004)[:-1, :-2], points([8.1, 10.3], [60.9, 59.2])
    dem[:9, :9] = np.nan
    other = (dem / 0.3048).fillna(-9999).assign_attrs(units="ft", _FillValue=-9999)[::-1, ::-1].T
    dem.to_dataset(name="z").to_netcdf(tmp_path / "dem.nc")
    expected = values(sg.add_terrain(places, dem))
    for same in (other, other.chunk(170), tmp_path / "dem.nc"):
        assert_allclose(values(sg.add_terrain(places, same)), expected, atol=1e-6)


def test_relief_is_measured_from_the_own_elevation_in_its_unit():
    table = points([10, 10], 60, month=[1, 2], elevation=[1000.0, 2000.0])
    data = sg.add_covariates(table)
    data.elevation.attrs["units"] = "ft"
    found = data.sildor.add_terrain(model(lambda lon, lat: 0 * lon + 100))
    assert_allclose(found[NEAR], [[204.8, 509.6]])
    xr.testing.assert_identical(found.elevation, data.elevation)


def test_a_place_has_the_same_values_alone_among_others_and_on_a_grid():
    dem = model(hills, (5, 15), (58, 62), 0.004)
    grid = sg.make_grid((450e3, 6550e3, 750e3, 6750e3), 20e3, "EPSG:32632").sildor.add_terrain(dem)
    assert all(grid[name].chunks for name in ["elevation", *NAMES])
    back = pyproj.Transformer.from_crs(32632, 4326, always_xy=True)
    table = points(*(v.ravel() for v in back.transform(*np.meshgrid(grid.x, grid.y))))
    together = values(sg.add_terrain(table, dem))
    assert_allclose(values(grid).reshape(6, -1), together, atol=1e-6)
    for row in (0, 77, 149):
        assert_allclose(
            values(sg.add_terrain(table[row : row + 1], dem))[:, 0], together[:, row], atol=1e-6
        )


def test_a_global_model_has_no_seam():
    def ridges(lon, lat):
        return 500 + 300 * np.sin(np.radians(200 * lon) + 1) + 20 * lat

    places = points([179.99, -179.9, 0.01], 0.1)
    one, other = (model(ridges, ends, (-1, 1), 0.05) for ends in ((-180, 180), (0, 360)))
    assert_allclose(*(values(sg.add_terrain(places, dem)) for dem in (one, other)), atol=1e-6)


def test_only_the_surroundings_of_the_places_are_read():
    read = []

    def block(values, block_id=None):
        read.append(block_id)
        return values

    axis = np.arange(20_000) * 0.002
    heights = da.ones((20_000, 20_000), chunks=1000).map_blocks(block, meta=np.empty((0, 0)))
    dem = xr.DataArray(heights, {"lat": axis, "lon": axis})
    with dask.config.set(scheduler="sync"):
        sg.make_grid((5, 5, 15, 15), 0.5).sildor.add_terrain(dem)
        assert not read
        assert_allclose(sg.add_terrain(points([3, 35], [3, 35]), dem)[WIDE], 0, atol=1e-9)
    assert len(set(read)) <= 18


def stations(coastal):
    """Synthetic stations of which the first few are near the sea, and their elevation model."""
    places = np.random.default_rng(0).uniform((9, 60.2), (11, 60.9), (24, 2))
    places[:coastal, 1] = np.linspace(59.25, 59.35, coastal)
    dem = model(lambda lon, lat: (hills(lon, lat) + 500) * (lat > 59.2))
    return sg.simulate(seed=0, coordinates=places, crs=4326, range=30).sildor.add_terrain(dem)


@pytest.mark.parametrize(("coastal", "kept"), [(0, False), (2, False), (3, True)])
def test_a_covariate_needs_three_stations_that_differ(coastal, kept):
    found = [name for name in stations(coastal) if name.startswith("terrain_")]
    assert found == NAMES[: 4 + kept]


@pytest.mark.filterwarnings("ignore:.*extrapolated:sildor_geo.SildorWarning")
def test_inland_stations_can_be_fitted_and_be_the_target_of_a_coastal_fit(quick_fit):
    inland = stations(0)
    for fit in (quick_fit(stations(4), NAMES, "dor"), quick_fit(inland, NAMES[:4], "dor")):
        assert fit.sildor.predict(inland).q.notnull().all()


def test_a_fold_that_holds_the_whole_coast_is_fitted_without_the_sea():
    data = stations(4)
    folds = xr.DataArray(np.arange(24) // 8, dims="site")
    full, without = (
        data.sildor.cross_validate(folds, covariates=names, model="dor", seed=0).q
        for names in ([WIDE, SEA], [WIDE])
    )
    assert_allclose(full[:8], without[:8])
    assert not np.allclose(full[8:], without[8:])


def test_places_beyond_the_model_are_counted():
    with pytest.warns(sg.SildorWarning, match="unknown at 1 of 2"):
        found = sg.add_terrain(points([10, 12.1], 60), model(hills))
    assert np.isnan(values(found)).tolist() == [[False, True]] * 6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda dem: dem.assign_attrs(units="m2 s-2"), "unit of length"),
        (lambda dem: dem.expand_dims(band=2), "one map"),
        (lambda dem: dem.assign_coords(lon=dem.lon + 50), "covers none"),
        (lambda dem: dem * np.nan, "no value near"),
        (lambda dem: dem.drop_isel(lon=[5, 6]), "evenly spaced"),
    ],
)
def test_an_unusable_model_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        sg.add_terrain(points(10, 60), change(model(hills)))
