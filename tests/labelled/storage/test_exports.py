import csv
import logging

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from affine import Affine

import sildor_geo as sg

GRIDS = {
    4326: ((-98, 36, -92, 40), 0.5),
    5070: ((-2e5, 15e5, 3e5, 19e5), 5e4),
    2263: ((-5e6, 0, -4e6, 8e5), 1e5),
}


@pytest.fixture(params=GRIDS)
def case(request, default_fit):
    bounds, step = GRIDS[request.param]
    grid = sg.make_grid(bounds, step, request.param).assign(z1=0.5, z2=0.5)
    cube = default_fit.sildor.predict(grid, draws=10, periods=[1, 7])
    return cube, pyproj.CRS(request.param), Affine(step, 0, bounds[0], 0, -step, bounds[3])


def same_place(crs, transform, case):
    return pyproj.CRS(crs.to_wkt()).equals(
        case[1], ignore_axis_order=True
    ) and transform.almost_equals(case[2])


def test_xarray_rioxarray_and_gdal_open_a_cube(case, tmp_path, caplog):
    path = tmp_path / "cube.zarr"
    case[0].sildor.to_zarr(path)
    for options in ({}, {"decode_coords": "all"}):
        opened = xr.open_zarr(path, **options)
        assert same_place(opened.q.rio.crs, opened.q.rio.transform(), case)
    assert opened.q.attrs["units"] == "ug m-3"
    assert "Componentwise" in opened.attrs["sildor_settings"]
    with caplog.at_level(logging.WARNING), rasterio.open(f'ZARR:"{path}":/q:1:4') as raster:
        assert same_place(raster.crs, raster.transform, case)
        np.testing.assert_array_equal(raster.read(1), opened.q[1, 4])
    assert not caplog.records


def test_geotiff_and_netcdf(case, tmp_path):
    part = case[0].sel(month=7, p=0.5)
    part.sildor.to_geotiff(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert same_place(raster.crs, raster.transform, case)
        np.testing.assert_array_equal(raster.read(), part.to_dataarray())
        assert set(raster.descriptions[1].split()) == {"q_lower", "month=7", "p=0.5"}
    case[0].sildor.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), case[0].compute())
    with rasterio.open(f"netcdf:{tmp_path}/a.nc:q") as raster:
        assert same_place(raster.crs, raster.transform, case)
    with pytest.raises(FileExistsError):
        part.sildor.to_netcdf(tmp_path / "a.nc")


def test_points_become_a_geodataframe(default_fit, network):
    result = default_fit.sildor.predict(draws=10)
    row = result.sildor.to_geodataframe().query("site == '003' and month == 2 and p == 0.5")
    assert row.crs == "EPSG:4326"
    assert (row.geometry.x.item(), row.q.item()) == (network.lon[3], result.q[3, 1, 4])


def test_text_stays_text_in_tables(network, tmp_path):
    ids = ["=1+1", "007", "@home", "#N/A"]
    data = network[["q"]].isel(site=range(4), month=0, p=0).assign_coords(site=ids)
    for suffix in ("csv", "xlsx", "parquet", "gpkg", "geojson"):
        data.sildor.to_table(tmp_path / f"a.{suffix}")
    with (tmp_path / "a.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["site"] for row in rows] == ["'=1+1", "007", "'@home", "#N/A"]
    assert float(rows[0]["lon"]) == network.lon[0]
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(text, "s") for text in ids]
    assert pd.read_parquet(tmp_path / "a.parquet").site.tolist() == ids
    assert geopandas.read_file(tmp_path / "a.gpkg").site.tolist() == ids
