import dask
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import sildor_geo as sg
from sildor_geo._labelled.storage import writing

YEARS = pytest.mark.parametrize("years", [100, [2, 100]], ids=["scalar", "list"])


@pytest.fixture(scope="module")
def daily_fit(quick_fit):
    return quick_fit(sg.to_quantiles(sg.example_data().measurements), (), bounds=(0, None))


@pytest.fixture
def cells():
    return sg.make_grid((-100, 35, -92, 39), 1, 4326).chunk(lon=2)


@YEARS
@pytest.mark.parametrize("gridded", [False, True])
def test_zarr_and_netcdf_keep_everything(daily_fit, cells, years, gridded, tmp_path):
    levels = daily_fit.sildor.return_level(years, cells if gridded else None)
    expected = levels.compute()
    for version in (2, 3):
        levels.sildor.to_zarr(tmp_path / f"{version}.zarr", zarr_format=version)
        xr.testing.assert_identical(sg.open_cube(tmp_path / f"{version}.zarr").compute(), expected)
    levels.sildor.to_netcdf(tmp_path / "a.nc")
    stored = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_equal(stored, expected)
    assert stored.beyond_record.attrs["record_years"] == levels.beyond_record.record_years
    assert stored.return_period.attrs["side"] == "above"


def test_cdo_is_not_given_the_mark_as_a_coordinate(daily_fit, cells, tmp_path):
    levels = daily_fit.sildor.return_level([2, 100], cells)
    levels.sildor.to_netcdf(tmp_path / "a.nc", time_axis=True)
    stored = xr.load_dataset(tmp_path / "a.nc")
    assert stored.data_vars["beyond_record"].values.tolist() == [0, 1]
    assert_allclose(stored.estimate, levels.estimate)


@YEARS
def test_an_interrupted_write_resumes(daily_fit, cells, years, tmp_path, monkeypatch):
    written, write, store = [], writing._write_block, tmp_path / "a.zarr"

    def counted(work, block, *rest):
        if len(written) == 2:
            written.append("stop")
            raise OSError("interrupted")
        write(work, block, *rest)
        written.append(block)

    monkeypatch.setattr(writing, "_write_block", counted)
    with dask.config.set(scheduler="synchronous"):
        with pytest.raises(OSError, match="interrupted"):
            daily_fit.sildor.return_level(years, cells).sildor.to_zarr(store)
        with pytest.raises(FileExistsError, match="different fit, grid"):
            daily_fit.sildor.return_level(years, cells, below=True).sildor.to_zarr(store)
        levels = daily_fit.sildor.return_level(years, cells)
        levels.sildor.to_zarr(store)
    assert len(written) == len(set(written)) == 5
    xr.testing.assert_identical(sg.open_cube(store).compute(), levels.compute())


@YEARS
def test_geotiff_bands_name_the_return_period_and_its_mark(daily_fit, cells, years, tmp_path):
    levels = daily_fit.sildor.return_level(years, cells).sortby("lat", ascending=False)
    levels.sildor.to_geotiff(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.count == 3 * np.size(years)
        assert raster.descriptions[-1] == "upper return_period=100.0 beyond_record=1"
        assert_allclose(raster.read()[-1], levels.upper.values.reshape(-1, 4, 8)[-1])


@YEARS
@pytest.mark.parametrize("gridded", [False, True])
def test_tables_have_the_return_period_and_its_mark(daily_fit, cells, years, gridded, tmp_path):
    levels = daily_fit.sildor.return_level(years, cells if gridded else None)
    levels.sildor.to_table(tmp_path / "a.csv")
    for table in (pd.read_csv(tmp_path / "a.csv"), levels.sildor.to_geodataframe()):
        assert_allclose(table.estimate, levels.estimate.values.ravel(), rtol=1e-6)
        assert set(table.return_period) == set(np.ravel(years))
        assert (table.beyond_record == (table.return_period == 100)).all()
