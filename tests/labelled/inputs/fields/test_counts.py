import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr

import sildor_geo as sg
from sildor_geo._labelled.axes import geometry
from sildor_geo._labelled.inputs.fields.counts import Mesh, counts_on

BOUNDS = (-98, 36, -92, 40)


def people(step, bounds=BOUNDS):
    mask = sg.make_grid(bounds, step).mask
    return mask.copy(data=np.random.default_rng(0).gamma(1, 50, mask.shape)).drop_vars("mask")


def moved(weights, grid):
    place = geometry.locate(grid)
    return counts_on(grid, Mesh.around(place.x.values, place.y.values, place.crs), weights)


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a,
        lambda a: a.chunk(lat=7, lon=9),
        lambda a: a.sortby("lat").T,
        lambda a: a.assign_coords(lon=a.lon + 360),
    ],
)
def test_finer_counts_are_summed(change):
    fine = people(0.25, (-110, 30, -80, 50))
    expected = fine.sel(lon=slice(-98, -92), lat=slice(40, 36)).coarsen(lat=4, lon=4).sum()
    np.testing.assert_allclose(moved(change(fine), sg.make_grid(BOUNDS, 1)), expected)


def test_coarser_counts_are_shared_by_area():
    coarse, grid = people(2), sg.make_grid(BOUNDS, 0.5)
    area = np.cos(np.radians(grid.lat.values)).reshape(2, 4)
    shares = (area / area.sum(axis=1, keepdims=True) / 4).reshape(-1, 1)
    np.testing.assert_allclose(moved(coarse, grid), np.kron(coarse, np.ones((4, 4))) * shares)


def test_a_grid_across_the_seam_of_a_global_field_gets_both_sides():
    world = people(2, (0, -90, 360, 90))
    expected = world.sel(lat=[3, 1], lon=[357, 359, 1, 3])
    np.testing.assert_allclose(moved(world, sg.make_grid((-4, 0, 4, 4), 2)), expected)


@pytest.mark.parametrize("step", [0.1, 2])
def test_counts_in_another_crs_match_the_overlaps_of_polygons(step):
    field, side = people(step), 60e3
    grid = sg.make_grid((-300e3, 1300e3, 480e3, 2020e3), side, "EPSG:5070")

    def boxes(x, y, half, crs):
        x, y = (axis.ravel() for axis in np.meshgrid(x, y))
        return geopandas.GeoSeries(shapely.box(x - half, y - half, x + half, y + half), crs=crs)

    pixels = boxes(field.lon, field.lat, step / 2, 4326).segmentize(0.1).to_crs(5070).to_numpy()
    cells = boxes(grid.x, grid.y, side / 2, 5070).to_numpy()
    i, j = shapely.STRtree(pixels).query(cells)
    shares = shapely.area(shapely.intersection(cells[i], pixels[j])) / shapely.area(pixels[j])
    expected = np.bincount(i, shares * field.values.ravel()[j], len(cells))
    found = moved(field.chunk(lon=25), grid).ravel()
    assert found.sum() == pytest.approx(float(field.sum()), rel=1e-12)
    np.testing.assert_allclose(found, expected, atol=0.01 * expected.max())


def test_a_raster_s_nodata_is_zero(tmp_path):
    field = people(1).where(lambda a: a > 20)
    field.to_dataset(name="people").sildor.to_geotiff(tmp_path / "people.tif")
    found = moved(tmp_path / "people.tif", sg.make_grid(BOUNDS, 1))
    np.testing.assert_allclose(found, field.fillna(0), rtol=1e-6)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (people(0.5) - 5, "not negative"),
        ("debt", "not negative"),
        ("nobody", "neither a file nor"),
        (xr.concat([people(1)] * 2, "year"), "select along 'year'"),
    ],
)
def test_unusable_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        moved(weights, sg.make_grid(BOUNDS, 1).assign(debt=-people(1)))
