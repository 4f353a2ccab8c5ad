import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import xarray as xr


@pytest.fixture
def cube(default_fit, grid):
    cube = default_fit.sildor.predict(grid, p=[0.5, 0.9]).compute()
    return cube.assign_attrs(time_coverage_start="1991-01", time_coverage_end="2020-12")


def test_variables_are_named_and_flags_have_their_type(default_fit, grid, tmp_path):
    default_fit.sildor.exceedance([2.0], grid).sildor.to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert file["beyond_levels"].flag_values.dtype == file["beyond_levels"].dtype
        for variable in file.variables.values():
            assert {"long_name", "standard_name"} & set(variable.ncattrs())
        assert not any("_FillValue" in file[name].ncattrs() for name in file.dimensions)


def test_months_become_a_climatological_time_axis(cube, tmp_path):
    cube.sildor.to_netcdf(tmp_path / "a.nc", time_axis=True)
    with xr.open_dataset(tmp_path / "a.nc", decode_times=False) as stored:
        days = stored[stored.time.climatology].values.astype(int).astype("datetime64[D]")
        assert days[1].astype(str).tolist() == ["1991-02-01", "2020-03-01"]
        assert xr.decode_cf(stored).time.dt.month.values.tolist() == list(range(1, 13))
        np.testing.assert_array_equal(stored.q, cube.q)


@pytest.mark.skipif(not shutil.which("cdo"), reason="CDO is not installed")
def test_cdo_reads_the_right_values(cube, tmp_path):
    cube.sildor.to_netcdf(tmp_path / "a.nc", time_axis=True)
    steps = ["outputf,%g", "-fldmax", "-sellevel,0.9", "-selmon,7", "-selname,q"]
    found = subprocess.check_output(["cdo", "-s", *steps, tmp_path / "a.nc"])
    assert float(found) == pytest.approx(cube.q.sel(month=7, p=0.9).max().item(), rel=1e-4)
